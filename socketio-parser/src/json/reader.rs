//! From a [`Document`] to any serde type. The syntax was checked before, so nothing here does.

use alloc::{borrow::Cow, string::String};
use core::{iter, ops::Range, str::FromStr};

use bytes::Bytes;
use serde::de::{
    self, DeserializeSeed, Deserializer, Error as _, IntoDeserializer, Unexpected, Visitor,
    value::{BorrowedStrDeserializer, MapAccessDeserializer, MapDeserializer, SeqDeserializer},
};

use super::{
    document::{Document, Surrogates},
    key::Key,
    serializer::{SERDE_JSON_RAW, VERBATIM},
    string, walk, whole, writer,
};
use crate::{binary, error::ArgError, value::Value};

type Outcome<T> = Result<T, ArgError>;

/// A place in a document. Between values it rests on the first byte of the next.
pub(crate) struct Reader<'de> {
    document: &'de Document,
    text: &'de str,
    at: usize,
}

impl<'de> Reader<'de> {
    #[inline]
    pub(crate) fn new(document: &'de Document) -> Self {
        Self {
            document,
            text: document.text(),
            at: 0,
        }
    }

    /// Reads the next value as the argument at `index`, and moves past its comma.
    #[inline]
    pub(crate) fn argument<S: DeserializeSeed<'de>>(
        &mut self,
        index: usize,
        seed: S,
    ) -> Outcome<S::Value> {
        let start = self.at;
        self.element(seed)
            .map_err(|error| error.locate(index, Some(self.at.saturating_sub(start))))
    }

    pub(crate) fn skip_arguments(&mut self, count: usize) {
        for _ in 0..count {
            self.skip();
            self.pass_comma();
        }
    }

    #[inline(always)]
    fn element<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<S::Value> {
        let start = self.at;
        let value = seed.deserialize(&mut *self)?;
        // A type may make itself up without looking at its input.
        if self.at == start {
            self.skip();
        }
        self.pass_comma();
        Ok(value)
    }

    #[inline(always)]
    fn peek(&self) -> u8 {
        walk::byte(self.text.as_bytes(), self.at)
    }

    #[inline(always)]
    fn pass_comma(&mut self) {
        self.at = walk::next_element(self.text.as_bytes(), self.at);
    }

    /// Moves past a bracket or colon, and the spaces after it.
    #[inline(always)]
    fn pass_punctuation(&mut self) {
        self.at = walk::skip_space(self.text.as_bytes(), self.at + 1);
    }

    fn skip(&mut self) -> Range<usize> {
        let start = self.at.min(self.text.len());
        self.at = walk::value_end(self.text.as_bytes(), start);
        start..self.at
    }

    #[inline(always)]
    fn attachment(&mut self) -> Option<&'de Bytes> {
        let (attachment, end) = self.document.attachment_at(self.at)?;
        self.at = end;
        Some(attachment)
    }

    #[inline(always)]
    fn string(&mut self) -> Outcome<Cow<'de, str>> {
        match string::read_plain(self.text, self.at) {
            Some(text) => {
                self.at += text.len() + "\"\"".len();
                Ok(Cow::Borrowed(text))
            }
            None => self.escaped_string().map(Cow::Owned),
        }
    }

    fn escaped_string(&mut self) -> Outcome<String> {
        let string = string::read(self.text, self.at);
        if string.is_lossy && self.document.surrogates == Surrogates::Fail {
            return Err(ArgError::custom("string holds a lone surrogate"));
        }
        self.at = string.end;
        Ok(string.text.into_owned())
    }

    #[inline]
    fn number<V: Visitor<'de>>(&mut self, visitor: V) -> Outcome<V::Value> {
        let text = self.text.as_bytes();
        let (mut end, mut value) = (self.at, 0_u64);
        let after = loop {
            let byte = walk::byte(text, end);
            if !byte.is_ascii_digit() {
                break byte;
            }
            value = value.wrapping_mul(10).wrapping_add((byte - b'0').into());
            end += 1;
        };
        // Nineteen digits cannot overflow.
        if matches!(end - self.at, 1..=19) && !matches!(after, b'.' | b'e' | b'E') {
            self.at = end;
            return visitor.visit_u64(value);
        }
        self.other_number(visitor)
    }

    /// Reads a number that has a sign, a fraction, an exponent or many digits.
    #[inline(never)]
    fn other_number<V: Visitor<'de>>(&mut self, visitor: V) -> Outcome<V::Value> {
        let text = self.text.get(self.skip()).unwrap_or_default();
        let whole = || whole::parse::<i128>(text).filter(|_| !keeps_floats::<V::Value>());
        let integer = text.parse::<i128>().ok().or_else(whole);
        match integer.map(|value| (value.try_into(), value.try_into())) {
            Some((Ok(value), _)) => visitor.visit_u64(value),
            Some((_, Ok(value))) => visitor.visit_i64(value),
            _ => match text.parse() {
                Ok(value) => visitor.visit_f64(value),
                Err(_) => Err(ArgError::custom("a `Serialize` wrote broken JSON")),
            },
        }
    }

    /// Takes the next value if it is a number that `T` holds.
    fn parse<T: FromStr>(&mut self) -> Option<T> {
        self.parse_with(|text| text.parse().ok())
    }

    fn parse_with<T>(&mut self, parse: impl FnOnce(&str) -> Option<T>) -> Option<T> {
        let end = walk::scalar_end(self.text.as_bytes(), self.at);
        let value = parse(self.text.get(self.at..end)?)?;
        self.at = end;
        Some(value)
    }

    /// Lets `visit` read the container that opens here, and checks that it read all of it.
    #[inline(always)]
    fn container<T>(&mut self, visit: impl FnOnce(Contents<'_, 'de>) -> Outcome<T>) -> Outcome<T> {
        self.pass_punctuation();
        let value = visit(Contents(self))?;
        if !matches!(self.peek(), b']' | b'}') {
            return Err(ArgError::custom("more elements than expected"));
        }
        self.at += 1;
        Ok(value)
    }

    /// Hands over the next value undecoded, as a list of its text and then its attachments.
    fn verbatim<V: Visitor<'de>>(&mut self, visitor: V) -> Outcome<V::Value> {
        let part = writer::extract(self.document, self.skip());
        let text = part.buffer.slice(part.start..);
        let pieces = iter::once(&text).chain(part.attachments());
        visitor.visit_seq(SeqDeserializer::new(pieces.map(Lent)))
    }

    fn serde_json_raw<V: Visitor<'de>>(&mut self, visitor: V) -> Outcome<V::Value> {
        let span = self.skip();
        if self.document.attachments_in(span.clone()).next().is_some() {
            return Err(ArgError::invalid_type(Unexpected::Bytes(&[]), &visitor));
        }
        let text = BorrowedStrDeserializer::new(self.text.get(span).unwrap_or_default());
        visitor.visit_map(MapDeserializer::new(iter::once((SERDE_JSON_RAW, text))))
    }
}

/// Whether `T` holds any number as it came. Every other type gets `1.0` as an integer, which
/// integers and floats both accept: serde buffers a flattened or tagged field before it knows
/// the field's type.
fn keeps_floats<T>() -> bool {
    let id = typeid::of::<T>();
    id == typeid::of::<Value>()
        || id == typeid::of::<serde_json::Value>()
        || id == typeid::of::<serde_json::Number>()
}

/// Types that `deserialize_any` would round through a 64-bit one.
macro_rules! parse_exactly {
    ($($method:ident $visit:ident $($otherwise:path)?;)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
            match self.parse()$(.or_else(|| self.parse_with($otherwise)))? {
                Some(value) => visitor.$visit(value),
                None => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for &mut Reader<'de> {
    type Error = ArgError;

    #[inline]
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        match self.peek() {
            b'"' => Key(self.string()?).deserialize_any(visitor),
            b'[' => self.container(|list| visitor.visit_seq(list)),
            b'{' => match self.attachment() {
                Some(bytes) => binary::lend(bytes, |slice| visitor.visit_borrowed_bytes(slice)),
                None => self.container(|map| visitor.visit_map(map)),
            },
            b'n' => {
                self.at += "null".len();
                visitor.visit_unit()
            }
            b't' => {
                self.at += "true".len();
                visitor.visit_bool(true)
            }
            b'f' => {
                self.at += "false".len();
                visitor.visit_bool(false)
            }
            _ => self.number(visitor),
        }
    }

    parse_exactly! {
        deserialize_i128 visit_i128 whole::parse;
        deserialize_u128 visit_u128 whole::parse;
        deserialize_f32 visit_f32;
        deserialize_f64 visit_f64;
    }

    #[inline]
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        if self.peek() == b'"' {
            return Key(self.string()?).deserialize_any(visitor);
        }
        // `String` would take binary that happens to be UTF-8, and fail only now and then.
        match self.attachment() {
            Some(bytes) => Err(ArgError::invalid_type(Unexpected::Bytes(bytes), &visitor)),
            None => self.deserialize_any(visitor),
        }
    }

    #[inline]
    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        self.deserialize_str(visitor)
    }

    /// `Vec<u8>` asks for a list, and is given an attachment's bytes as one.
    #[inline]
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        match self.attachment() {
            Some(bytes) => SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor),
            None => self.deserialize_any(visitor),
        }
    }

    #[inline]
    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Outcome<V::Value> {
        self.deserialize_seq(visitor)
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        if self.peek() == b'n' {
            self.at += "null".len();
            return visitor.visit_none();
        }
        visitor.visit_some(self)
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Outcome<V::Value> {
        match name {
            VERBATIM => self.verbatim(visitor),
            SERDE_JSON_RAW => self.serde_json_raw(visitor),
            _ => visitor.visit_newtype_struct(self),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Outcome<V::Value> {
        match self.peek() {
            b'"' => Key(self.string()?).deserialize_enum(name, variants, visitor),
            b'{' if self.document.attachment_at(self.at).is_none() => {
                self.container(|map| visitor.visit_enum(MapAccessDeserializer::new(map)))
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        self.skip();
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 char bytes byte_buf unit unit_struct tuple_struct map
        struct identifier
    }
}

/// The inside of an array or object.
struct Contents<'a, 'de>(&'a mut Reader<'de>);

impl<'de> de::SeqAccess<'de> for Contents<'_, 'de> {
    type Error = ArgError;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<Option<S::Value>> {
        if matches!(self.0.peek(), b']' | 0) {
            return Ok(None);
        }
        self.0.element(seed).map(Some)
    }
}

impl<'de> de::MapAccess<'de> for Contents<'_, 'de> {
    type Error = ArgError;

    #[inline(always)]
    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<Option<S::Value>> {
        if self.0.peek() != b'"' {
            return Ok(None);
        }
        let key = self.0.string()?;
        seed.deserialize(Key(key)).map(Some)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<S::Value> {
        self.0.at = walk::skip_space(self.0.text.as_bytes(), self.0.at);
        self.0.pass_punctuation();
        self.0.element(seed)
    }
}

/// Binary that a [`Binary`](crate::Binary) can share.
struct Lent<'a>(&'a Bytes);

impl<'de> Deserializer<'de> for Lent<'_> {
    type Error = ArgError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        binary::lend(self.0, |slice| visitor.visit_bytes(slice))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier
        ignored_any
    }
}

impl IntoDeserializer<'_, ArgError> for Lent<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
