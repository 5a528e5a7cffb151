//! The client against our own server, over real sockets.
#![cfg(all(feature = "client", feature = "server"))]

mod messages;
mod network;
mod support;
#[cfg(feature = "tls")]
mod tls;
