//! The transports that no HTTP request opens, with this crate at both ends.
#![cfg(all(feature = "server", feature = "client"))]

mod stream;
mod support;
#[cfg(all(feature = "webtransport", feature = "tls"))]
mod webtransport;
