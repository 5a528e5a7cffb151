//! An event: a name and its arguments.

use alloc::borrow::Cow;
use core::{fmt, str};

use serde::Serialize;

use crate::{
    args::{Args, IntoArgs, ListWriter},
    error::{DecodeError, DecodeErrorKind, EncodeError},
    json::{string, walk},
};

const RESERVED: [&str; 6] = [
    "connect",
    "connect_error",
    "disconnect",
    "disconnecting",
    "newListener",
    "removeListener",
];

/// Whether Socket.IO keeps `name` for its own use, so that no event on the wire may have it.
///
/// These are `connect`, `connect_error`, `disconnect`, `disconnecting`, `newListener` and
/// `removeListener`.
pub fn is_reserved_event(name: &str) -> bool {
    reserved(name.as_bytes()).is_some()
}

#[inline(always)]
fn reserved(name: &[u8]) -> Option<&'static str> {
    RESERVED.into_iter().find(|each| each.as_bytes() == name)
}

/// An event's name and arguments, in one buffer. Cloning is cheap.
///
/// ```
/// use socketio_parser::Event;
///
/// let event = Event::new("move", (3, 4))?;
/// assert_eq!(event.name(), "move");
/// assert_eq!(event.args().decode::<(i32, i32)>()?, (3, 4));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Event {
    args: Args,
    /// The name and its comma lie in the arguments' buffer, this many bytes before them.
    name_len: usize,
}

impl Event {
    /// Encodes an event. Fails if the name [`is_reserved_event`] or an argument's `Serialize` does.
    #[inline]
    pub fn new(name: &str, args: impl IntoArgs) -> Result<Self, EncodeError> {
        if let Some(name) = reserved(name.as_bytes()) {
            return Err(EncodeError::ReservedEventName(name));
        }
        let mut list = ListWriter::new();
        list.push(name)?;
        let name_end = list.written();
        args.append_to(&mut list)?;
        let list = list.finish();
        let comma = usize::from(list.len > 1);
        Ok(Self::split(list, name_end + comma))
    }

    /// Takes the first `name_len` bytes of a list as the name, which has passed [`check_name`].
    #[inline(always)]
    pub(crate) fn split(mut args: Args, name_len: usize) -> Self {
        args.document.start += name_len;
        args.len -= 1;
        Self { args, name_len }
    }

    /// The name. A number reads as it was spelled, and a lone surrogate as U+FFFD.
    #[inline]
    pub fn name(&self) -> Cow<'_, str> {
        match plain_name(self.list_text()).map(str::from_utf8) {
            Some(Ok(name)) => Cow::Borrowed(name),
            _ => unusual_name(self.list_text()),
        }
    }

    #[inline]
    fn list_text(&self) -> &[u8] {
        let document = &self.args.document;
        &document.buffer[document.start - self.name_len..]
    }

    /// The arguments, without the name.
    #[inline]
    pub fn args(&self) -> &Args {
        &self.args
    }

    /// The arguments, without the name.
    #[inline]
    pub fn into_args(self) -> Args {
        self.args
    }

    /// The name and then the arguments as one list, as they are on the wire.
    /// `Event::try_from` is the way back.
    #[inline(always)]
    pub fn into_list(self) -> Args {
        let mut list = self.args;
        list.document.start -= self.name_len;
        list.len += 1;
        list
    }

    /// Appends one argument, or changes nothing on failure.
    pub fn push<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), EncodeError> {
        let mut list = self.clone().into_list();
        list.push(value)?;
        let second = second_element(&list);
        *self = Self::split(list, second);
        Ok(())
    }

    /// The bytes of name, arguments and attachments together.
    #[inline]
    pub fn size(&self) -> usize {
        self.name_len + self.args.size()
    }

    /// The same event in buffers of its own.
    ///
    /// A decoded event is a slice of its frames, and keeps alive whatever larger buffer those are
    /// slices of. Detach one that is going to wait.
    #[must_use]
    pub fn detached(mut self) -> Self {
        // What precedes the name, such as white space, is not counted by `size`.
        let document = &mut self.args.document;
        document.buffer = document.buffer.slice(document.start - self.name_len..);
        document.start = self.name_len;
        document.detach();
        self
    }
}

/// A list's first element, if it is a string without escapes.
#[inline(always)]
fn plain_name(list: &[u8]) -> Option<&[u8]> {
    let text = list.strip_prefix(b"\"")?;
    let end = string::plain_end(text, 0);
    (walk::byte(text, end) == b'"').then(|| &text[..end])
}

/// Checks that a list's first element can be an event's name.
#[inline(always)]
pub(crate) fn check_name(list: &[u8]) -> Result<(), DecodeErrorKind> {
    let is_reserved = match (plain_name(list), walk::byte(list, 0)) {
        (Some(name), _) => reserved(name).is_some(),
        (None, b'"') => is_reserved_event(&unusual_name(list)),
        (None, b'-' | b'0'..=b'9') => false,
        _ => return Err(DecodeErrorKind::InvalidEventName),
    };
    if is_reserved {
        return Err(DecodeErrorKind::ReservedEventName);
    }
    Ok(())
}

/// A list's first element, which is a number or has escapes.
#[cold]
fn unusual_name(list: &[u8]) -> Cow<'_, str> {
    let json = str::from_utf8(&list[..walk::value_end(list, 0)]).unwrap_or_default();
    if json.starts_with('"') {
        return string::read(json, 0).text;
    }
    Cow::Borrowed(json)
}

fn second_element(list: &Args) -> usize {
    let text = list.document.bytes();
    walk::next_element(text, walk::value_end(text, 0))
}

/// Takes the list's first element as the name: a number, or a string that is not reserved.
impl TryFrom<Args> for Event {
    type Error = DecodeError;

    fn try_from(list: Args) -> Result<Self, DecodeError> {
        check_name(list.document.bytes()).map_err(|kind| kind.at("[".len()))?;
        let second = second_element(&list);
        Ok(Self::split(list, second))
    }
}

impl PartialEq for Event {
    fn eq(&self, other: &Self) -> bool {
        self.list_text() == other.list_text() && self.args.attachments() == other.args.attachments()
    }
}

impl Eq for Event {}

impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.clone().into_list().fmt(f)
    }
}
