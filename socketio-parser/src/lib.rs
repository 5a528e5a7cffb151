#![doc = include_str!("../README.md")]
#![no_std]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

#[cfg(feature = "arbitrary")]
mod arbitrary;
mod args;
mod binary;
mod codec;
mod encoded;
mod error;
mod event;
mod json;
mod limits;
mod msgpack;
mod namespace;
mod packet;
mod payload;
mod text;
pub mod typed;
mod value;

pub use args::{Args, ArgsIter, IntoArgs};
pub use binary::Binary;
pub use codec::{Codec, Decode, Encoded, Encoding, Frame};
pub use error::{ArgError, DecodeError, DecodeErrorKind, EncodeError, NamespaceError};
pub use event::{Event, is_reserved_event};
pub use limits::Limits;
#[cfg(feature = "msgpack")]
pub use msgpack::MsgpackCodec;
pub use namespace::Namespace;
pub use packet::{Body, Packet, PacketType, Revision};
pub use payload::Payload;
pub use text::{Decoder, JsonCodec};
pub use value::Value;
