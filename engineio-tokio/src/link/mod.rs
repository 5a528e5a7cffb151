//! Framed transports, as a connection's task sees them.

mod batched_io;
mod driver;
mod framed;
mod messages;
mod stream;
mod websocket;
#[cfg(all(feature = "webtransport", any(feature = "server", feature = "tls")))]
pub(crate) mod webtransport;

pub(crate) use batched_io::Io;
#[cfg(feature = "server")]
pub(crate) use driver::OpeningLink;
pub(crate) use driver::{LinkDriver, ReadStop, WRITE_BATCH, yield_to_others};
pub(crate) use framed::FramedLink;
pub use messages::FrameLink;
pub(crate) use messages::MessageLink;
pub(crate) use stream::StreamLink;
#[cfg(feature = "client")]
pub(crate) use websocket::Offer as WebSocketOffer;
pub(crate) use websocket::WebSocketOptions;
#[cfg(feature = "fuzzing")]
pub use websocket::fuzzing;
#[cfg(feature = "server")]
pub(crate) use websocket::{Terms as WebSocketTerms, accept as accept_websocket};
