//! A place in a [`Document`], and the steps that read one token there in either encoding.
//!
//! The syntax was checked when the document was made, so no step checks it again. A `Serialize`
//! can still write broken text through serde_json's `RawValue`, so no step may panic on that.

use alloc::{borrow::Cow, string::String};
use core::ops::Range;

use bytes::Bytes;
use serde::de::Error as _;

use super::document::Document;
use crate::{
    error::ArgError,
    json::{
        number::{self, Number},
        string, walk,
    },
    msgpack::{
        self,
        token::{self, Token},
    },
};

/// Between values it rests on the first byte of the next.
pub(super) struct Cursor<'de> {
    document: &'de Document,
    /// Empty if the document is MessagePack.
    json: &'de str,
    /// `None` if the document is JSON.
    msgpack: Option<&'de [u8]>,
    at: usize,
}

impl<'de> Cursor<'de> {
    #[inline]
    pub(super) fn new(document: &'de Document) -> Self {
        let (json, msgpack) = match document.is_msgpack() {
            true => ("", Some(document.bytes())),
            false => (document.text(), None),
        };
        Self {
            document,
            json,
            msgpack,
            at: 0,
        }
    }

    pub(super) fn document(&self) -> &'de Document {
        self.document
    }

    #[inline(always)]
    fn msgpack(&self) -> Option<&'de [u8]> {
        self.msgpack.filter(|_| cfg!(feature = "msgpack"))
    }

    #[inline(always)]
    fn is_msgpack(&self) -> bool {
        self.msgpack().is_some()
    }

    #[inline(always)]
    pub(super) fn position(&self) -> usize {
        self.at
    }

    /// The next byte of a JSON document. `None` in MessagePack, so the bounds check that JSON needs
    /// anyway also tells the encodings apart.
    #[inline(always)]
    fn json_byte(&self) -> Option<u8> {
        self.json.as_bytes().get(self.at).copied()
    }

    /// The byte that the next value starts with in JSON, or 0 at the end. Any digit stands for a
    /// number, and `{` also for binary.
    #[inline(always)]
    pub(super) fn peek(&self) -> u8 {
        match self.json_byte() {
            Some(byte) => byte,
            None => (self.msgpack().and_then(|bytes| bytes.get(self.at)))
                .map_or(0, |&marker| token::first_json_byte(marker)),
        }
    }

    /// Takes the next token of a MessagePack document.
    #[inline(always)]
    fn token(&mut self) -> Token<'de> {
        let bytes = self.msgpack().unwrap_or_default();
        let mut rest = bytes.get(self.at..).unwrap_or_default();
        let token = token::take(&mut rest).unwrap_or(Token::Null);
        self.at = bytes.len() - rest.len();
        token
    }

    /// Moves past `null`, `true` or `false`.
    #[inline(always)]
    pub(super) fn pass_literal(&mut self, literal: &str) {
        self.at += if self.is_msgpack() { 1 } else { literal.len() };
    }

    /// Moves from the value that began at `start` to the next one, or to the closing bracket.
    #[inline(always)]
    pub(super) fn finish_element(&mut self, start: usize) {
        match self.json_byte() {
            Some(b',') => self.at = walk::skip_space(self.json.as_bytes(), self.at + 1),
            Some(b']' | b'}') => {}
            None if self.at != start => {}
            _ => self.finish_unusual_element(),
        }
    }

    /// Spaces follow the value, or else the cursor is still before it: a `Deserialize` may return
    /// a value without reading any.
    #[cold]
    fn finish_unusual_element(&mut self) {
        if self.peek() > b' ' {
            self.skip();
        }
        self.at = self.document.next_element(self.at);
    }

    /// Moves from the end of a key to its value.
    #[inline(always)]
    pub(super) fn pass_colon(&mut self) {
        let json = self.json.as_bytes();
        let colon = match self.json_byte() {
            Some(b':') => self.at,
            Some(_) => walk::skip_space(json, self.at),
            None => return,
        };
        self.at = walk::skip_space(json, colon + 1);
    }

    /// Moves past the next value, and returns its place.
    pub(super) fn skip(&mut self) -> Range<usize> {
        let start = self.at.min(self.document.bytes().len());
        self.at = self.document.value_end(start);
        start..self.at
    }

    pub(super) fn skip_elements(&mut self, count: usize) {
        for _ in 0..count {
            self.at = self.document.next_element(self.skip().end);
        }
    }

    /// Enters an array or object. Returns its number of members in MessagePack, and 0 in JSON.
    #[inline(always)]
    pub(super) fn open(&mut self) -> usize {
        if self.is_msgpack() {
            return self.open_msgpack();
        }
        self.at = walk::skip_space(self.json.as_bytes(), self.at + 1);
        0
    }

    fn open_msgpack(&mut self) -> usize {
        match self.token() {
            Token::Array(len) | Token::Map(len) => len,
            _ => 0,
        }
    }

    /// Whether the array or object has another member. `unread` starts as what `open` returned.
    #[inline(always)]
    pub(super) fn next_member(&self, unread: &mut usize, in_json: impl Fn(u8) -> bool) -> bool {
        match self.json_byte() {
            Some(byte) => in_json(byte),
            None => unread.checked_sub(1).map(|left| *unread = left).is_some(),
        }
    }

    /// Leaves an array or object, unless members are left in it.
    #[inline(always)]
    pub(super) fn close(&mut self, unread: usize) -> bool {
        if self.is_msgpack() {
            return unread == 0;
        }
        let is_at_end = matches!(self.peek(), b']' | b'}');
        self.at += usize::from(is_at_end);
        is_at_end
    }

    /// Takes the next value if it is binary.
    #[inline(always)]
    pub(super) fn attachment(&mut self) -> Option<&'de Bytes> {
        match self.document.attachments() {
            [] => None,
            _ => self.take_attachment(),
        }
    }

    pub(super) fn is_at_attachment(&self) -> bool {
        self.document.attachment_at(self.at).is_some()
    }

    fn take_attachment(&mut self) -> Option<&'de Bytes> {
        let (attachment, end) = self.document.attachment_at(self.at)?;
        self.at = end;
        Some(attachment)
    }

    /// Takes the key that is next.
    #[inline(always)]
    pub(super) fn key(&mut self) -> Result<Cow<'de, str>, ArgError> {
        match self.borrowed_key() {
            Some(text) => Ok(Cow::Borrowed(text)),
            None => self.escaped_string().map(Cow::Owned),
        }
    }

    fn borrowed_key(&mut self) -> Option<&'de str> {
        let Some(end) = string::short_key_end(self.json.as_bytes(), self.at) else {
            return self.borrowed_string();
        };
        let key = self.json.get(self.at + 1..end)?;
        self.at = end + 1;
        Some(key)
    }

    /// Takes the string that is next.
    #[inline(always)]
    pub(super) fn string(&mut self) -> Result<Cow<'de, str>, ArgError> {
        match self.borrowed_string() {
            Some(text) => Ok(Cow::Borrowed(text)),
            None => self.escaped_string().map(Cow::Owned),
        }
    }

    /// Takes the string that is next, unless it has escapes.
    #[inline(never)]
    fn borrowed_string(&mut self) -> Option<&'de str> {
        if let Some(bytes) = self.msgpack() {
            let mut rest = bytes.get(self.at..).unwrap_or_default();
            let text = token::take_string(&mut rest).unwrap_or_default();
            self.at = bytes.len() - rest.len();
            return Some(msgpack::utf8(text).unwrap_or_default());
        }
        let text = string::read_plain(self.json, self.at)?;
        self.at += text.len() + "\"\"".len();
        Some(text)
    }

    fn escaped_string(&mut self) -> Result<String, ArgError> {
        let string = string::read(self.json, self.at);
        if string.is_lossy && !self.document.is_lossy() {
            return Err(ArgError::custom("string holds a lone surrogate"));
        }
        self.at = string.end;
        Ok(string.text.into_owned())
    }

    /// Takes the next value if it is JSON digits alone, as most integers are.
    pub(super) fn unsigned(&mut self) -> Option<u64> {
        self.json_byte()?;
        let (number, end) = number::read_unsigned(self.json.as_bytes(), self.at)?;
        self.at = end;
        Some(number)
    }

    /// Takes the number that is next. A whole float becomes an integer, unless `keeps_floats`.
    pub(super) fn number(&mut self, keeps_floats: bool) -> Option<Number> {
        if self.is_msgpack() {
            return self.msgpack_number(keeps_floats);
        }
        let (number, end) = number::read(self.json, self.at, keeps_floats)?;
        self.at = end;
        Some(number)
    }

    #[inline(never)]
    fn msgpack_number(&mut self, keeps_floats: bool) -> Option<Number> {
        match self.token() {
            Token::Unsigned(number) => Some(Number::Unsigned(number)),
            Token::Signed(number) => Number::integer(number.into()),
            Token::Float(number) if keeps_floats => Some(Number::Float(number)),
            Token::Float(number) => Some(number as i128)
                .filter(|whole| *whole as f64 == number)
                .and_then(Number::integer)
                .or(Some(Number::Float(number))),
            _ => None,
        }
    }

    /// Takes the next value if it is a number.
    pub(super) fn f64(&mut self) -> Option<f64> {
        if self.is_msgpack() {
            return self.msgpack_f64();
        }
        let (number, end) = number::read_f64(self.json, self.at)?;
        self.at = end;
        Some(number)
    }

    #[inline(never)]
    fn msgpack_f64(&mut self) -> Option<f64> {
        let start = self.at;
        match self.token() {
            Token::Unsigned(number) => Some(number as f64),
            Token::Signed(number) => Some(number as f64),
            Token::Float(number) => Some(number),
            _ => {
                self.at = start;
                None
            }
        }
    }

    /// Takes the next value if it is a number. Text is parsed straight to `f32`, since going
    /// through an `f64` would round twice.
    pub(super) fn f32(&mut self) -> Option<f32> {
        match self.is_msgpack() {
            true => self.msgpack_f64().map(|number| number as f32),
            false => self.parse(|text| text.parse().ok()),
        }
    }

    /// Takes the next value if it is a scalar whose JSON `parse` accepts.
    pub(super) fn parse<T>(&mut self, parse: impl FnOnce(&str) -> Option<T>) -> Option<T> {
        self.continue_in_json();
        let end = walk::scalar_end(self.json.as_bytes(), self.at);
        let value = parse(self.json.get(self.at..end)?)?;
        self.at = end;
        Some(value)
    }

    /// Takes the next value as JSON text, unless it holds an attachment.
    pub(super) fn json_text(&mut self) -> Option<&'de str> {
        self.continue_in_json();
        let span = self.skip();
        let has_attachment = self.document.attachments_in(span.clone()).next().is_some();
        (!has_attachment).then(|| self.json.get(span).unwrap_or_default())
    }

    /// Moves from a MessagePack document to the same value in its JSON, for the few types that
    /// need text. The rest of the document is then read there, so this happens once at most.
    fn continue_in_json(&mut self) {
        if self.is_msgpack() {
            *self = self.in_json();
            self.at = walk::token_start(self.json.as_bytes(), self.at);
        }
    }

    /// A cursor in the document's JSON, at the end of the last token that this one has read.
    fn in_json(&self) -> Self {
        let mut cursor = Self::new(self.document.json());
        let Some(bytes) = self.msgpack() else {
            cursor.at = self.at;
            return cursor;
        };
        // Each MessagePack token became one JSON token, not counting `,`, `:`, `]` and `}`.
        let (mut read, json) = (
            bytes.get(..self.at).unwrap_or(bytes),
            cursor.json.as_bytes(),
        );
        while let Some(token) = token::take_any(&mut read) {
            let start = walk::token_start(json, cursor.at);
            cursor.at = match token {
                Token::Array(_) | Token::Map(_) => start + 1,
                _ => walk::value_end(json, start),
            };
        }
        cursor
    }

    /// How many bytes of JSON have been read of the list's element at `index`.
    #[cold]
    pub(super) fn offset_in_element(&self, index: usize) -> usize {
        let here = self.in_json();
        let mut start = Self { at: 0, ..here };
        start.skip_elements(index);
        here.at.saturating_sub(start.at)
    }
}
