//! Splitting MessagePack into scalars and the heads of containers.

use crate::error::{DecodeError, DecodeErrorKind};

#[derive(Clone, Copy, Debug)]
pub(super) enum Token<'a> {
    Null,
    Undefined,
    Bool(bool),
    Unsigned(u64),
    Signed(i64),
    Float(f64),
    /// Not checked to be UTF-8.
    String(&'a [u8]),
    Binary(&'a [u8]),
    /// Milliseconds since 1970.
    Date(i64),
    Extension(i8, &'a [u8]),
    Array(usize),
    Map(usize),
}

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

pub(super) struct Tokens<'a> {
    input: &'a [u8],
    rest: &'a [u8],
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

    pub(super) fn next(&mut self) -> Result<Token<'a>, DecodeError> {
        self.offset = self.input.len() - self.rest.len();
        let [marker] = self.array()?;
        Ok(match marker {
            0x00..=0x7f => Token::Unsigned(marker.into()),
            0x80..=0x8f => Token::Map((marker & 0x0f).into()),
            0x90..=0x9f => Token::Array((marker & 0x0f).into()),
            0xa0..=0xbf => Token::String(self.take((marker & 0x1f).into())?),
            0xc0 => Token::Null,
            0xc1 => return Err(self.invalid("unknown marker")),
            0xc2 | 0xc3 => Token::Bool(marker == 0xc3),
            0xc4..=0xc6 => Token::Binary(self.sized(1 << (marker - 0xc4))?),
            0xc7..=0xc9 => {
                let len = self.length(1 << (marker - 0xc7))?;
                match self.extension(len)? {
                    // How notepack.io 2 writes an `ArrayBuffer`.
                    (0, data) => Token::Binary(data),
                    (kind, data) => extension(kind, data),
                }
            }
            0xca => Token::Float(f32::from_be_bytes(self.array()?).into()),
            0xcb => Token::Float(f64::from_be_bytes(self.array()?)),
            0xcc..=0xcf => Token::Unsigned(unsigned(self.take(1 << (marker - 0xcc))?)),
            0xd0..=0xd3 => Token::Signed(signed(self.take(1 << (marker - 0xd0))?)),
            0xd4..=0xd8 => {
                let (kind, data) = self.extension(1 << (marker - 0xd4))?;
                extension(kind, data)
            }
            0xd9..=0xdb => Token::String(self.sized(1 << (marker - 0xd9))?),
            0xdc | 0xdd => Token::Array(self.length(2 << (marker - 0xdc))?),
            0xde | 0xdf => Token::Map(self.length(2 << (marker - 0xde))?),
            0xe0..=0xff => Token::Signed(marker.cast_signed().into()),
        })
    }

    pub(super) fn finish(&mut self) -> Result<(), DecodeError> {
        self.offset = self.input.len() - self.rest.len();
        match self.rest {
            [] => Ok(()),
            _ => Err(self.invalid("bytes after the value")),
        }
    }

    pub(super) fn invalid(&self, cause: &'static str) -> DecodeError {
        DecodeErrorKind::InvalidMsgpack(cause).at(self.offset)
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8], DecodeError> {
        let taken = self.rest.split_off(..len);
        taken.ok_or_else(|| self.invalid("value is cut short"))
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], DecodeError> {
        let taken = self.take(N)?;
        Ok(core::array::from_fn(|index| taken[index]))
    }

    fn length(&mut self, width: usize) -> Result<usize, DecodeError> {
        Ok(unsigned(self.take(width)?).try_into().unwrap_or(usize::MAX))
    }

    fn sized(&mut self, width: usize) -> Result<&'a [u8], DecodeError> {
        let len = self.length(width)?;
        self.take(len)
    }

    fn extension(&mut self, len: usize) -> Result<(i8, &'a [u8]), DecodeError> {
        Ok((i8::from_be_bytes(self.array()?), self.take(len)?))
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
    let unused = 64 - 8 * big_endian.len();
    (unsigned(big_endian) << unused).cast_signed() >> unused
}
