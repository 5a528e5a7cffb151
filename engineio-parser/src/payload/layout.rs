//! The three ways in which a payload marks where its packets end.

use alloc::vec::Vec;
use core::ops::Range;

use nom::bytes::complete::{tag, take_while1};
use nom::character::complete::digit1;
use nom::combinator::map_opt;
use nom::sequence::terminated;
use nom::{IResult, Parser, branch::alt, combinator::value};

use crate::error::{DecodeError, DecodeErrorKind};
use crate::packet::{Coding, Parts};
use crate::text::SEPARATOR;

const END_OF_LENGTH: u8 = 0xff;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    /// Revision 4: `packet 0x1E packet`.
    Separated,
    /// Revision 3 text: `length:packet`, the length in UTF-16 units.
    Counted,
    /// Revision 3 binary: 0 for text or 1 for bytes, the length with a byte for each decimal digit,
    /// 0xFF, the packet.
    Binary,
}

/// Where the first packet of some input lies.
pub(super) struct Span {
    pub(super) range: Range<usize>,
    pub(super) binary: bool,
}

impl Layout {
    /// The bytes that `write` adds.
    #[inline]
    pub(super) fn size(self, packet: &Parts<'_>, first: bool) -> usize {
        let digits = |length: usize| length.checked_ilog10().map_or(1, |log| log as usize + 1);
        packet.len()
            + match self {
                Self::Separated => usize::from(!first),
                Self::Counted => digits(utf16_len(packet)) + 1,
                Self::Binary => digits(packet.len()) + 2,
            }
    }

    #[inline]
    pub(super) fn write(self, packet: &Parts<'_>, out: &mut Vec<u8>) {
        match self {
            Self::Separated if out.is_empty() => {}
            Self::Separated => out.push(SEPARATOR),
            Self::Counted => {
                out.extend_from_slice(itoa::Buffer::new().format(utf16_len(packet)).as_bytes());
                out.push(b':');
            }
            Self::Binary => {
                out.push(u8::from(packet.coding == Coding::Raw));
                out.extend(
                    itoa::Buffer::new()
                        .format(packet.len())
                        .bytes()
                        .map(|digit| digit - b'0'),
                );
                out.push(END_OF_LENGTH);
            }
        }
        packet.write(out);
    }

    /// Finds the first packet. In the two text layouts, `input` is UTF-8 and so is the span.
    #[inline]
    pub(super) fn locate(self, input: &[u8]) -> Result<Span, DecodeError> {
        match self {
            Self::Separated => {
                let end = memchr::memchr(SEPARATOR, input).unwrap_or(input.len());
                Ok(Span {
                    range: 0..end,
                    binary: false,
                })
            }
            Self::Counted => {
                let (rest, units) = text_header(input).map_err(|error| bad_header(input, error))?;
                let start = input.len() - rest.len();
                let len = utf16_prefix(rest, units).map_err(|error| error.after(start))?;
                Ok(Span {
                    range: start..start + len,
                    binary: false,
                })
            }
            Self::Binary => {
                let (rest, (binary, len)) =
                    binary_header(input).map_err(|error| bad_header(input, error))?;
                if len > rest.len() {
                    return Err(DecodeError::new(DecodeErrorKind::Truncated, input.len()));
                }
                let start = input.len() - rest.len();
                Ok(Span {
                    range: start..start + len,
                    binary,
                })
            }
        }
    }
}

fn text_header(input: &[u8]) -> IResult<&[u8], usize> {
    terminated(map_opt(digit1, |digits| decimal(digits, b'0')), tag(":")).parse(input)
}

fn binary_header(input: &[u8]) -> IResult<&[u8], (bool, usize)> {
    let binary = alt((value(false, tag("\0")), value(true, tag("\x01"))));
    let length = map_opt(take_while1(|byte| byte <= 9), |digits| decimal(digits, 0));
    (binary, terminated(length, tag(&[END_OF_LENGTH][..]))).parse(input)
}

/// The number that `digits` spell, where `zero` is the byte for the digit 0. `None` on overflow.
fn decimal(digits: &[u8], zero: u8) -> Option<usize> {
    digits.iter().try_fold(0_usize, |sum, digit| {
        sum.checked_mul(10)?.checked_add(usize::from(digit - zero))
    })
}

fn bad_header(input: &[u8], error: nom::Err<nom::error::Error<&[u8]>>) -> DecodeError {
    let unread = match error {
        nom::Err::Error(error) | nom::Err::Failure(error) => error.input.len(),
        nom::Err::Incomplete(_) => 0,
    };
    DecodeError::new(DecodeErrorKind::InvalidLength, input.len() - unread)
}

/// The UTF-16 units of the character that starts at this UTF-8 byte; 0 inside a character.
#[inline]
fn utf16_units(byte: u8) -> usize {
    // Each character counts at its first byte. One of four bytes is a surrogate pair in UTF-16.
    usize::from(byte & 0xc0 != 0x80) + usize::from(byte >= 0xf0)
}

/// The packet's `length` as a JavaScript string.
fn utf16_len(packet: &Parts<'_>) -> usize {
    if packet.coding == Coding::Text && !packet.content.is_ascii() {
        packet.prefix.len()
            + packet
                .content
                .iter()
                .copied()
                .map(utf16_units)
                .sum::<usize>()
    } else {
        packet.len()
    }
}

/// The length in bytes of the first `units` UTF-16 units of `text`.
fn utf16_prefix(text: &[u8], units: usize) -> Result<usize, DecodeError> {
    if text.get(..units).is_some_and(<[u8]>::is_ascii) {
        return Ok(units);
    }
    let mut left = units;
    for (offset, &byte) in text.iter().enumerate() {
        match left.checked_sub(utf16_units(byte)) {
            Some(fewer) => left = fewer,
            // The next character starts here.
            None if left == 0 => return Ok(offset),
            // The length ends between the two halves of a surrogate pair.
            None => return Err(DecodeError::new(DecodeErrorKind::InvalidLength, offset)),
        }
    }
    match left {
        0 => Ok(text.len()),
        _ => Err(DecodeError::new(DecodeErrorKind::Truncated, text.len())),
    }
}
