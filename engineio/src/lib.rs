//! Sans-IO Engine.IO server and client state machines.
