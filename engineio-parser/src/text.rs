use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::hash::{Hash, Hasher};

use bytes::{Buf, Bytes};

use crate::error::{DecodeError, DecodeErrorKind};

/// What divides the packets of a revision 4 payload.
pub(crate) const SEPARATOR: u8 = 0x1e;

/// [`Bytes`] known to be UTF-8: checked once, then sliced and cloned without copying.
///
/// ```
/// use bytes::Bytes;
/// use engineio_parser::Text;
///
/// assert_eq!(Text::try_from(Bytes::from_static(b"caf\xc3\xa9"))?, "café");
/// assert_eq!(Text::try_from(Bytes::from_static(b"caf\xe9")).unwrap_err().offset(), 3);
/// # Ok::<(), engineio_parser::DecodeError>(())
/// ```
#[derive(Clone, Default)]
pub struct Text {
    buffer: Bytes,
    /// The buffer starts with the type digit that this text arrived under. It is no part of the
    /// text, but lets it be encoded again in place.
    typed: bool,
}

impl Text {
    /// Borrows a literal, without allocating.
    pub const fn from_static(text: &'static str) -> Self {
        Self::from_valid(Bytes::from_static(text.as_bytes()))
    }

    /// For bytes that are UTF-8 by construction.
    pub(crate) const fn from_valid(buffer: Bytes) -> Self {
        Self {
            buffer,
            typed: false,
        }
    }

    /// The text's bytes.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.buffer[usize::from(self.typed)..]
    }

    /// The text as a string slice.
    ///
    /// This crate has no `unsafe`, so each call scans the text. Keep the result, or use
    /// [`as_bytes`](Self::as_bytes), which is free.
    #[inline]
    pub fn as_str(&self) -> &str {
        simdutf8::basic::from_utf8(self.as_bytes()).expect("every constructor ensures UTF-8")
    }

    /// The text's bytes, not copied.
    #[inline]
    pub fn into_bytes(mut self) -> Bytes {
        self.buffer.advance(usize::from(self.typed));
        self.buffer
    }

    /// The length in bytes.
    #[inline]
    pub fn len(&self) -> usize {
        self.buffer.len() - usize::from(self.typed)
    }

    /// Whether this is the empty string.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the text holds the byte 0x1E, and so cannot travel in a revision 4 polling payload.
    /// JSON never does.
    #[inline]
    pub fn has_separator(&self) -> bool {
        memchr::memchr(SEPARATOR, self.as_bytes()).is_some()
    }

    /// Drops the first byte, which the caller has seen to be a digit.
    #[inline]
    pub(crate) fn without_type(self) -> Self {
        Self {
            buffer: self.into_bytes(),
            typed: true,
        }
    }

    /// Puts a type digit in front, copying only if the buffer does not have it already.
    #[inline]
    pub(crate) fn with_type(self, digit: &'static str) -> Self {
        if self.typed && self.buffer.starts_with(digit.as_bytes()) {
            Self::from_valid(self.buffer)
        } else if self.is_empty() {
            Self::from_static(digit)
        } else {
            Self::from_valid([digit.as_bytes(), self.as_bytes()].concat().into())
        }
    }
}

impl TryFrom<Bytes> for Text {
    type Error = DecodeError;

    #[inline]
    fn try_from(bytes: Bytes) -> Result<Self, DecodeError> {
        // Most messages are short ASCII, for which setting up the vector check is most of its cost.
        if bytes.len() <= 256 && bytes.is_ascii() {
            return Ok(Self::from_valid(bytes));
        }
        // The faster check does not say where it failed.
        match simdutf8::basic::from_utf8(&bytes).or_else(|_| core::str::from_utf8(&bytes)) {
            Ok(_) => Ok(Self::from_valid(bytes)),
            Err(error) => Err(DecodeError::new(
                DecodeErrorKind::InvalidUtf8,
                error.valid_up_to(),
            )),
        }
    }
}

impl TryFrom<Vec<u8>> for Text {
    type Error = DecodeError;

    fn try_from(bytes: Vec<u8>) -> Result<Self, DecodeError> {
        Bytes::from(bytes).try_into()
    }
}

impl From<String> for Text {
    fn from(text: String) -> Self {
        Self::from_valid(text.into())
    }
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        Self::from_valid(Bytes::copy_from_slice(text.as_bytes()))
    }
}

impl From<Text> for Bytes {
    fn from(text: Text) -> Self {
        text.into_bytes()
    }
}

impl From<Text> for String {
    fn from(text: Text) -> Self {
        text.as_str().into()
    }
}

impl AsRef<[u8]> for Text {
    fn as_ref(&self) -> &[u8] {
        self.as_bytes()
    }
}

impl PartialEq for Text {
    fn eq(&self, other: &Self) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

impl Eq for Text {}

impl PartialEq<str> for Text {
    fn eq(&self, other: &str) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

impl PartialEq<&str> for Text {
    fn eq(&self, other: &&str) -> bool {
        self == *other
    }
}

impl Hash for Text {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_bytes().hash(state);
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.as_str(), f)
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), f)
    }
}
