//! An argument list, and what can become one.

use alloc::{string::String, vec::Vec};
use core::{
    fmt,
    iter::FusedIterator,
    marker::PhantomData,
    ops::{Bound, Range, RangeBounds},
};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{
    codec::Encoding,
    encoded::{arguments::Arguments, document::Document, writer::Writer},
    error::{ArgError, DecodeError, EncodeError},
    json::validate,
    limits::Limits,
    payload::Payload,
};

/// The arguments of an event or acknowledgement, kept encoded until a type is asked for.
///
/// Cloning is cheap. Lists are equal if their JSON is spelled the same.
///
/// ```
/// use socketio_parser::Args;
///
/// let args = Args::new(("lobby", [1, 2], true))?;
///
/// // As in JavaScript, extra arguments are ignored and missing ones are `None`.
/// let (room, seats): (&str, Vec<u8>) = args.decode()?;
/// assert_eq!((room, seats), ("lobby", vec![1, 2]));
/// assert_eq!(args.get::<Option<u8>>(3)?, None);
///
/// assert_eq!(args.get::<String>(2).unwrap_err().index(), 2);
/// assert_eq!(args.skip(1).to_json(), "[[1,2],true]");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Args {
    /// An array without its opening bracket or its MessagePack head, so that any tail of a list is
    /// a list too.
    pub(crate) document: Document,
    pub(crate) len: usize,
}

impl Args {
    /// Encodes a reference as one argument, or a tuple as the whole list. See [`IntoArgs`].
    #[inline]
    pub fn new(args: impl IntoArgs) -> Result<Self, EncodeError> {
        args.into_args()
    }

    /// Like [`new`](Self::new), in the [`Encoding`] of the codec that is going to send them.
    #[inline]
    pub fn new_in(args: impl IntoArgs, encoding: Encoding) -> Result<Self, EncodeError> {
        args.into_args_in(encoding)
    }

    /// The same list in JSON.
    pub(crate) fn in_json(&self) -> Self {
        let document = match self.document.is_msgpack() {
            true => self.document.transcode(b"]"),
            false => self.document.clone(),
        };
        Self { document, ..*self }
    }

    /// Checks and takes over a JSON array, on the terms of [`Payload::from_json`].
    pub fn from_json(json: impl Into<Bytes>, attachments: Vec<Bytes>) -> Result<Self, DecodeError> {
        let json = json.into();
        validate::utf8(&json)?;
        let list = validate::list(&json, 0, &Limits::DEPTH_ONLY)?;
        Ok(Self {
            document: Document::new(json, list.span).try_with_attachments(attachments)?,
            len: list.len,
        })
    }

    /// The list that validating `frame` found.
    #[inline(always)]
    pub(crate) fn from_frame(frame: Bytes, list: validate::List) -> Self {
        Self {
            document: Document::new(frame, list.span),
            len: list.len,
        }
    }

    /// How many arguments there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no arguments.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Reads the whole list in one pass: as a tuple, as `()`, or as a `Vec` of like arguments.
    ///
    /// Arguments beyond the tuple's are ignored. Missing ones suit the types that `null` suits,
    /// such as `Option`. Strings without escapes, and attachments, can be borrowed.
    #[inline]
    pub fn decode<'a, T: Deserialize<'a>>(&'a self) -> Result<T, ArgError> {
        T::deserialize(Arguments::new(&self.document, self.len))
    }

    /// Reads the argument at `index`, or a missing one if the list is shorter.
    #[inline]
    pub fn get<'a, T: Deserialize<'a>>(&'a self, index: usize) -> Result<T, ArgError> {
        Arguments::new(&self.document, self.len)
            .starting_at(index)
            .read(PhantomData)
    }

    /// Reads the first argument, or a missing one if the list is empty.
    #[inline]
    pub fn first<'a, T: Deserialize<'a>>(&'a self) -> Result<T, ArgError> {
        self.get(0)
    }

    /// The same list, reading lone surrogates as U+FFFD instead of failing.
    ///
    /// JavaScript makes one whenever it cuts a string in the middle of an emoji.
    #[must_use]
    pub fn lossy(&self) -> Self {
        let mut args = self.clone();
        args.document.set_lossy(true);
        args
    }

    /// Each argument, undecoded.
    pub fn iter(&self) -> ArgsIter<'_> {
        ArgsIter {
            list: &self.document,
            at: 0,
            remaining: self.len,
        }
    }

    /// The arguments in `range`, undecoded. As in JavaScript, the range is cut to fit.
    #[must_use]
    pub fn slice(&self, range: impl RangeBounds<usize>) -> Self {
        let end = match range.end_bound() {
            Bound::Included(last) => last.saturating_add(1).min(self.len),
            Bound::Excluded(end) => self.len.min(*end),
            Bound::Unbounded => self.len,
        };
        let start = match range.start_bound() {
            Bound::Included(start) => *start,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        if start >= end {
            return Self::default();
        }
        let len = end - start;
        let mut rest = self.iter();
        rest.pass(start);
        let from = rest.at;
        let mut document = if end == self.len {
            self.document.extract(from..self.document.bytes().len())
        } else if self.document.is_msgpack() {
            self.document.extract(from..rest.pass(len))
        } else {
            // It needs a closing bracket of its own, so it cannot share the buffer.
            let mut list = ListWriter::new(Encoding::JSON);
            list.copy(&self.document, from..rest.pass(len), len);
            list.finish().document
        };
        document.set_lossy(self.document.is_lossy());
        Self { document, len }
    }

    /// All but the first `count` arguments, undecoded.
    #[must_use]
    pub fn skip(&self, count: usize) -> Self {
        self.slice(count..)
    }

    /// Appends one argument, or changes nothing on failure.
    ///
    /// This copies the list's text, so collect [`Payload`]s to build a long list.
    pub fn push<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), EncodeError> {
        let mut list = ListWriter::new(self.document.encoding());
        list.extend(self)?;
        list.push(value)?;
        let is_lossy = self.document.is_lossy();
        *self = list.finish();
        self.document.set_lossy(is_lossy);
        Ok(())
    }

    /// The attachments of all arguments, in the order of their placeholders.
    #[inline]
    pub fn attachments(&self) -> &[Bytes] {
        self.document.attachments()
    }

    /// The bytes of text and attachments together, or of the MessagePack if it is kept in that
    /// [`Encoding`].
    #[inline]
    pub fn size(&self) -> usize {
        "[".len() + self.document.size()
    }

    /// The list as a JSON array, with a placeholder for each attachment.
    pub fn to_json(&self) -> String {
        ["[", self.in_json().document.text()].concat()
    }

    /// The list as one value: an array.
    pub fn to_payload(&self) -> Payload {
        let mut writer = Writer::new();
        writer.byte(b'[');
        let list = self.in_json().document;
        writer.copy(&list, 0..list.bytes().len());
        let mut document = writer.finish();
        document.set_lossy(self.document.is_lossy());
        Payload(document)
    }
}

impl Default for Args {
    fn default() -> Self {
        Self {
            document: Document::from_static("]"),
            len: 0,
        }
    }
}

/// Takes an array's elements as the arguments.
impl TryFrom<Payload> for Args {
    type Error = DecodeError;

    fn try_from(payload: Payload) -> Result<Self, DecodeError> {
        let mut document = payload.0.to_json();
        // The text is valid already. This pass counts the elements, and refuses other values.
        let unlimited = Limits::DEPTH_ONLY.max_depth(usize::MAX);
        let list = validate::list(document.bytes(), 0, &unlimited)?;
        document.set_start(document.start() + list.span.start);
        let len = list.len;
        Ok(Self { document, len })
    }
}

impl FromIterator<Payload> for Args {
    fn from_iter<I: IntoIterator<Item = Payload>>(payloads: I) -> Self {
        let mut list = ListWriter::new(Encoding::JSON);
        for Payload(document) in payloads {
            list.copy(&document, 0..document.bytes().len(), 1);
        }
        list.finish()
    }
}

impl PartialEq for Args {
    fn eq(&self, other: &Self) -> bool {
        self.in_json().document == other.in_json().document
    }
}

impl Eq for Args {}

impl fmt::Debug for Args {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{:?}", self.in_json().document)
    }
}

impl<'a> IntoIterator for &'a Args {
    type Item = Payload;
    type IntoIter = ArgsIter<'a>;

    fn into_iter(self) -> ArgsIter<'a> {
        self.iter()
    }
}

/// The iterator of [`Args::iter`].
#[derive(Clone, Debug)]
pub struct ArgsIter<'a> {
    list: &'a Document,
    at: usize,
    remaining: usize,
}

impl ArgsIter<'_> {
    /// Moves past `count` arguments, and returns where the last of them ends.
    fn pass(&mut self, count: usize) -> usize {
        let mut end = self.at;
        for _ in 0..count {
            end = self.list.value_end(self.at);
            self.at = self.list.next_element(end);
        }
        self.remaining -= count;
        end
    }
}

impl Iterator for ArgsIter<'_> {
    type Item = Payload;

    fn next(&mut self) -> Option<Payload> {
        let start = self.at;
        (self.remaining > 0).then(|| Payload(self.list.extract(start..self.pass(1))))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl ExactSizeIterator for ArgsIter<'_> {}

impl FusedIterator for ArgsIter<'_> {}

/// An argument list being written. Public only because [`IntoArgs`] mentions it.
#[derive(Debug)]
pub struct ListWriter {
    writer: Writer,
    len: usize,
}

impl ListWriter {
    #[inline]
    pub(crate) fn new(encoding: Encoding) -> Self {
        Self {
            writer: Writer::new_in(encoding),
            len: 0,
        }
    }

    /// Counts the `count` elements that are about to be written, and puts a comma before them.
    #[inline]
    fn begin(&mut self, count: usize) {
        if self.len > 0 && count > 0 && !self.writer.is_msgpack() {
            self.writer.byte(b',');
        }
        self.len += count;
    }

    #[inline]
    pub(crate) fn push<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), EncodeError> {
        self.begin(1);
        value.serialize(&mut self.writer)
    }

    /// Appends the `count` elements at `span` of `source` to a JSON list.
    fn copy(&mut self, source: &Document, span: Range<usize>, count: usize) {
        self.begin(count);
        self.writer.copy(source, span);
    }

    fn extend(&mut self, args: &Args) -> Result<(), EncodeError> {
        if self.writer.is_msgpack() {
            self.begin(args.len);
            return self.writer.copy_as_msgpack(&args.document);
        }
        let closing_bracket = usize::from(!args.document.is_msgpack());
        let end = args.document.bytes().len() - closing_bracket;
        self.copy(&args.document, 0..end, args.len);
        Ok(())
    }

    /// The bytes written so far.
    #[inline]
    pub(crate) fn written(&self) -> usize {
        self.writer.written()
    }

    #[inline(always)]
    pub(crate) fn finish(&mut self) -> Args {
        self.finish_without(0, 0)
    }

    /// The list after its first `count` elements. Their `bytes` stay in the buffer, before it.
    #[inline(always)]
    pub(crate) fn finish_without(&mut self, count: usize, bytes: usize) -> Args {
        if !self.writer.is_msgpack() {
            self.writer.byte(b']');
        }
        Args {
            document: self.writer.finish_without(bytes),
            len: self.len - count,
        }
    }
}

/// What can be sent as the arguments of an event or acknowledgement.
///
/// | Written | Sent |
/// |---|---|
/// | A reference: `&line`, `"hi"`, `&[1, 2]` | One argument |
/// | A tuple by value: `()`, `(1,)`, `("hi", &line)` | One argument for each of up to 12 items |
/// | [`Args`] or `&Args` | Those arguments, untouched |
///
/// ```
/// use socketio_parser::Args;
///
/// assert_eq!(Args::new(&[1, 2])?.to_json(), "[[1,2]]");
/// assert_eq!(Args::new((1, 2))?.to_json(), "[1,2]");
/// # Ok::<(), socketio_parser::EncodeError>(())
/// ```
///
/// To send a tuple as one argument, write `((1, 2),)`. `&(1, 2)` does the same, but Clippy takes
/// that borrow for needless.
///
/// Any other value is refused, since it could mean either:
///
/// ```compile_fail,E0277
/// socketio_parser::Args::new(vec![1, 2]);
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an argument list",
    label = "expected a reference, a tuple or `Args`",
    note = "for one argument, pass a reference to anything that is `Serialize`: `&value`",
    note = "for several, pass a tuple by value: `(a, b)`; for none, `()`"
)]
pub trait IntoArgs: Sized {
    /// Encodes the arguments.
    fn into_args(self) -> Result<Args, EncodeError>;

    /// Encodes the arguments in `encoding`, unless they are encoded already.
    #[doc(hidden)]
    fn into_args_in(self, _encoding: Encoding) -> Result<Args, EncodeError> {
        self.into_args()
    }

    /// Encodes the arguments after an event's name, in the same buffer.
    #[doc(hidden)]
    fn append_to(self, list: &mut ListWriter) -> Result<(), EncodeError> {
        list.extend(&self.into_args()?)
    }
}

#[inline]
fn write_list(args: impl IntoArgs, encoding: Encoding) -> Result<Args, EncodeError> {
    let mut list = ListWriter::new(encoding);
    args.append_to(&mut list)?;
    Ok(list.finish())
}

impl IntoArgs for Args {
    fn into_args(self) -> Result<Args, EncodeError> {
        Ok(self)
    }
}

impl IntoArgs for &Args {
    fn into_args(self) -> Result<Args, EncodeError> {
        Ok(self.clone())
    }
}

impl IntoArgs for () {
    fn into_args(self) -> Result<Args, EncodeError> {
        Ok(Args::default())
    }
}

impl<T: Serialize + ?Sized> IntoArgs for &T {
    #[inline]
    fn into_args(self) -> Result<Args, EncodeError> {
        write_list(self, Encoding::JSON)
    }

    #[inline]
    fn into_args_in(self, encoding: Encoding) -> Result<Args, EncodeError> {
        write_list(self, encoding)
    }

    #[inline]
    fn append_to(self, list: &mut ListWriter) -> Result<(), EncodeError> {
        list.push(self)
    }
}

macro_rules! tuples {
    () => {};
    ($head:ident $($tail:ident)*) => {
        impl<$head: Serialize, $($tail: Serialize),*> IntoArgs for ($head, $($tail,)*) {
            #[inline]
            fn into_args(self) -> Result<Args, EncodeError> {
                write_list(self, Encoding::JSON)
            }

            #[inline]
            fn into_args_in(self, encoding: Encoding) -> Result<Args, EncodeError> {
                write_list(self, encoding)
            }

            #[inline]
            #[allow(non_snake_case, reason = "each item is named after its type")]
            fn append_to(self, list: &mut ListWriter) -> Result<(), EncodeError> {
                let ($head, $($tail,)*) = &self;
                list.push($head)?;
                $(list.push($tail)?;)*
                Ok(())
            }
        }
        tuples!($($tail)*);
    };
}

tuples!(A B C D E F G H I J K L);
