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
    start: Start,
}

/// Where the text starts in its buffer. A whole word, because frames move often, and reading a
/// word of which one byte was just written stalls the processor.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(usize)]
enum Start {
    #[default]
    /// At the buffer's first byte.
    First,
    /// At the second. The first is the packet's type digit, which stays in the buffer so that
    /// `with_type` can send the text on without a copy.
    AfterType,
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
            start: Start::First,
        }
    }

    /// The text's bytes.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.buffer[self.start as usize..]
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
        self.buffer.advance(self.start as usize);
        self.buffer
    }

    /// The length in bytes.
    #[inline]
    pub fn len(&self) -> usize {
        self.buffer.len() - self.start as usize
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

    /// The text after the packet's type digit. The caller has seen that the first byte is one.
    #[inline]
    pub(crate) fn without_type(self) -> Self {
        Self {
            buffer: self.into_bytes(),
            start: Start::AfterType,
        }
    }

    /// Puts a type digit in front, copying only if the buffer does not have it already.
    #[inline]
    pub(crate) fn with_type(self, digit: &'static str) -> Self {
        if self.start == Start::AfterType && self.buffer.starts_with(digit.as_bytes()) {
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
        if is_short_ascii(&bytes) {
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

/// A shortcut for the UTF-8 check. Most messages are short and ASCII, and for them setting up
/// simdutf8 is most of its cost.
///
/// `is_ascii` would take the last bytes one at a time; here the last block overlaps the one before.
#[inline]
fn is_short_ascii(bytes: &[u8]) -> bool {
    match bytes.last_chunk::<16>() {
        None => bytes.is_ascii(),
        Some(_) if bytes.len() > 256 => false,
        Some(last) => {
            let blocks = bytes.as_chunks().0.iter();
            let word = |block: &[u8; 16]| u128::from_ne_bytes(*block);
            let bits = blocks.fold(word(last), |bits, block| bits | word(block));
            bits & word(&[0x80; 16]) == 0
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
