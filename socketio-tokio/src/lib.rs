//! A Socket.IO server and client for Tokio.
