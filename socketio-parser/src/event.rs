//! An event: a name and its arguments.

use alloc::borrow::Cow;
use core::{fmt, str};

use bytes::Bytes;
use serde::Serialize;

use crate::{
    args::{Args, IntoArgs, ListWriter},
    codec::Encoding,
    encoded::document::Document,
    error::{DecodeError, DecodeErrorKind, EncodeError},
    json::{string, validate, walk},
    msgpack::token,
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
    RESERVED
        .iter()
        .find(|each| each.as_bytes() == name)
        .copied()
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
        Self::new_in(name, args, Encoding::JSON)
    }

    /// Like [`new`](Self::new), in the [`Encoding`] of the codec that is going to send it.
    #[inline]
    pub fn new_in(
        name: &str,
        args: impl IntoArgs,
        encoding: Encoding,
    ) -> Result<Self, EncodeError> {
        if let Some(name) = reserved(name.as_bytes()) {
            return Err(EncodeError::ReservedEventName(name));
        }
        let mut list = ListWriter::new(encoding);
        list.push(name)?;
        let name_end = list.written();
        args.append_to(&mut list)?;
        let comma = list.written() > name_end && !encoding.is_msgpack();
        let name_len = name_end + usize::from(comma);
        let args = list.finish_without(1, name_len);
        Ok(Self { args, name_len })
    }

    /// The event in the list that validating `frame` found, whose name has passed [`check_name`].
    #[inline(always)]
    pub(crate) fn from_frame(frame: Bytes, list: validate::List) -> Self {
        let document = Document::new(frame, list.second..list.span.end);
        Self {
            args: Args {
                document,
                len: list.len - 1,
            },
            name_len: list.second - list.span.start,
        }
    }

    /// Takes the first `name_len` bytes of a list as the name, which has passed [`check_name`].
    #[inline(always)]
    fn split(mut args: Args, name_len: usize) -> Self {
        args.document.set_start(args.document.start() + name_len);
        args.len -= 1;
        Self { args, name_len }
    }

    /// Takes a list's first element, which has passed [`check_name`], as the name.
    fn from_checked(list: Args) -> Self {
        let second = list.document.next_element(list.document.value_end(0));
        Self::split(list, second)
    }

    /// The name. A number reads as it was spelled, and a lone surrogate as U+FFFD.
    #[inline]
    pub fn name(&self) -> Cow<'_, str> {
        let name = match self.args.document.is_msgpack() {
            true => token::take_string(&mut self.list_text()),
            false => plain_name(self.list_text()),
        };
        match name.map(str::from_utf8) {
            Some(Ok(name)) => Cow::Borrowed(name),
            _ => unusual_name(self.list_text()),
        }
    }

    /// The encoded name and arguments.
    #[inline]
    fn list_text(&self) -> &[u8] {
        let document = &self.args.document;
        &document.buffer[document.start() - self.name_len..]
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
    pub fn into_list(mut self) -> Args {
        self.merge_name();
        self.args
    }

    /// Makes the name the first of `args`. After that this is no longer an event.
    #[inline(always)]
    pub(crate) fn merge_name(&mut self) -> &mut Args {
        let list = &mut self.args;
        list.document
            .set_start(list.document.start() - self.name_len);
        list.len += 1;
        list
    }

    /// Appends one argument, or changes nothing on failure.
    pub fn push<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), EncodeError> {
        let mut list = self.clone().into_list();
        list.push(value)?;
        *self = Self::from_checked(list);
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
        // What precedes the name, such as white space, is left behind: `size` does not count it.
        self.args.document.detach(self.name_len);
        self
    }
}

/// A JSON list's first element, if it is a string without escapes.
#[inline(always)]
fn plain_name(list: &[u8]) -> Option<&[u8]> {
    let text = list.strip_prefix(b"\"")?;
    let end = string::plain_end(text, 0);
    (walk::byte(text, end) == b'"').then(|| &text[..end])
}

/// Checks that a JSON list's first element can be an event's name.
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

/// A JSON list's first element, which is a number or has escapes.
#[cold]
fn unusual_name(list: &[u8]) -> Cow<'_, str> {
    let json = str::from_utf8(&list[..walk::value_end(list, 0)]).unwrap_or_default();
    if json.starts_with('"') {
        return string::read(json, 0).text;
    }
    Cow::Borrowed(json)
}

/// Takes the list's first element as the name: a number, or a string that is not reserved.
impl TryFrom<Args> for Event {
    type Error = DecodeError;

    fn try_from(list: Args) -> Result<Self, DecodeError> {
        if list.document.is_msgpack() {
            let mut rest = list.document.bytes();
            if token::take_string(&mut rest).is_some_and(|name| reserved(name).is_none()) {
                let second = list.document.bytes().len() - rest.len();
                return Ok(Self::split(list, second));
            }
        }
        // A number as a name is read as its JSON text, so `name` needs the list in JSON.
        let list = list.in_json();
        check_name(list.document.bytes()).map_err(|kind| kind.at("[".len()))?;
        Ok(Self::from_checked(list))
    }
}

impl PartialEq for Event {
    fn eq(&self, other: &Self) -> bool {
        self.clone().into_list() == other.clone().into_list()
    }
}

impl Eq for Event {}

impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.clone().into_list().fmt(f)
    }
}
