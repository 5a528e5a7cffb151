//! Checking JSON's syntax as `JSON.parse` does, in one pass, without recursion or decoding.

use alloc::vec::Vec;
use core::ops::Range;

use super::{
    number, string,
    walk::{byte, skip_space},
};
use crate::{
    error::{DecodeError, DecodeErrorKind},
    limits::Limits,
};

/// Where an argument list's parts are. The check finds them anyway, which saves a second pass.
#[derive(Clone, Debug)]
pub(crate) struct List {
    /// From the first element to just after the closing bracket.
    pub(crate) span: Range<usize>,
    /// Where the second element starts, or else the closing bracket.
    pub(crate) second: usize,
    pub(crate) len: usize,
}

pub(crate) fn utf8(text: &[u8]) -> Result<&str, DecodeError> {
    simdutf8::basic::from_utf8(text).or_else(|_| {
        // The fast check does not say where it failed.
        core::str::from_utf8(text)
            .map_err(|error| DecodeErrorKind::InvalidUtf8.at(error.valid_up_to()))
    })
}

/// Checks that one value fills `text` from `at` on, and returns its place without the spaces.
pub(crate) fn value(text: &[u8], at: usize, limits: &Limits) -> Result<Range<usize>, DecodeError> {
    let start = skip_space(text, at);
    let end = nested_value(text, start, 0, limits)?;
    nothing_follows(text, end)?;
    Ok(start..end)
}

/// Checks that one array fills `text` from `at` on.
#[inline]
pub(crate) fn list(text: &[u8], at: usize, limits: &Limits) -> Result<List, DecodeError> {
    let open = skip_space(text, at);
    if byte(text, open) != b'[' {
        return Err(DecodeErrorKind::InvalidPayload("an array").at(open));
    }
    // The list itself counts as one level of nesting.
    limits.check_depth(1, open)?;
    let first = skip_space(text, open + 1);
    let (mut at, mut second, mut len) = (first, first, 0);
    let mut has_more = byte(text, at) != b']';
    while has_more {
        len += 1;
        limits.check_elements(len, at)?;
        at = skip_space(text, nested_value(text, at, 1, limits)?);
        match byte(text, at) {
            b',' => at = skip_space(text, at + 1),
            b']' => has_more = false,
            _ => return Err(expected("a comma or a closing bracket", at)),
        }
        if len == 1 {
            second = at;
        }
    }
    nothing_follows(text, at + 1)?;
    let span = first..at + 1;
    Ok(List { span, second, len })
}

#[cold]
#[inline(never)]
fn expected(what: &'static str, at: usize) -> DecodeError {
    DecodeErrorKind::InvalidJson(what).at(at)
}

#[inline]
fn nothing_follows(text: &[u8], at: usize) -> Result<(), DecodeError> {
    if at < text.len() && skip_space(text, at) < text.len() {
        return Err(expected("the end of the text", skip_space(text, at)));
    }
    Ok(())
}

/// The stack of open containers: a set bit for an object, a clear one for an array. The 64 innermost
/// fit a word, so that usual packets allocate nothing.
struct Nesting<'a> {
    depth: usize,
    innermost: u64,
    /// Borrowed, since a vector that grows in place would keep the other fields out of registers.
    outer: &'a mut Vec<u64>,
}

impl Nesting<'_> {
    #[inline(always)]
    fn open(&mut self, is_object: bool) {
        if self.depth >= 64 && self.depth.is_multiple_of(64) {
            self.outer.push(self.innermost);
        }
        self.innermost = self.innermost << 1 | u64::from(is_object);
        self.depth += 1;
    }

    #[inline(always)]
    fn close(&mut self) {
        self.depth -= 1;
        self.innermost >>= 1;
        if self.depth >= 64 && self.depth.is_multiple_of(64) {
            self.innermost = self.outer.pop().unwrap_or(0);
        }
    }

    #[inline(always)]
    fn in_object(&self) -> bool {
        self.innermost & 1 == 1
    }
}

/// Checks the value at `at`, which lies within `enclosing` containers, and returns its end.
///
/// Peers rarely send spaces. So each step first tries the byte that it expects, and looks for
/// spaces only if another is there.
#[inline(always)]
fn nested_value(
    text: &[u8],
    mut at: usize,
    enclosing: usize,
    limits: &Limits,
) -> Result<usize, DecodeError> {
    let mut nesting = Nesting {
        depth: 0,
        innermost: 0,
        outer: &mut Vec::new(),
    };
    loop {
        at = match byte(text, at) {
            b'"' => string_end(text, at)?,
            b'0'..=b'9' => number_end(text, at)?,
            b'-' => number_end(text, at + 1)?,
            open @ (b'[' | b'{') => {
                limits.check_depth(enclosing + nesting.depth + 1, at)?;
                at = skip_space(text, at + 1);
                // In ASCII each closing bracket comes two after its opening one.
                if byte(text, at) != open + 2 {
                    nesting.open(open == b'{');
                    if open == b'{' {
                        at = key(text, at)?;
                    }
                    continue;
                }
                at + 1
            }
            b't' => literal_end(text, at, "true")?,
            b'f' => literal_end(text, at, "false")?,
            b'n' => literal_end(text, at, "null")?,
            _ => {
                at = spaces_before("a value", text, at)?;
                continue;
            }
        };
        // A value has ended. Containers close until a comma leads to the next one.
        loop {
            if nesting.depth == 0 {
                return Ok(at);
            }
            match (byte(text, at), nesting.in_object()) {
                (b',', _) => break,
                (b'}', true) | (b']', false) => {
                    nesting.close();
                    at += 1;
                }
                _ => at = spaces_before("a comma or a closing bracket", text, at)?,
            }
        }
        at += 1;
        if nesting.in_object() {
            at = key(text, at)?;
        }
    }
}

/// Moves past the spaces at `at`. If there are none, `what` should have been there.
#[inline(always)]
fn spaces_before(what: &'static str, text: &[u8], at: usize) -> Result<usize, DecodeError> {
    match skip_space(text, at) {
        end if end > at => Ok(end),
        _ => Err(expected(what, at)),
    }
}

/// Checks a key and its colon, and returns the index after them.
#[inline(always)]
fn key(text: &[u8], at: usize) -> Result<usize, DecodeError> {
    if byte(text, at) == b'"'
        && let Some(quote) = string::short_key_end(text, at)
        && byte(text, quote + 1) == b':'
    {
        return Ok(quote + 2);
    }
    any_key(text, at)
}

#[inline(never)]
fn any_key(text: &[u8], at: usize) -> Result<usize, DecodeError> {
    let at = skip_space(text, at);
    if byte(text, at) != b'"' {
        return Err(expected("a key", at));
    }
    let colon = skip_space(text, string_end(text, at)?);
    if byte(text, colon) != b':' {
        return Err(expected("a colon", colon));
    }
    Ok(colon + 1)
}

#[inline(always)]
fn string_end(text: &[u8], mut at: usize) -> Result<usize, DecodeError> {
    at += 1;
    loop {
        at = string::plain_end(text, at);
        match byte(text, at) {
            b'"' => return Ok(at + 1),
            b'\\' => match byte(text, at + 1) {
                b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't' => at += 2,
                _ if string::code_unit(text, at).is_some() => at += 6,
                _ => return Err(expected("an escape sequence", at)),
            },
            _ => return Err(expected("a printable character or a closing quote", at)),
        }
    }
}

#[inline(always)]
fn literal_end(text: &[u8], at: usize, literal: &'static str) -> Result<usize, DecodeError> {
    let end = at + literal.len();
    if text.get(at..end) != Some(literal.as_bytes()) {
        return Err(expected(literal, at));
    }
    Ok(end)
}

/// Checks a number from after its sign.
#[inline(always)]
fn number_end(text: &[u8], mut at: usize) -> Result<usize, DecodeError> {
    // No digit may follow a leading zero. If one does, the caller finds it where a comma should be.
    match byte(text, at) {
        b'0' => at += 1,
        b'1'..=b'9' => {
            at += 1;
            while byte(text, at).is_ascii_digit() {
                at += 1;
            }
        }
        _ => return Err(expected("a digit", at)),
    }
    if byte(text, at) == b'.' {
        at = digits_end(text, at + 1)?;
    }
    if matches!(byte(text, at), b'e' | b'E') {
        let sign = usize::from(matches!(byte(text, at + 1), b'+' | b'-'));
        at = digits_end(text, at + 1 + sign)?;
    }
    Ok(at)
}

#[inline(always)]
fn digits_end(text: &[u8], start: usize) -> Result<usize, DecodeError> {
    let at = number::digits_end(text, start);
    if at == start {
        return Err(expected("a digit", at));
    }
    Ok(at)
}
