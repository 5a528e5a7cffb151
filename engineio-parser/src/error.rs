use alloc::boxed::Box;
use core::fmt;

/// Input that breaks the Engine.IO wire format: what is wrong with it, and where.
///
/// ```
/// use engineio_parser::{DecodeErrorKind, Frame, Revision, decode_payload};
///
/// let error = decode_payload(Frame::from("4hi\x1e9"), Revision::V4).find_map(Result::err).unwrap();
/// assert_eq!(error.kind(), DecodeErrorKind::UnknownType(b'9'));
/// assert_eq!(error.to_string(), "unknown packet type 0x39 at byte 4");
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DecodeError {
    kind: DecodeErrorKind,
    offset: usize,
    detail: Option<Box<str>>,
}

impl DecodeError {
    pub(crate) fn new(kind: DecodeErrorKind, offset: usize) -> Self {
        Self {
            kind,
            offset,
            detail: None,
        }
    }

    pub(crate) fn with_detail(mut self, detail: impl Into<Box<str>>) -> Self {
        self.detail = Some(detail.into());
        self
    }

    /// Adds `bytes` to the offset, for an error found in a slice that starts that far into the input.
    pub(crate) fn after(mut self, bytes: usize) -> Self {
        self.offset = self.offset.saturating_add(bytes);
        self
    }

    /// The cause.
    pub fn kind(&self) -> DecodeErrorKind {
        self.kind
    }

    /// Where the fault lies, in bytes from the start of the frame, payload or stream.
    pub fn offset(&self) -> usize {
        self.offset
    }
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at byte {}", self.kind, self.offset)?;
        match &self.detail {
            Some(detail) => write!(f, ": {detail}"),
            None => Ok(()),
        }
    }
}

impl core::error::Error for DecodeError {}

/// The cause of a [`DecodeError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeErrorKind {
    /// The input ends where a packet's type should be.
    #[error("empty packet")]
    Empty,
    /// This byte is no packet type.
    #[error("unknown packet type {0:#04x}")]
    UnknownType(u8),
    /// A revision 3 packet holds bytes, but is not a message.
    #[error("binary data outside a message packet")]
    BinaryControl,
    /// Text is not UTF-8.
    #[error("invalid UTF-8")]
    InvalidUtf8,
    /// A binary message sent as text is not base64.
    #[error("invalid base64")]
    InvalidBase64,
    /// An open packet does not hold the JSON object that it should.
    #[error("invalid handshake")]
    InvalidHandshake,
    /// A binary polling body, which only revision 3 has.
    #[error("binary payload in revision 4")]
    BinaryPayload,
    /// A length prefix in a revision 3 payload is malformed, or ends inside a character.
    #[error("invalid length prefix")]
    InvalidLength,
    /// A revision 3 payload ends before the length that it declares.
    #[error("truncated packet")]
    Truncated,
    /// A stream declares a frame above the decoder's limit.
    #[error("frame of {size} bytes exceeds the limit of {limit}")]
    TooLarge {
        /// The declared length, in bytes.
        size: u64,
        /// The longest frame allowed, in bytes.
        limit: usize,
    },
}

/// A packet that the peer could not decode again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// Text holds the byte 0x1E, which would split it in two in a revision 4 polling payload.
    #[error("text holds the payload separator 0x1e at byte {offset}")]
    Separator {
        /// The separator's place in the text.
        offset: usize,
    },
}
