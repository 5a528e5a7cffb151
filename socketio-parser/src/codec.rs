//! The traits that a wire format implements, and the frames that it reads and writes.

use alloc::{boxed::Box, vec::Vec};
use core::{fmt::Debug, iter};

use bytes::Bytes;

use crate::{
    error::{DecodeError, EncodeError},
    event::Event,
    limits::Limits,
    namespace::Namespace,
    packet::{Body, Packet, Revision},
};

/// The contents of one Engine.IO message.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Frame {
    /// Text. Decoders check that it is UTF-8.
    Text(Bytes),
    /// Binary.
    Binary(Bytes),
}

impl Frame {
    /// The contents, whichever their kind.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        let (Self::Text(bytes) | Self::Binary(bytes)) = self;
        bytes
    }

    /// The contents, whichever their kind.
    #[inline]
    pub fn into_bytes(self) -> Bytes {
        let (Self::Text(bytes) | Self::Binary(bytes)) = self;
        bytes
    }
}

/// The frames of one packet. They must be sent in order, with no other packet between them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Encoded {
    /// The first frame.
    pub head: Frame,
    /// The binary frames that follow it.
    pub attachments: Vec<Bytes>,
}

impl Encoded {
    /// The bytes of all frames together.
    pub fn size(&self) -> usize {
        self.head.as_bytes().len() + self.attachments.iter().map(Bytes::len).sum::<usize>()
    }

    /// Every frame, in the order to send them.
    pub fn into_frames(self) -> impl Iterator<Item = Frame> {
        iter::once(self.head).chain(self.attachments.into_iter().map(Frame::Binary))
    }
}

/// How arguments are kept in memory: as JSON, which is the default, or as MessagePack.
///
/// Any codec takes either. Arguments that were made in its own [`Codec::encoding`], by
/// [`Event::new_in`] or [`Args::new_in`](crate::Args::new_in), it sends without transcoding them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Encoding(Syntax);

/// A whole word, so that a struct which holds one has no padding and moves in whole words.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(usize)]
enum Syntax {
    #[default]
    Json,
    Msgpack,
}

impl Encoding {
    pub(crate) const JSON: Self = Self(Syntax::Json);
    pub(crate) const MSGPACK: Self = Self(Syntax::Msgpack);

    #[inline(always)]
    pub(crate) fn is_msgpack(self) -> bool {
        cfg!(feature = "msgpack") && self == Self::MSGPACK
    }
}

/// A wire format: what Socket.IO for JavaScript calls a parser. Both peers must use the same.
///
/// Arguments mean the same whatever the codec. A codec of your own reads them through serde or
/// [`Args::to_json`](crate::Args::to_json), and builds them with [`Args::new`](crate::Args::new)
/// or [`Args::from_json`](crate::Args::from_json).
pub trait Codec: Debug + Send + Sync + 'static {
    /// Turns a packet into frames.
    ///
    /// If the head is text it must begin with `prefix`, which lets Engine.IO's type byte share
    /// its buffer. A binary head has no prefix.
    fn encode(
        &self,
        packet: Packet,
        revision: Revision,
        prefix: &[u8],
    ) -> Result<Encoded, EncodeError>;

    /// Fails if [`encode`](Self::encode) would, for an event that is to be sent later. By default
    /// it encodes a copy.
    fn check_event(&self, namespace: &Namespace, event: &Event) -> Result<(), EncodeError> {
        let (id, event) = (None, event.clone());
        let packet = Packet::new(namespace.clone(), Body::Event { id, event });
        self.encode(packet, Revision::V5, b"").map(drop)
    }

    /// The encoding in which to make arguments for this codec. A codec that wraps another passes
    /// on that one's.
    fn encoding(&self) -> Encoding {
        Encoding::JSON
    }

    /// A decoder for the frames of one connection.
    fn decoder(&self, revision: Revision, limits: Limits) -> Box<dyn Decode>;
}

/// Turns one connection's frames back into packets.
pub trait Decode: Debug + Send + Sync {
    /// Takes the next frame, without Engine.IO's type byte, and returns the packet it completes.
    ///
    /// An error discards the packet that was being assembled.
    fn decode(&mut self, frame: Frame) -> Result<Option<Packet>, DecodeError>;
}
