//! The server over real sockets, with raw HTTP and an independent WebSocket client.
#![cfg(feature = "server")]

mod deflate;
mod framing;
mod hosting;
mod http2;
mod lifetime;
mod polling;
mod pressure;
mod raw;
mod support;
mod upgrade;
mod websocket;
