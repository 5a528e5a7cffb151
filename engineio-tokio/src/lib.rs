//! An Engine.IO server and client for Tokio.
