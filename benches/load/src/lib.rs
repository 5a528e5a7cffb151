//! A load generator that compares Socket.IO servers.
