//! WebSocket. This is the only module that knows the library behind it.
//!
//! The library never touches the socket, so that reads and writes are batched, and an idle link
//! holds no buffer. Its codec does whole, plain frames in place; the rest of it is set up only for
//! a peer that fragments or compresses.

mod assembler;
mod frames;
mod handshake;
mod head;
mod options;

#[cfg(feature = "client")]
pub(crate) use handshake::Offer;
#[cfg(feature = "server")]
pub(crate) use handshake::accept;
pub(crate) use options::WebSocketOptions;
