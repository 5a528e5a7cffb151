//! Cluster messages as bytes, in the format of Node's `ClusterAdapter`: an object with the fields
//! `uid`, `nsp`, `type` and `data`. It needs the feature `cluster-encoding`.
//!
//! ```
//! use socketio_tokio::parser::{Event, Namespace};
//! use socketio_tokio::server::cluster::{Body, Message, encoding};
//!
//! let body = Body::ServerSideEvent(Event::new("reload", &7)?);
//! let bytes = encoding::encode(&Message::new("a".into(), Namespace::ROOT, body))?;
//! assert_eq!(bytes, r#"{"uid":"a","nsp":"/","type":9,"data":{"packet":["reload",7]}}"#);
//! assert_eq!(encoding::decode(bytes)?.unwrap().node.as_str(), "a");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[allow(missing_docs, missing_debug_implementations, reason = "hidden items")]
mod content;
#[allow(missing_docs, missing_debug_implementations, reason = "hidden items")]
mod envelope;
mod error;
mod lenient;
mod msgpack;
mod socket;

/// The parts from which `socketio-adapter-redis` builds its classic format, stream entries and
/// stored sessions. No part of the API: that crate asks for one exact version of this one.
#[doc(hidden)]
pub mod __private {
    pub use super::content::{
        Content, Kind, Opts, Packet, TypeNumbers, join_emission, split_emission,
    };
    pub use super::envelope::{Envelope, NUMBERS, read, write};
    pub use super::error::Undecodable;
    pub use super::lenient::limit_depth;
}

use envelope::{Envelope, write};
pub use error::DecodeError;

use super::Message;
use crate::parser::Namespace;
use crate::{Bytes, EncodeError};

/// Writes a message as JSON or, if it holds binary, as MessagePack. Only JSON starts with `{`.
pub fn encode(message: &Message) -> Result<Bytes, EncodeError> {
    write(&Envelope::of(message)?, false)
}

/// Writes a message as MessagePack, whatever it holds.
pub fn encode_msgpack(message: &Message) -> Result<Bytes, EncodeError> {
    write(&Envelope::of(message)?, true)
}

/// Reads a message in either form. It gives `None` for a type that this version does not know,
/// which is to be skipped.
///
/// The format does not say whom a [`Body::Reply`](super::Body::Reply) is for, so that id comes back
/// empty. A server knows its own replies by the request's name.
pub fn decode(bytes: Bytes) -> Result<Option<Message>, DecodeError> {
    envelope::decode(bytes, None).map_err(DecodeError)
}

/// Like [`decode`], for a message that came on one namespace's channel and so may lack `nsp`, as
/// those of some Node.js emitters do.
pub fn decode_in(namespace: &Namespace, bytes: Bytes) -> Result<Option<Message>, DecodeError> {
    envelope::decode(bytes, Some(namespace)).map_err(DecodeError)
}
