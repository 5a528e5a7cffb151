//! Splitting MessagePack into scalars and the heads of containers.

use crate::error::{DecodeError, DecodeErrorKind};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Token<'a> {
    Null,
    Undefined,
    Bool(bool),
    Unsigned(u64),
    Signed(i64),
    Float(f64),
    /// Not checked to be UTF-8.
    String(&'a [u8]),
    Binary(&'a [u8]),
    /// Binary in an extension of notepack.io's own, which other readers would not know.
    ArrayBuffer(&'a [u8]),
    /// Milliseconds since 1970.
    Date(i64),
    Extension(i8, &'a [u8]),
    Array(usize),
    Map(usize),
}

#[cfg(feature = "msgpack")]
impl Token<'_> {
    /// The number, if it is whole and not negative, however it was written.
    pub(super) fn as_unsigned(self) -> Option<u64> {
        match self {
            Self::Unsigned(number) => Some(number),
            Self::Signed(number) => number.try_into().ok(),
            Self::Float(number) if number < u64::MAX as f64 => {
                Some(number as u64).filter(|whole| *whole as f64 == number)
            }
            _ => None,
        }
    }
}

/// Takes the first token off `rest`. `None` if it is cut short, or has the one unused marker.
///
/// Inlined, so that the caller's `match` on the token merges with the one on the marker. That is a
/// lot of code, so where speed matters little, use [`take_any`].
#[inline(always)]
pub(crate) fn take<'a>(rest: &mut &'a [u8]) -> Option<Token<'a>> {
    let [marker] = array(rest)?;
    Some(match marker {
        0x00..=0x7f => Token::Unsigned(marker.into()),
        0x80..=0x8f => Token::Map((marker & 0x0f).into()),
        0x90..=0x9f => Token::Array((marker & 0x0f).into()),
        0xa0..=0xbf => Token::String(rest.split_off(..usize::from(marker & 0x1f))?),
        0xc0 => Token::Null,
        0xc2 | 0xc3 => Token::Bool(marker == 0xc3),
        0xcb => Token::Float(f64::from_be_bytes(array(rest)?)),
        0xcc => Token::Unsigned(u8::from_be_bytes(array(rest)?).into()),
        0xcd => Token::Unsigned(u16::from_be_bytes(array(rest)?).into()),
        0xce => Token::Unsigned(u32::from_be_bytes(array(rest)?).into()),
        0xe0..=0xff => Token::Signed(marker.cast_signed().into()),
        _ => {
            // By value, since lending `rest` would keep it out of a register in the caller's loop.
            let (token, after) = less_usual(marker, rest)?;
            *rest = after;
            token
        }
    })
}

/// [`take`] as an ordinary call.
#[inline(never)]
pub(crate) fn take_any<'a>(rest: &mut &'a [u8]) -> Option<Token<'a>> {
    take(rest)
}

/// Takes the first token off `rest`, which must be a string.
#[inline(always)]
pub(crate) fn take_string<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let [marker] = array(rest)?;
    if let 0xa0..=0xbf = marker {
        return rest.split_off(..usize::from(marker & 0x1f));
    }
    let (Token::String(text), after) = less_usual(marker, rest)? else {
        return None;
    };
    *rest = after;
    Some(text)
}

/// The token of a marker that [`take`] does not read itself, and the input after it.
#[inline(never)]
fn less_usual(marker: u8, mut after: &[u8]) -> Option<(Token<'_>, &[u8])> {
    let rest = &mut after;
    // Within each range, the width doubles from one marker to the next.
    let token = match marker {
        0xc4..=0xc6 => Token::Binary(sized(rest, 1 << (marker - 0xc4))?),
        0xc7..=0xc9 => {
            let len = length(rest, 1 << (marker - 0xc7))?;
            match (i8::from_be_bytes(array(rest)?), rest.split_off(..len)?) {
                // How notepack.io 2 writes an `ArrayBuffer`.
                (0, data) => Token::ArrayBuffer(data),
                (kind, data) => extension(kind, data),
            }
        }
        0xca => Token::Float(f32::from_be_bytes(array(rest)?).into()),
        0xcf => Token::Unsigned(u64::from_be_bytes(array(rest)?)),
        0xd0..=0xd3 => Token::Signed(signed(rest.split_off(..1 << (marker - 0xd0))?)),
        0xd4..=0xd8 => {
            let kind = i8::from_be_bytes(array(rest)?);
            extension(kind, rest.split_off(..1 << (marker - 0xd4))?)
        }
        0xd9..=0xdb => Token::String(sized(rest, 1 << (marker - 0xd9))?),
        0xdc | 0xdd => Token::Array(length(rest, 2 << (marker - 0xdc))?),
        0xde | 0xdf => Token::Map(length(rest, 2 << (marker - 0xde))?),
        _ => return None,
    };
    Some((token, after))
}

#[inline(always)]
fn array<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, after) = rest.split_first_chunk()?;
    *rest = after;
    Some(*taken)
}

fn length(rest: &mut &[u8], width: usize) -> Option<usize> {
    let len = unsigned(rest.split_off(..width)?);
    Some(len.try_into().unwrap_or(usize::MAX))
}

fn sized<'a>(rest: &mut &'a [u8], width: usize) -> Option<&'a [u8]> {
    let len = length(rest, width)?;
    rest.split_off(..len)
}

/// The byte that a plain value with this marker starts with in JSON. `0` stands for any number.
#[inline(always)]
pub(crate) fn first_json_byte(marker: u8) -> u8 {
    static TABLE: [u8; 256] = {
        let mut table = [0; 256];
        let mut marker = 0;
        while marker < table.len() {
            table[marker] = match marker {
                // Binary is a placeholder there, which is an object.
                0x80..=0x8f | 0xde | 0xdf | 0xc4..=0xc6 => b'{',
                0x90..=0x9f | 0xdc | 0xdd => b'[',
                0xa0..=0xbf | 0xd9..=0xdb => b'"',
                0xc0 => b'n',
                0xc2 => b'f',
                0xc3 => b't',
                _ => b'0',
            };
            marker += 1;
        }
        table
    };
    TABLE[usize::from(marker)]
}

/// The index after the value that starts at `at`.
pub(crate) fn value_end(bytes: &[u8], at: usize) -> usize {
    let (mut rest, mut unread) = (bytes.get(at..).unwrap_or_default(), 1_u64);
    while unread > 0 {
        unread = match take(&mut rest) {
            Some(Token::Array(len)) => unread + len as u64,
            Some(Token::Map(len)) => unread + 2 * len as u64,
            Some(_) => unread,
            None => return bytes.len(),
        } - 1;
    }
    bytes.len() - rest.len()
}

/// The tokens of input that has not been checked, with an error for each fault.
pub(super) struct Tokens<'a> {
    input: &'a [u8],
    pub(super) rest: &'a [u8],
    /// Where the latest token starts.
    pub(super) offset: usize,
}

impl<'a> Tokens<'a> {
    pub(super) fn new(input: &'a [u8]) -> Self {
        Self {
            input,
            rest: input,
            offset: 0,
        }
    }

    /// Where the next token starts.
    pub(super) fn position(&self) -> usize {
        self.input.len() - self.rest.len()
    }

    #[inline]
    pub(super) fn next(&mut self) -> Result<Token<'a>, DecodeError> {
        self.offset = self.position();
        take_any(&mut self.rest).ok_or_else(|| match self.input.get(self.offset) {
            Some(0xc1) => self.invalid("unknown marker"),
            _ => self.invalid("value is cut short"),
        })
    }

    #[cfg(feature = "msgpack")]
    pub(super) fn finish(&mut self) -> Result<(), DecodeError> {
        self.offset = self.position();
        match self.rest {
            [] => Ok(()),
            _ => Err(self.invalid("bytes after the value")),
        }
    }

    pub(super) fn invalid(&self, cause: &'static str) -> DecodeError {
        DecodeErrorKind::InvalidMsgpack(cause).at(self.offset)
    }
}

/// Type 0 is notepack.io 2's own. Type -1 is the standard timestamp, which version 3 writes.
fn extension(kind: i8, data: &[u8]) -> Token<'_> {
    let date = |seconds: i64, nanos: u64| {
        let millis = (nanos / 1_000_000).cast_signed();
        Token::Date(seconds.saturating_mul(1000).saturating_add(millis))
    };
    match (kind, data.len()) {
        (0, 1) => Token::Undefined,
        (0, 8) => Token::Date(signed(data)),
        (-1, 4 | 8) => {
            // Seconds are the low 34 bits, and nanoseconds the rest.
            let packed = unsigned(data);
            date((packed % (1 << 34)).cast_signed(), packed >> 34)
        }
        (-1, 12) => date(signed(&data[4..]), unsigned(&data[..4])),
        _ => Token::Extension(kind, data),
    }
}

fn unsigned(big_endian: &[u8]) -> u64 {
    let bytes = big_endian.iter();
    bytes.fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn signed(big_endian: &[u8]) -> i64 {
    // Shifting up and back down copies the sign bit into the bytes that were not sent.
    let unused = 64 - 8 * big_endian.len();
    (unsigned(big_endian) << unused).cast_signed() >> unused
}
