//! WebSocket, with permessage-deflate.
//!
//! | Module | Specification |
//! |---|---|
//! | [`handshake`] | RFC 6455, 4: the opening handshake; RFC 8441 for HTTP/2 |
//! | [`extension`] | RFC 6455, 9.1 and RFC 7692, 7.1: negotiating compression |
//! | [`header`] | RFC 6455, 5.2 and 5.3: a frame's header, and masking |
//! | [`decoder`] | RFC 6455, 5.4 to 5.6, 7.4 and 8.1: from frames to messages |
//! | [`encoder`] | From messages to frames |
//! | [`deflate`] | RFC 7692, 7.2: compressing and inflating a message |
//! | [`link`] | RFC 6455, 5.5.2 and 7: pongs and the closing handshake, on any byte stream |
//!
//! Only `link` does I/O, and only [`upgraded`] knows hyper.
//!
//! It is written here, and not taken from a library, because the libraries cost more for each
//! frame. tungstenite's `WebSocket` also cannot compress, and keeps a buffer for an idle link.
//! `docs/architecture.md` has the measurements.

mod compressed_payloads;
mod decoder;
mod deflate;
mod encoder;
mod extension;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod handshake;
mod header;
mod link;
mod options;
#[cfg(test)]
mod tests;
mod upgraded;
mod violation;

#[cfg(feature = "client")]
pub(crate) use handshake::Offer;
#[cfg(feature = "server")]
pub(crate) use handshake::accept;
#[cfg(feature = "server")]
pub(crate) use options::Terms;
pub(crate) use options::WebSocketOptions;
