//! Socket.IO packets, binary attachments and serde arguments, with no I/O.
