//! Framed transports, as a connection's task sees them.

mod framed;
mod pump;
mod stream;
mod websocket;
#[cfg(all(feature = "webtransport", any(feature = "server", feature = "tls")))]
pub(crate) mod webtransport;
mod wire;

pub(crate) use framed::Link;
#[cfg(feature = "server")]
pub(crate) use pump::OpeningLink;
pub(crate) use pump::{Pump, ReadStop, WRITE_BATCH, yield_to_others};
pub(crate) use stream::StreamLink;
pub(crate) use websocket::WebSocketOptions;
#[cfg(feature = "server")]
pub(crate) use websocket::accept as accept_websocket;
#[cfg(feature = "client")]
pub(crate) use {websocket::Offer as WebSocketOffer, wire::Io};
