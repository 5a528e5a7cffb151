//! Sans-IO Socket.IO server and client state machines.
