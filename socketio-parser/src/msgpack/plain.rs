//! Finding out whether MessagePack can be kept as it came.
//!
//! It can if it is *plain*: it holds only binary and what JSON has, so that reading it directly and
//! reading its JSON give the same. That rules out extensions (dates and `undefined` among them),
//! keys that are not strings, broken UTF-8, NaN and the infinities.

use super::token::{self, Token};

/// Deeper values are left to the transcoder, so that the stack of open containers needs no heap.
const MAX_DEPTH: usize = 32;

/// What a plain value turned out to hold.
pub(super) struct Plain<'a> {
    /// The input after the value.
    pub(super) rest: &'a [u8],
    pub(super) attachments: usize,
    pub(super) attachment_bytes: usize,
}

/// Checks the members of the array or map that `head` opened, which `rest` starts with.
///
/// `None` if they are not plain, nest deeper than `max_depth` or are malformed. The transcoder
/// then reads them, and it names any fault.
pub(super) fn check<'a>(
    head: Token<'_>,
    mut rest: &'a [u8],
    max_depth: usize,
) -> Option<Plain<'a>> {
    let (mut unread, mut is_map) = match head {
        Token::Array(len) => (len, false),
        Token::Map(len) => (len, true),
        _ => return None,
    };
    let mut outer = [(0, false); MAX_DEPTH];
    let outer = &mut outer[..max_depth.min(MAX_DEPTH).checked_sub(1)?];
    let (mut depth, mut attachments, mut attachment_bytes) = (0, 0, 0);
    loop {
        while unread == 0 {
            if depth == 0 {
                return Some(Plain {
                    rest,
                    attachments,
                    attachment_bytes,
                });
            }
            depth -= 1;
            (unread, is_map) = outer[depth];
        }
        unread -= 1;
        if is_map && !is_utf8(token::take_string(&mut rest)?) {
            return None;
        }
        let opened = match token::take(&mut rest)? {
            Token::Null | Token::Bool(_) | Token::Unsigned(_) | Token::Signed(_) => continue,
            Token::Float(number) if number.is_finite() => continue,
            Token::String(text) if is_utf8(text) => continue,
            Token::Binary(data) => {
                attachments += 1;
                attachment_bytes += data.len();
                continue;
            }
            Token::Array(len) => (len, false),
            Token::Map(len) => (len, true),
            _ => return None,
        };
        *outer.get_mut(depth)? = (unread, is_map);
        depth += 1;
        (unread, is_map) = opened;
    }
}

#[inline(always)]
fn is_utf8(text: &[u8]) -> bool {
    // Keys and most values are a few ASCII letters, for which the full check is mostly set-up.
    let is_short_ascii = match (text, text.first_chunk::<4>(), text.last_chunk::<4>()) {
        ([], ..) => true,
        ([first, ..], None, _) => (first | text[text.len() / 2] | text[text.len() - 1]) < 0x80,
        (_, Some(first), Some(last)) if text.len() <= 8 => {
            (u32::from_ne_bytes(*first) | u32::from_ne_bytes(*last)) & 0x8080_8080 == 0
        }
        _ => text.len() < 32 && text.is_ascii(),
    };
    is_short_ascii || super::utf8(text).is_some()
}
