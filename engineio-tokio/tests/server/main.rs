//! The server over real sockets, with raw HTTP and an independent WebSocket client.
#![cfg(feature = "server")]

mod hosting;
mod lifetime;
mod polling;
mod pressure;
mod support;
mod websocket;
