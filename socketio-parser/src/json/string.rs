//! JSON strings: finding their ends, escaping and unescaping them.

use alloc::{borrow::Cow, string::String, vec::Vec};

#[inline(always)]
fn is_special(byte: u8) -> bool {
    (byte == b'"') | (byte == b'\\') | (byte < 0x20)
}

/// The index of the first special byte among eight, tested all at once.
#[inline(always)]
fn first_special(word: [u8; 8]) -> Option<usize> {
    const ONES: u64 = u64::MAX / 0xff;
    let word = u64::from_le_bytes(word);
    // A subtraction borrows, and so sets a byte's top bit, where that byte is below the bound.
    // Borrows travel upwards only, so the lowest bit set is always a true match.
    let below = |word: u64, bound: u64| word.wrapping_sub(ONES * bound);
    let quote_or_control = below(word ^ (ONES * 0x02), 0x21);
    let backslash = below(word ^ (ONES * u64::from(b'\\')), 1);
    let found = (quote_or_control | backslash) & !word & (ONES << 7);
    (found != 0).then(|| found.trailing_zeros() as usize / 8)
}

/// The index of the first quote, backslash or control character from `at` on, or else the end.
#[inline(always)]
pub(crate) fn plain_end(text: &[u8], mut at: usize) -> usize {
    // Keys and most values are short, and end before a vector loop would pay off.
    for _ in 0..2 {
        let Some(word) = text.get(at..).and_then(<[u8]>::first_chunk) else {
            break;
        };
        if let Some(index) = first_special(*word) {
            return at + index;
        }
        at += 8;
    }
    at + long_plain_len(text.get(at..).unwrap_or_default())
}

fn long_plain_len(text: &[u8]) -> usize {
    let mut rest = text;
    // With no early exit inside a block, the compiler turns the fold into vector instructions.
    while let Some((block, after)) = rest.split_first_chunk::<32>()
        && !block
            .iter()
            .fold(false, |any, &byte| any | is_special(byte))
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
        at = plain_end(text, at + 1);
        match text.get(at) {
            Some(b'\\') => at += 1,
            Some(_) => return at + 1,
            None => return text.len(),
        }
    }
}

/// Appends `text` in quotes, escaped as `JSON.stringify` does.
#[inline]
pub(crate) fn write(out: &mut Vec<u8>, text: &str) {
    let text = text.as_bytes();
    // The spare bytes take the brackets that close a packet, so that its buffer grows only once.
    out.reserve(text.len() + 16);
    out.push(b'"');
    let plain = plain_end(text, 0);
    if plain == text.len() {
        out.extend_from_slice(text);
    } else {
        write_escaped(out, text, plain);
    }
    out.push(b'"');
}

fn write_escaped(out: &mut Vec<u8>, text: &[u8], mut special: usize) {
    let mut from = 0;
    while let Some(&byte) = text.get(special) {
        out.extend_from_slice(&text[from..special]);
        let letter = match byte {
            b'"' | b'\\' => byte,
            b'\n' => b'n',
            b'\r' => b'r',
            b'\t' => b't',
            0x08 => b'b',
            0x0c => b'f',
            _ => b'u',
        };
        out.extend_from_slice(&[b'\\', letter]);
        if letter == b'u' {
            let low = b"0123456789abcdef"[usize::from(byte & 0xf)];
            out.extend_from_slice(&[b'0', b'0', b'0' + (byte >> 4), low]);
        }
        from = special + 1;
        special = plain_end(text, from);
    }
    out.extend_from_slice(&text[from..]);
}

/// A string's contents.
pub(crate) struct Unescaped<'a> {
    pub(crate) text: Cow<'a, str>,
    /// The index after the closing quote.
    pub(crate) end: usize,
    /// Whether a lone surrogate had to be replaced with U+FFFD.
    pub(crate) is_lossy: bool,
}

/// Reads the valid string that opens at `at`, borrowing it unless it has escapes.
#[inline(always)]
pub(crate) fn read(json: &str, at: usize) -> Unescaped<'_> {
    let special = plain_end(json.as_bytes(), at + 1);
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
        let from = at + len;
        at = plain_end(bytes, from);
        text.push_str(json.get(from..at).unwrap_or_default());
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
