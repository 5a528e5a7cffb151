//! The client against our own server, over real sockets.
#![cfg(all(feature = "client", feature = "server"))]

mod events;
mod lifecycle;
mod sizes;
mod support;
