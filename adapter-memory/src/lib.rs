//! The room index and recovery log of a Socket.IO server.
