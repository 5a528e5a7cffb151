//! JSON strings: finding their ends, escaping and unescaping them.

use alloc::{borrow::Cow, string::String, vec::Vec};

use super::walk;

/// The longest string that is quicker to check and copy byte by byte than to hand to `memcpy`.
const SHORT: usize = 12;

/// Reserved beyond a long piece of text, for the brackets that close the packet. Without it they
/// would double a buffer that has just grown to fit.
pub(crate) const CLOSING_ROOM: usize = 16;

/// Whether a byte ends a string or needs an escape in one. A run of other bytes is called *plain*.
#[inline(always)]
const fn is_special(byte: u8) -> bool {
    (byte == b'"') | (byte == b'\\') | (byte < 0x20)
}

/// [`is_special`] as one look-up, for loops over single bytes.
#[inline(always)]
fn look_up_special(byte: u8) -> bool {
    // Zero for a special byte. The compiler takes a test for zero to fail, and so lays out those
    // loops with no jump for a plain byte.
    static TABLE: [u8; 256] = {
        let mut table = [0; 256];
        let mut byte = 0;
        while byte < table.len() {
            table[byte] = !is_special(byte as u8) as u8;
            byte += 1;
        }
        table
    };
    TABLE[usize::from(byte)] == 0
}

/// The index of the closing quote of the key that opens at `at`, if the key is short and plain.
///
/// The same keys come again and again, so the processor predicts where this loop ends, and need not
/// wait for the answer as it must with [`first_special`].
#[inline(always)]
pub(crate) fn short_key_end(text: &[u8], at: usize) -> Option<usize> {
    let key: &[u8; SHORT] = walk::window(text, at + 1)?;
    let len = key.iter().position(|&byte| look_up_special(byte))?;
    (key[len] == b'"').then_some(at + 1 + len)
}

/// The index of the first special byte among eight, tested all at once.
#[inline(always)]
fn first_special(word: [u8; 8]) -> Option<usize> {
    const ONES: u64 = u64::MAX / 0xff;
    let word = u64::from_le_bytes(word);
    // A subtraction borrows, and so sets a byte's top bit, where that byte is below the bound.
    // Borrows travel upwards only, so the lowest bit set is always a true match.
    let below = |word: u64, bound: u64| word.wrapping_sub(ONES * bound);
    // Flipping bit 1 turns the quote into 0x20, so that one bound finds it with the controls.
    let quote_or_control = below(word ^ (ONES * 0x02), 0x21);
    let backslash = below(word ^ (ONES * u64::from(b'\\')), 1);
    let found = (quote_or_control | backslash) & !word & (ONES << 7);
    (found != 0).then(|| found.trailing_zeros() as usize / 8)
}

/// The index of the first quote, backslash or control character from `at` on, or else the end.
#[inline(always)]
pub(crate) fn plain_end(text: &[u8], at: usize) -> usize {
    search(text, at, long_plain_len)
}

/// The same for a valid string, which has no control characters to look for.
#[inline(always)]
fn valid_plain_end(text: &[u8], at: usize) -> usize {
    let long = |rest: &[u8]| memchr::memchr2(b'"', b'\\', rest).unwrap_or(rest.len());
    search(text, at, long)
}

#[inline(always)]
fn search(text: &[u8], mut at: usize, long: impl FnOnce(&[u8]) -> usize) -> usize {
    // Most strings end within two words, before the vector loop in `long` would pay off.
    for _ in 0..2 {
        let Some(word) = walk::window(text, at) else {
            break;
        };
        if let Some(index) = first_special(*word) {
            return at + index;
        }
        at += 8;
    }
    at + long(text.get(at..).unwrap_or_default())
}

/// Whether a block has no special byte. With no early exit, this compiles to vector instructions.
#[inline(always)]
fn is_plain<const N: usize>(block: &[u8; N]) -> bool {
    // Zero for a special byte. Flipping bit 1 turns the quote into 0x20, next to the controls.
    let distance = |byte: u8| (byte ^ 0x02).saturating_sub(0x20).min(byte ^ b'\\');
    let found = |any, &byte: &u8| any | (distance(byte) == 0);
    !block.iter().fold(false, found)
}

/// The length of the plain run that `text` starts with, narrowed down by ever smaller blocks.
fn long_plain_len(text: &[u8]) -> usize {
    let mut rest = text;
    while let Some((block, after)) = rest.split_first_chunk::<64>()
        && is_plain(block)
    {
        rest = after;
    }
    while let Some((block, after)) = rest.split_first_chunk::<16>()
        && is_plain(block)
    {
        rest = after;
    }
    while let Some((word, after)) = rest.split_first_chunk() {
        if let Some(index) = first_special(*word) {
            return text.len() - rest.len() + index;
        }
        rest = after;
    }
    let tail = rest.iter().take_while(|&&byte| !is_special(byte)).count();
    text.len() - rest.len() + tail
}

/// The index after the closing quote of the valid string that opens at `at`.
#[inline]
pub(crate) fn end(text: &[u8], mut at: usize) -> usize {
    loop {
        at = valid_plain_end(text, at + 1);
        match text.get(at) {
            Some(b'\\') => at += 1,
            Some(_) => return at + 1,
            None => return text.len(),
        }
    }
}

/// Appends `text` in quotes, escaped as `JSON.stringify` does.
#[inline(always)]
pub(crate) fn write(out: &mut Vec<u8>, text: &str) {
    if !write_short(out, text) {
        write_long(out, text.as_bytes());
    }
}

/// Appends `text` in quotes if it is short and plain, and `out` need not grow. It makes no call, so
/// it saves no registers.
#[inline(always)]
pub(crate) fn write_short(out: &mut Vec<u8>, text: &str) -> bool {
    const QUOTES: [u8; SHORT + 4] = [b'"'; SHORT + 4];
    let (text, start) = (text.as_bytes(), out.len());
    if text.len() > SHORT || out.capacity() - start < QUOTES.len() {
        return false;
    }
    // Safe Rust cannot write beyond a vector's length. So a constant length is appended, the text
    // overwrites part of it, and the rest is cut off.
    out.extend_from_slice(&QUOTES);
    let is_plain = out
        .last_chunk_mut::<{ QUOTES.len() }>()
        .is_some_and(|room| {
            room[1..].iter_mut().zip(text).all(|(place, &byte)| {
                *place = byte;
                !look_up_special(byte)
            })
        });
    out.truncate(if is_plain {
        start + text.len() + 2
    } else {
        start
    });
    is_plain
}

/// Appends `,"name":`. Names are constants, so the compiler makes a short one a single store.
#[inline(always)]
pub(crate) fn write_field_name(out: &mut Vec<u8>, name: &str, is_first: bool) {
    let name = name.as_bytes();
    if name.len() <= SHORT && !name.iter().any(|&byte| is_special(byte)) {
        let (mut whole, end) = ([b'"'; SHORT + 4], name.len() + 2);
        whole[0] = b',';
        whole[2..end].copy_from_slice(name);
        whole[end + 1] = b':';
        out.extend_from_slice(&whole[usize::from(is_first)..end + 2]);
    } else {
        out.extend((!is_first).then_some(b','));
        write_long(out, name);
        out.push(b':');
    }
}

/// Appends any string.
#[inline(never)]
pub(crate) fn write_long(out: &mut Vec<u8>, text: &[u8]) {
    out.reserve(text.len() + CLOSING_ROOM);
    out.push(b'"');
    let plain = long_plain_len(text);
    if plain == text.len() {
        out.extend_from_slice(text);
    } else {
        write_escaped(out, text, plain);
    }
    out.push(b'"');
}

/// How each byte is written inside a string. An entry's last byte is the length of the rest.
static SPELLINGS: [[u8; 8]; 256] = {
    const fn escape(letter: u8) -> [u8; 8] {
        [b'\\', letter, 0, 0, 0, 0, 0, 2]
    }
    let mut table = [[0; 8]; 256];
    let mut byte = 0;
    while byte < table.len() {
        let (high, low) = (b'0' + (byte >> 4) as u8, b"0123456789abcdef"[byte & 0xf]);
        table[byte] = match byte as u8 {
            letter @ (b'"' | b'\\') => escape(letter),
            b'\n' => escape(b'n'),
            b'\r' => escape(b'r'),
            b'\t' => escape(b't'),
            0x08 => escape(b'b'),
            0x0c => escape(b'f'),
            ..0x20 => [b'\\', b'u', b'0', b'0', high, low, 0, 6],
            plain => [plain, 0, 0, 0, 0, 0, 0, 1],
        };
        byte += 1;
    }
    table
};

/// Appends `text`, whose first `plain` bytes need no escape.
///
/// Plain runs are copied whole. Escapes tend to cluster, so from each one on a whole block goes
/// through [`SPELLINGS`], which takes no branch on its bytes.
fn write_escaped(out: &mut Vec<u8>, mut text: &[u8], mut plain: usize) {
    const BLOCK: usize = 32;
    let mut spelled = [0; 256 + 8];
    while !text.is_empty() {
        let (run, rest) = text.split_at(plain);
        let (block, rest) = rest.split_at(rest.len().min(BLOCK));
        // At most 6 × `BLOCK`, which fits a `u8`. No `u8` is out of bounds in `spelled`, so the
        // compiler leaves out that check.
        let mut len = 0_u8;
        for &byte in block {
            let spelling = &SPELLINGS[usize::from(byte)];
            spelled[usize::from(len)..][..8].copy_from_slice(spelling);
            len += spelling[7];
        }
        out.extend_from_slice(run);
        out.extend_from_slice(&spelled[..usize::from(len)]);
        (text, plain) = (rest, plain_end(rest, 0));
    }
}

/// A string's contents.
pub(crate) struct Unescaped<'a> {
    pub(crate) text: Cow<'a, str>,
    /// The index after the closing quote.
    pub(crate) end: usize,
    /// Whether a lone surrogate had to be replaced with U+FFFD.
    pub(crate) is_lossy: bool,
}

/// The valid string that opens at `at`, unless it has escapes.
#[inline(always)]
pub(crate) fn read_plain(json: &str, at: usize) -> Option<&str> {
    let special = valid_plain_end(json.as_bytes(), at + 1);
    json.get(at + 1..special)
        .filter(|_| json.as_bytes().get(special) == Some(&b'"'))
}

/// Reads the valid string that opens at `at`, borrowing it unless it has escapes.
pub(crate) fn read(json: &str, at: usize) -> Unescaped<'_> {
    let special = valid_plain_end(json.as_bytes(), at + 1);
    let plain = json.get(at + 1..special).unwrap_or_default();
    if json.as_bytes().get(special) == Some(&b'\\') {
        return read_escaped(json, plain, special);
    }
    Unescaped {
        text: Cow::Borrowed(plain),
        end: special + 1,
        is_lossy: false,
    }
}

fn read_escaped(json: &str, plain: &str, mut at: usize) -> Unescaped<'static> {
    let bytes = json.as_bytes();
    // The length is not known yet. Room for the whole rest of the packet could be megabytes for
    // each short string.
    let mut text = String::with_capacity(plain.len() + (bytes.len() - at).min(128));
    let mut is_lossy = false;
    text.push_str(plain);
    while let Some(&[b'\\', letter]) = bytes.get(at..at + 2) {
        let (character, len) = match letter {
            b'n' => ('\n', 2),
            b'r' => ('\r', 2),
            b't' => ('\t', 2),
            b'b' => ('\x08', 2),
            b'f' => ('\x0c', 2),
            b'u' => unicode_escape(bytes, at).unwrap_or_else(|| {
                is_lossy = true;
                (char::REPLACEMENT_CHARACTER, 6)
            }),
            other => (char::from(other), 2),
        };
        text.push(character);
        at += len;
        if bytes.get(at) != Some(&b'\\') {
            let from = at;
            at = valid_plain_end(bytes, from);
            text.push_str(json.get(from..at).unwrap_or_default());
        }
    }
    Unescaped {
        text: Cow::Owned(text),
        end: at + 1,
        is_lossy,
    }
}

/// The character that one `\u` escape or a pair of them spells, and the length of that spelling.
fn unicode_escape(text: &[u8], at: usize) -> Option<(char, usize)> {
    let first = code_unit(text, at)?;
    if let Some(character) = char::from_u32(first.into()) {
        return Some((character, 6));
    }
    let pair = char::decode_utf16([first, code_unit(text, at + 6)?]).next()?;
    Some((pair.ok()?, 12))
}

/// The value of the `\uXXXX` at `at`, if there is one.
#[inline]
pub(crate) fn code_unit(text: &[u8], at: usize) -> Option<u16> {
    let digits = text.get(at..at + 6)?.strip_prefix(b"\\u")?;
    digits.iter().try_fold(0, |unit, &digit| {
        Some(unit << 4 | char::from(digit).to_digit(16)? as u16)
    })
}
