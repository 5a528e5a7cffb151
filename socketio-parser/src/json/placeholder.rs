//! The objects that stand in for attachments.
//!
//! A peer takes any object in which `_placeholder` is true for one, however it is spelled. A
//! decoded or newly written value has only one spelling of it, `{"_placeholder":true,"num":0}`,
//! here called a *mark*. So a search for those bytes finds every attachment, without parsing.

use alloc::vec::Vec;
use core::ops::Range;

use super::{string, walk};

/// A mark, up to its number. JSON escapes quotes, so this cannot occur inside a string.
pub(crate) const MARK: &[u8] = br#"{"_placeholder":true,"num":"#;

/// An object that a peer would replace with an attachment.
#[derive(Debug, PartialEq)]
pub(crate) struct Placeholder {
    pub(crate) span: Range<usize>,
    /// The attachment's index, if `num` can be one.
    pub(crate) index: Option<usize>,
}

/// The mark that starts at `at`, if one does.
#[inline]
pub(crate) fn mark_at(text: &[u8], at: usize) -> Option<Placeholder> {
    let rest = text.get(at..)?.strip_prefix(MARK)?;
    let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    (rest.get(digits) == Some(&b'}')).then(|| Placeholder {
        span: at..at + MARK.len() + digits + 1,
        index: rest[..digits].iter().try_fold(0_usize, |index, digit| {
            index.checked_mul(10)?.checked_add((digit - b'0').into())
        }),
    })
}

/// Every mark in `text` from `from` on.
pub(crate) fn marks(text: &[u8], from: usize) -> impl Iterator<Item = Placeholder> {
    memchr::memchr_iter(b'{', &text[from..]).filter_map(move |at| mark_at(text, from + at))
}

/// Whether `found` is exactly the marks from `from` on, and they count from 0 up to `count`.
pub(crate) fn are_canonical(found: &[Placeholder], text: &[u8], from: usize, count: usize) -> bool {
    let mut marks = marks(text, from);
    found.iter().map(|each| each.index).eq((0..count).map(Some))
        && found.iter().all(|each| marks.next().as_ref() == Some(each))
        && marks.next().is_none()
}

/// Every placeholder in valid JSON from `at` on, in any spelling. One inside another is left out,
/// since a peer replaces the outer one whole.
pub(crate) fn find_all(json: &str, mut at: usize) -> Vec<Placeholder> {
    /// An object whose closing brace has not come yet.
    #[derive(Default)]
    struct Object {
        start: usize,
        /// The length of `found` when it opened.
        found_before: usize,
        is_placeholder: bool,
        index: Option<usize>,
    }

    let text = json.as_bytes();
    let mut found = Vec::new();
    let mut open = Vec::<Object>::new();
    while let Some(&byte) = text.get(at) {
        let start = at;
        at += 1;
        match byte {
            b'{' => match mark_at(text, start) {
                Some(mark) => {
                    at = mark.span.end;
                    found.push(mark);
                }
                None => open.push(Object {
                    start,
                    found_before: found.len(),
                    ..Object::default()
                }),
            },
            b'}' => {
                if let Some(object) = open.pop().filter(|object| object.is_placeholder) {
                    found.truncate(object.found_before);
                    let (span, index) = (object.start..at, object.index);
                    found.push(Placeholder { span, index });
                }
            }
            b'"' => {
                at = walk::skip_space(text, string::end(text, start));
                // A string before a colon is a key of the innermost open object.
                if let (b':', Some(object)) = (walk::byte(text, at), open.last_mut()) {
                    let value = walk::skip_space(text, at + 1);
                    // Of two equal keys the later one wins, as in JavaScript.
                    match &*string::read(json, start).text {
                        "_placeholder" => object.is_placeholder = walk::byte(text, value) == b't',
                        "num" => object.index = index_at(json, value),
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    }
    found
}

/// JavaScript has one kind of number, so `1.0` and `1e0` are indices too.
fn index_at(json: &str, at: usize) -> Option<usize> {
    let text = json.as_bytes();
    if !matches!(walk::byte(text, at), b'-' | b'0'..=b'9') {
        return None;
    }
    let number: f64 = json.get(at..walk::scalar_end(text, at))?.parse().ok()?;
    let index = number as usize;
    (index as f64 == number).then_some(index)
}
