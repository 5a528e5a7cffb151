//! What precedes a text packet's JSON: `<type>[<attachments>-][<namespace>,][<id>]`.

use core::ops::Range;

use nom::{
    IResult, Parser,
    bytes::complete::take_till,
    character::complete::{char, u64, usize},
    combinator::{map_opt, opt, verify},
    number::complete::u8,
    sequence::terminated,
};

use crate::{
    error::{DecodeError, DecodeErrorKind},
    packet::PacketType,
};

#[derive(Debug)]
pub(super) struct Header {
    pub(super) packet_type: PacketType,
    pub(super) attachments: usize,
    /// Empty if the packet names none.
    pub(super) namespace: Range<usize>,
    pub(super) id: Option<u64>,
    /// The header's length, and so where the JSON starts.
    pub(super) len: usize,
}

type Parsed<'a, T> = IResult<&'a [u8], T, ()>;

#[inline]
fn packet_type(input: &[u8]) -> Parsed<'_, PacketType> {
    map_opt(u8, |digit| {
        PacketType::from_number(digit.wrapping_sub(b'0'))
    })
    .parse(input)
}

fn attachment_count(input: &[u8]) -> Parsed<'_, usize> {
    terminated(verify(usize, |count| *count > 0), char('-')).parse(input)
}

/// Some clients leave out the comma when nothing follows.
#[inline]
fn namespace(input: &[u8]) -> Parsed<'_, &[u8]> {
    terminated(take_till(|byte| byte == b','), opt(char(','))).parse(input)
}

/// Runs parsers one after another, and says where one failed.
struct Cursor<'a> {
    frame: &'a [u8],
    at: usize,
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn take<T>(
        &mut self,
        parser: impl FnOnce(&'a [u8]) -> Parsed<'a, T>,
        fault: impl FnOnce() -> DecodeErrorKind,
    ) -> Result<T, DecodeError> {
        let (rest, value) = parser(&self.frame[self.at..]).map_err(|_| fault().at(self.at))?;
        self.at = self.frame.len() - rest.len();
        Ok(value)
    }
}

impl Header {
    #[inline]
    pub(super) fn parse(frame: &[u8]) -> Result<Self, DecodeError> {
        use DecodeErrorKind::{
            InvalidAckId, InvalidAttachmentCount, InvalidNamespace, UnknownType,
        };

        let mut cursor = Cursor { frame, at: 0 };
        let packet_type = cursor.take(packet_type, || UnknownType)?;
        let attachments = if packet_type.is_binary() {
            cursor.take(attachment_count, || InvalidAttachmentCount)?
        } else {
            0
        };
        let start = cursor.at;
        let name = match frame.get(start) {
            Some(b'/') => cursor.take(namespace, || InvalidNamespace)?,
            _ => &[],
        };
        let id = match frame.get(cursor.at) {
            Some(b'0'..=b'9') => Some(cursor.take(u64, || InvalidAckId)?),
            _ => None,
        };
        Ok(Self {
            packet_type,
            attachments,
            namespace: start..start + name.len(),
            id,
            len: cursor.at,
        })
    }
}
