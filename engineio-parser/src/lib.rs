#![doc = include_str!("../README.md")]
#![no_std]

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

#[cfg(feature = "arbitrary")]
mod arbitrary;
mod base64;
mod error;
mod frame;
mod handshake;
mod packet;
mod payload;
mod stream;
mod text;

pub use error::{DecodeError, DecodeErrorKind, EncodeError};
pub use frame::{Format, Frame, Revision};
pub use handshake::{Handshake, StreamOpen};
pub use packet::{Message, Packet};
pub use payload::{PayloadDecoder, PayloadEncoder, decode_payload};
pub use stream::{StreamDecoder, encode_stream_frame};
pub use text::Text;
