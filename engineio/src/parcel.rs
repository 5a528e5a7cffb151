use std::sync::Arc;

use bytes::Bytes;
use engineio_parser::{Format, Frame, Message, Packet, Revision};

/// A message and its binary attachments, which are queued together or not at all.
///
/// A parcel is already encoded and is cheap to clone, so a broadcast shares its bytes. Anything
/// that converts to a [`Message`] converts to a parcel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parcel(Arc<ParcelContents>);

/// What a `Parcel` points to. With all of it behind one `Arc`, a broadcast adds only a pointer to
/// each receiver's queue.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ParcelContents {
    /// The first message. Text already starts with the packet type `4`, which is the same in every
    /// revision and on every transport. Binary has no prefix, because that depends on both and is
    /// added when it is written.
    pub(crate) head: Frame,
    pub(crate) attachments: Box<[Bytes]>,
    pub(crate) compress: bool,
    pub(crate) volatile: bool,
}

impl Parcel {
    /// What [`from_prefixed`](Self::from_prefixed) expects in front of text.
    pub const PREFIX: &'static [u8] = b"4";

    /// A parcel whose text already starts with [`PREFIX`](Self::PREFIX), which saves copying it.
    /// `None` if it does not. A binary frame is taken as it is.
    #[inline]
    pub fn from_prefixed(head: Frame) -> Option<Self> {
        match &head {
            Frame::Text(text) if !text.as_bytes().starts_with(Self::PREFIX) => None,
            _ => Some(Self::new(head)),
        }
    }

    #[inline]
    fn new(head: Frame) -> Self {
        Self(Arc::new(ParcelContents {
            head,
            attachments: Box::default(),
            compress: true,
            volatile: false,
        }))
    }

    /// Sets the binary messages that follow the first, with no other message between them.
    #[inline]
    #[must_use]
    pub fn attachments(mut self, attachments: Vec<Bytes>) -> Self {
        // `make_mut` copies a shared parcel, so these setters call it only for a real change.
        if !(attachments.is_empty() && self.0.attachments.is_empty()) {
            Arc::make_mut(&mut self.0).attachments = attachments.into();
        }
        self
    }

    /// Whether it may be compressed, where the transport compresses. Default: `true`.
    #[inline]
    #[must_use]
    pub fn compress(mut self, compress: bool) -> Self {
        if self.0.compress != compress {
            Arc::make_mut(&mut self.0).compress = compress;
        }
        self
    }

    /// Whether to drop it if it cannot be written at once. Default: `false`.
    #[inline]
    #[must_use]
    pub fn volatile(mut self, volatile: bool) -> Self {
        if self.0.volatile != volatile {
            Arc::make_mut(&mut self.0).volatile = volatile;
        }
        self
    }

    /// Its size in bytes, attachments included.
    #[inline]
    pub fn size(&self) -> usize {
        self.0.head.len() + self.0.attachments.iter().map(Bytes::len).sum::<usize>()
    }
}

#[cfg(any(feature = "server", feature = "client"))]
impl Parcel {
    #[inline]
    pub(crate) fn contents(&self) -> &ParcelContents {
        &self.0
    }

    pub(crate) fn into_head(self) -> Frame {
        Arc::unwrap_or_clone(self.0).head
    }

    #[inline]
    pub(crate) fn frame_count(&self) -> usize {
        1 + self.0.attachments.len()
    }

    /// Frame 0 is the head, and the attachments follow.
    pub(crate) fn frame(&self, index: usize) -> Frame {
        match index.checked_sub(1) {
            None => self.0.head.clone(),
            Some(index) => Frame::Binary(self.0.attachments[index].clone()),
        }
    }
}

impl<T: Into<Message>> From<T> for Parcel {
    fn from(message: T) -> Self {
        let format = Format::new(Revision::V4);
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
    #[error(
        "the send queue would hold {size} bytes, and its limit is {limit} \
         (`max_send_queue`, or `max_buffer` for events that wait on a client's socket)"
    )]
    QueueFull {
        /// How many bytes the queue would have held.
        size: u64,
        /// The most that is allowed.
        limit: u64,
    },
    /// The peer would refuse a message of this size.
    #[error(
        "the message has {size} bytes, and the peer's limit is {limit}: raise it there, or set \
         `server_max_payload` if the server takes more over WebSocket than it announces"
    )]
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
