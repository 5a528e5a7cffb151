//! Moving through JSON that is known to be valid.

use super::string;

/// The byte at `at`, or a zero (which valid JSON never holds) past the end.
#[inline(always)]
pub(crate) fn byte(text: &[u8], at: usize) -> u8 {
    text.get(at).copied().unwrap_or(0)
}

/// The eight bytes from `at` on, the first in the lowest, with zeros for those past the end.
#[inline(always)]
pub(crate) fn word(text: &[u8], at: usize) -> u64 {
    match window(text, at) {
        Some(bytes) => u64::from_le_bytes(*bytes),
        None => last_word(text, at),
    }
}

#[cold]
fn last_word(text: &[u8], at: usize) -> u64 {
    let bytes = text.get(at..).unwrap_or_default().iter();
    bytes.rfold(0, |word, &byte| word << 8 | u64::from(byte))
}

/// The `N` bytes from `at` on, which can then be read without a bounds check for each.
#[inline(always)]
pub(crate) fn window<const N: usize>(text: &[u8], at: usize) -> Option<&[u8; N]> {
    text.get(at..at.wrapping_add(N))?.try_into().ok()
}

#[inline(always)]
pub(crate) fn skip_space(text: &[u8], at: usize) -> usize {
    // Peers rarely send spaces, so only one comparison is inlined.
    if byte(text, at) > b' ' {
        return at;
    }
    space_end(text, at)
}

#[cold]
fn space_end(text: &[u8], mut at: usize) -> usize {
    while matches!(byte(text, at), b' ' | b'\t' | b'\n' | b'\r') {
        at += 1;
    }
    at
}

/// From the end of an element, the start of the next one or the closing bracket.
#[inline(always)]
pub(crate) fn next_element(text: &[u8], end: usize) -> usize {
    let at = skip_space(text, end);
    if byte(text, at) == b',' {
        skip_space(text, at + 1)
    } else {
        at
    }
}

/// The start of the first key or value from `at` on, at whatever depth.
pub(crate) fn token_start(text: &[u8], mut at: usize) -> usize {
    while matches!(byte(text, at), 1..=b' ' | b',' | b':' | b']' | b'}') {
        at += 1;
    }
    at
}

/// The index after the number, `true`, `false` or `null` that starts at `at`.
#[inline]
pub(crate) fn scalar_end(text: &[u8], mut at: usize) -> usize {
    at += 1;
    while !matches!(byte(text, at), 0..=b' ' | b',' | b']' | b'}') {
        at += 1;
    }
    at.min(text.len())
}

/// The index after the value that starts at `at`.
#[inline]
pub(crate) fn value_end(text: &[u8], at: usize) -> usize {
    match byte(text, at) {
        b'"' => string::end(text, at),
        b'[' | b'{' => container_end(text, at + 1),
        _ => scalar_end(text, at),
    }
}

/// The index after the array or object whose contents start at `at`.
fn container_end(text: &[u8], mut at: usize) -> usize {
    let mut depth = 1_usize;
    while depth > 0 && at < text.len() {
        match text[at] {
            b'"' => at = string::end(text, at) - 1,
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    at
}

/// How deep the arrays and objects nest.
pub(crate) fn depth(text: &[u8]) -> usize {
    let (mut at, mut open, mut most) = (0, 0_usize, 0);
    while at < text.len() {
        match text[at] {
            b'"' => at = string::end(text, at) - 1,
            b'[' | b'{' => open += 1,
            b']' | b'}' => (most, open) = (most.max(open), open.saturating_sub(1)),
            _ => {}
        }
        at += 1;
    }
    most
}
