//! Any bytes as a script for a state machine.
//!
//! The first line is a set of letters that turn options on. Each other line is a step: a byte for
//! what to do, a byte for which channel or socket to do it to, and the rest as its data.

pub(crate) mod client;
pub(crate) mod server;

use std::time::Duration;

use bytes::Bytes;
use engineio::{CloseReason, Frame, Input, Time};
use http::{HeaderMap, HeaderName, HeaderValue};

/// A deadline that is still due after this many calls at one instant would spin a driver.
const MAX_SPINS: usize = 100;

/// The longest time that a step can name.
const LONGEST: Duration = Duration::from_millis(1 << 30);

#[derive(Clone, Copy)]
pub(crate) struct Options<'a>(&'a [u8]);

impl Options<'_> {
    pub(crate) fn has(self, letter: u8) -> bool {
        self.0.contains(&letter)
    }

    /// `tight` under the option for tight limits, and otherwise `usual`.
    pub(crate) fn limit(self, tight: usize, usual: usize) -> usize {
        if self.has(b'l') { tight } else { usual }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    pub(crate) verb: u8,
    which: u8,
    pub(crate) data: &'a [u8],
}

pub(crate) fn parse(script: &[u8]) -> (Options<'_>, impl Iterator<Item = Step<'_>>) {
    let mut lines = script.split(|&byte| byte == b'\n');
    let options = Options(lines.next().unwrap_or_default());
    let steps = lines.filter_map(|line| {
        let (&[verb, which], data) = line.split_first_chunk()?;
        Some(Step { verb, which, data })
    });
    (options, steps)
}

impl Step<'_> {
    /// `0` is the latest, `1` the one before it, and so on.
    pub(crate) fn pick<T: Clone>(self, items: &[T]) -> Option<T> {
        let back = usize::from(self.which % 16).checked_rem(items.len())?;
        items.iter().nth_back(back).cloned()
    }

    /// Whether to take a command's other form.
    pub(crate) fn is_odd(self) -> bool {
        self.which % 2 == 1
    }

    pub(crate) fn text(self) -> String {
        String::from_utf8_lossy(self.data).into_owned()
    }

    pub(crate) fn bytes(self) -> Bytes {
        Bytes::copy_from_slice(self.data)
    }

    /// From 1 ms for `0`, fourfold for each next digit.
    pub(crate) fn duration(self) -> Duration {
        Duration::from_millis(1 << (self.which % 16 * 2))
    }

    fn input(self) -> Option<Input> {
        Some(match self.verb {
            b'b' => Input::Body(self.bytes()),
            b'e' => Input::BodyEnd,
            b't' => Input::Frame(Frame::from(self.text())),
            b'x' => Input::Frame(Frame::Binary(self.bytes())),
            b'k' => Input::Blocked,
            b'u' => Input::Unblocked,
            b'c' => Input::Closed,
            b'f' => Input::Failed(CloseReason::transport_error("broken")),
            _ => return None,
        })
    }

    /// Adds its data, `name:value`, to `headers`.
    fn add_header(self, headers: &mut HeaderMap) -> Option<()> {
        let mut parts = self.data.splitn(2, |&byte| byte == b':');
        let name = HeaderName::from_bytes(parts.next()?).ok()?;
        headers.append(name, HeaderValue::from_bytes(parts.next()?).ok()?);
        Some(())
    }
}

/// Calls `fire`, which gives the next deadline, until that lies beyond `now`.
fn pass_deadlines(now: Time, mut fire: impl FnMut() -> Option<Time>) {
    let is_past = (0..MAX_SPINS).any(|_| fire().is_none_or(|deadline| deadline > now));
    assert!(is_past, "a deadline stays due");
}
