//! What can go wrong: on the wire, in an encoder, or in one argument.

use alloc::{boxed::Box, string::ToString};
use core::fmt::{self, Display};

use serde::de::{Expected, Unexpected};
use thiserror::Error;

/// A peer broke the protocol. The connection that sent this should be closed.
#[derive(Clone, Debug, Error, PartialEq, Eq)]
#[error("{kind} at byte {offset}")]
pub struct DecodeError {
    kind: DecodeErrorKind,
    offset: usize,
}

impl DecodeError {
    /// An error found `offset` bytes into a frame.
    pub fn new(kind: DecodeErrorKind, offset: usize) -> Self {
        Self { kind, offset }
    }

    /// An error in a codec of your own, for which no other kind fits.
    pub fn custom(cause: impl Display, offset: usize) -> Self {
        Self::new(DecodeErrorKind::Custom(cause.to_string().into()), offset)
    }

    /// The cause.
    pub fn kind(&self) -> &DecodeErrorKind {
        &self.kind
    }

    /// How many bytes into the frame the fault is.
    pub fn offset(&self) -> usize {
        self.offset
    }
}

/// The cause of a [`DecodeError`].
#[derive(Clone, Debug, Error, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecodeErrorKind {
    /// A text frame is not UTF-8.
    #[error("invalid UTF-8")]
    InvalidUtf8,
    /// The packet's type is missing, or is none of the seven.
    #[error("unknown packet type")]
    UnknownType,
    /// A binary packet lacks a positive count followed by a dash.
    #[error("invalid attachment count")]
    InvalidAttachmentCount,
    /// The namespace is missing, or is no valid name.
    #[error("invalid namespace")]
    InvalidNamespace,
    /// The acknowledgement id is not an integer that fits 64 bits.
    #[error("invalid acknowledgement id")]
    InvalidAckId,
    /// An acknowledgement does not say what it answers.
    #[error("acknowledgement without an id")]
    MissingAckId,
    /// The payload is not JSON.
    #[error("invalid JSON: expected {0}")]
    InvalidJson(&'static str),
    /// The frame is not MessagePack, or holds something that no argument can be.
    #[error("invalid MessagePack: {0}")]
    InvalidMsgpack(&'static str),
    /// The payload has the wrong shape for its packet's type.
    #[error("invalid payload: expected {0}")]
    InvalidPayload(&'static str),
    /// An event's first element is neither a string nor a number.
    #[error("event name is neither a string nor a number")]
    InvalidEventName,
    /// An event has a name that [`is_reserved_event`](crate::is_reserved_event).
    #[error("reserved event name")]
    ReservedEventName,
    /// A placeholder does not name one of the packet's attachments.
    #[error("placeholder names no attachment")]
    InvalidPlaceholder,
    /// A text frame came where a binary one was due.
    #[error("text frame where binary was expected")]
    UnexpectedText,
    /// A binary frame came that no packet had announced.
    #[error("binary frame where text was expected")]
    UnexpectedBinary,
    /// Over [`Limits::max_attachments`](crate::Limits::max_attachments).
    #[error("more than {limit} attachments (`max_attachments`)")]
    TooManyAttachments {
        /// The limit in force.
        limit: usize,
    },
    /// Over [`Limits::max_attachment_bytes`](crate::Limits::max_attachment_bytes).
    #[error("more than {limit} bytes of attachments (`max_attachment_bytes`)")]
    AttachmentsTooLarge {
        /// The limit in force.
        limit: usize,
    },
    /// Over [`Limits::max_elements`](crate::Limits::max_elements).
    #[error("more than {limit} elements in the argument list (`max_elements`)")]
    TooManyElements {
        /// The limit in force.
        limit: usize,
    },
    /// Over [`Limits::max_depth`](crate::Limits::max_depth).
    #[error("nested more than {limit} deep (`max_depth`)")]
    TooDeep {
        /// The limit in force.
        limit: usize,
    },
    /// Reported by a codec from outside this crate.
    #[error("{0}")]
    Custom(Box<str>),
}

impl DecodeErrorKind {
    #[cold]
    pub(crate) fn at(self, offset: usize) -> DecodeError {
        DecodeError::new(self, offset)
    }
}

/// A value or packet has no encoding that a peer would read back.
#[derive(Clone, Debug, Error, PartialEq, Eq)]
#[non_exhaustive]
pub enum EncodeError {
    /// The event's name [`is_reserved_event`](crate::is_reserved_event).
    #[error("{0:?} is a reserved event name")]
    ReservedEventName(&'static str),
    /// A map's key is not a string, a number or a boolean.
    #[error("map key is not a string, a number or a boolean")]
    InvalidKey,
    /// The payload has the wrong shape for its packet's type.
    #[error("invalid payload: expected {0}")]
    InvalidPayload(&'static str),
    /// The JSON format has attachments only in events and acknowledgements.
    #[error("only events and acknowledgements can hold binary")]
    BinaryNotAllowed,
    /// A packet with attachments holds a map that a peer would replace with one of them.
    #[error("a packet with binary cannot hold a map in which `_placeholder` is true")]
    PlaceholderLookalike,
    /// A string, list or attachment is longer than the format can declare.
    #[error("value is too long for the format")]
    TooLong,
    /// Reported by a `Serialize` implementation, or by a codec from outside this crate.
    #[error("{0}")]
    Custom(Box<str>),
}

impl serde::ser::Error for EncodeError {
    fn custom<T: Display>(cause: T) -> Self {
        Self::Custom(cause.to_string().into())
    }
}

/// A string cannot name a [`Namespace`](crate::Namespace).
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
#[non_exhaustive]
pub enum NamespaceError {
    /// The name does not begin with `/`.
    #[error("a namespace must begin with a slash")]
    MissingSlash,
    /// The name holds a comma, at which a peer would cut it short.
    #[error("a namespace cannot hold a comma")]
    Comma,
}

/// A well-formed argument is not of the type asked for.
///
/// The packet is intact: it can be read as another type, forwarded or acknowledged.
#[derive(Clone, Error, PartialEq, Eq)]
pub struct ArgError(Box<Mismatch>);

/// Boxed, so that the `Result` that every serde call returns stays small.
#[derive(Clone, PartialEq, Eq)]
struct Mismatch {
    index: usize,
    offset: Option<usize>,
    cause: Box<str>,
}

impl ArgError {
    /// The argument's position, from 0 and not counting the event's name.
    /// For a lone [`Payload`](crate::Payload) it is 0.
    pub fn index(&self) -> usize {
        self.0.index
    }

    /// How many bytes of the argument's JSON had been read, or `None` if it was not sent.
    pub fn offset(&self) -> Option<usize> {
        self.0.offset
    }

    /// Whether the list ended before this argument.
    pub fn is_missing(&self) -> bool {
        self.0.offset.is_none()
    }

    /// What was wrong, in serde's words.
    pub fn cause(&self) -> &str {
        &self.0.cause
    }

    /// Fills in the place, which serde does not know when it makes the error.
    #[cold]
    pub(crate) fn locate(mut self, index: usize, offset: Option<usize>) -> Self {
        self.0.index = index;
        self.0.offset = offset;
        self
    }
}

impl Display for ArgError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (index, cause) = (self.index(), self.cause());
        match self.offset() {
            Some(offset) => write!(f, "argument {index}: {cause} at byte {offset}"),
            None => write!(f, "argument {index} is missing: {cause}"),
        }
    }
}

impl fmt::Debug for ArgError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ArgError({self})")
    }
}

impl serde::de::Error for ArgError {
    #[cold]
    fn custom<T: Display>(cause: T) -> Self {
        // serde quotes the offending value, which is the peer's text and may be megabytes long.
        // This many characters stay at each end, since what was expected comes last.
        const KEPT: usize = 120;
        let mut cause = cause.to_string();
        let mut starts = cause.char_indices().map(|(at, _)| at);
        if let (Some(from), Some(to)) = (starts.nth(KEPT), starts.nth_back(KEPT)) {
            cause.replace_range(from..to, "…");
        }
        Self(Box::new(Mismatch {
            index: 0,
            offset: Some(0),
            cause: cause.into(),
        }))
    }

    #[cold]
    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        // In the protocol's words: serde would say "unit value" and "byte array".
        let found = match found {
            Unexpected::Unit => Unexpected::Other("null"),
            Unexpected::Bytes(_) => Unexpected::Other("binary"),
            other => other,
        };
        Self::custom(format_args!("invalid type: {found}, expected {expected}"))
    }
}
