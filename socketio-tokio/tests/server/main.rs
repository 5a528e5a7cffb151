//! The handler API over real sockets, with an independent WebSocket client.
#![cfg(feature = "server")]

mod cluster;
mod emitting;
mod handlers;
mod hosting;
mod memory;
mod middleware;
mod namespaces;
mod ordering;
mod rooms;
mod support;
