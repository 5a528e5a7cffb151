use std::sync::Arc;

use bytes::Bytes;
use engineio_parser::{Format, Frame, Message, Packet, Revision};

/// A message and its binary attachments, which are queued together or not at all.
///
/// A parcel is already encoded and is cheap to clone, so a broadcast shares its bytes. Anything
/// that converts to a [`Message`] converts to a parcel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parcel {
    /// Text has its type digit, which is the same in every revision and on every transport.
    /// Binary is bare, because its framing depends on both.
    pub(crate) head: Frame,
    attachments: Option<Arc<[Bytes]>>,
    pub(crate) compress: bool,
    pub(crate) volatile: bool,
}

impl Parcel {
    /// What [`from_prefixed`](Self::from_prefixed) expects in front of text.
    pub const PREFIX: &'static [u8] = b"4";

    /// A parcel whose text already starts with [`PREFIX`](Self::PREFIX), which saves copying it.
    /// `None` if it does not. A binary frame is taken as it is.
    pub fn from_prefixed(head: Frame) -> Option<Self> {
        match &head {
            Frame::Text(text) if !text.as_bytes().starts_with(Self::PREFIX) => None,
            _ => Some(Self::new(head)),
        }
    }

    fn new(head: Frame) -> Self {
        Self {
            head,
            attachments: None,
            compress: true,
            volatile: false,
        }
    }

    /// Sets the binary messages that follow the first, with no other message between them.
    #[must_use]
    pub fn attachments(mut self, attachments: Vec<Bytes>) -> Self {
        self.attachments = (!attachments.is_empty()).then(|| attachments.into());
        self
    }

    /// Whether it may be compressed, where the transport compresses. Default: `true`.
    #[must_use]
    pub fn compress(mut self, compress: bool) -> Self {
        self.compress = compress;
        self
    }

    /// Whether to drop it if it cannot be written at once. Default: `false`.
    #[must_use]
    pub fn volatile(mut self, volatile: bool) -> Self {
        self.volatile = volatile;
        self
    }

    /// Its size in bytes, attachments included.
    pub fn size(&self) -> usize {
        self.head.len() + self.tail().iter().map(Bytes::len).sum::<usize>()
    }

    pub(crate) fn tail(&self) -> &[Bytes] {
        self.attachments.as_deref().unwrap_or_default()
    }
}

impl<T: Into<Message>> From<T> for Parcel {
    fn from(message: T) -> Self {
        let format = Format {
            revision: Revision::V4,
            binary: true,
        };
        Self::new(Packet::Message(message.into()).encode(format))
    }
}

/// Why a parcel was not queued.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The session is closing or closed.
    #[error("the connection is closed")]
    Closed,
    /// The send queue has no room for it.
    #[error("the send queue would hold {size} bytes, and its limit is {limit}")]
    QueueFull {
        /// How many bytes the queue would have held.
        size: u64,
        /// The most that is allowed.
        limit: u64,
    },
    /// The peer would refuse a message of this size.
    #[error("the message has {size} bytes, and the peer's limit is {limit}")]
    TooLarge {
        /// Its size as it would travel.
        size: u64,
        /// The most that the peer accepts.
        limit: u64,
    },
    /// The text holds U+001E, which would split it in two in a polling body.
    #[error("text with the record separator (U+001E) cannot be sent over polling")]
    Separator,
}
