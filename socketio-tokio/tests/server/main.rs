//! The handler API over real sockets, with an independent WebSocket client.
#![cfg(feature = "server")]

mod cluster;
mod emitting;
mod handler_memory;
mod handlers;
mod hosting;
mod memory;
mod middleware;
mod namespaces;
mod naming;
mod ordering;
mod put_out;
mod recovery;
mod rooms;
mod support;
