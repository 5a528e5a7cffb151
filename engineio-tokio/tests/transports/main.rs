//! The framed transports: with this crate at both ends, and its client against a scripted server.
#![cfg(all(feature = "server", feature = "client"))]

mod messages;
mod stream;
mod support;
mod websocket_client;
#[cfg(all(feature = "webtransport", feature = "tls"))]
mod webtransport;
