//! From a [`Document`] to any serde type.
//!
//! All that is here is compiled again for each type that an application reads. So it only chooses
//! the visitor's method, and leaves the reading to [`Cursor`], which is compiled once.

use core::{iter, str::FromStr};

use bytes::Bytes;
use serde::de::{
    self, DeserializeSeed, Deserializer, Error as _, IntoDeserializer, Unexpected, Visitor,
    value::{BorrowedStrDeserializer, MapAccessDeserializer, MapDeserializer, SeqDeserializer},
};

use super::{
    cursor::Cursor,
    document::Document,
    key::Key,
    serializer::{SERDE_JSON_RAW, VERBATIM},
};
use crate::{
    binary,
    error::ArgError,
    json::{number::Number, whole},
    value::Value,
};

type Outcome<T> = Result<T, ArgError>;

pub(crate) struct Reader<'de> {
    cursor: Cursor<'de>,
}

impl<'de> Reader<'de> {
    #[inline]
    pub(crate) fn new(document: &'de Document) -> Self {
        let cursor = Cursor::new(document);
        Self { cursor }
    }

    /// Reads the next value as the argument at `index`, and moves past its comma.
    #[inline]
    pub(crate) fn argument<S: DeserializeSeed<'de>>(
        &mut self,
        index: usize,
        seed: S,
    ) -> Outcome<S::Value> {
        self.element(seed)
            .map_err(|error| error.locate(index, Some(self.cursor.offset_in_element(index))))
    }

    pub(crate) fn skip_arguments(&mut self, count: usize) {
        self.cursor.skip_elements(count);
    }

    #[inline(always)]
    fn element<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<S::Value> {
        let start = self.cursor.position();
        let value = seed.deserialize(&mut *self)?;
        self.cursor.finish_element(start);
        Ok(value)
    }

    /// Lets `visit` read the container that opens here, and checks that it read all of it.
    #[inline(always)]
    fn container<T>(&mut self, visit: impl FnOnce(Contents<'_, 'de>) -> Outcome<T>) -> Outcome<T> {
        let mut unread = self.cursor.open();
        let value = visit(Contents {
            reader: self,
            unread: &mut unread,
        })?;
        if !self.cursor.close(unread) {
            return Err(ArgError::custom("more elements than expected"));
        }
        Ok(value)
    }

    /// Reads a value that is not of the kind that the type asked for. Not inlined, so that the usual
    /// path stays small.
    #[inline(never)]
    fn otherwise<V: Visitor<'de>>(&mut self, visitor: V) -> Outcome<V::Value> {
        self.deserialize_any(visitor)
    }

    /// Hands the next value to a [`Payload`](crate::Payload), undecoded: MessagePack as bytes, and
    /// JSON as a list of its text and then its attachments.
    fn verbatim<V: Visitor<'de>>(&mut self, visitor: V) -> Outcome<V::Value> {
        let mut part = self.cursor.document().extract(self.cursor.skip());
        if part.is_msgpack() && !part.attachments().is_empty() {
            part = part.to_json();
        }
        let encoded = part.buffer.slice(part.start()..);
        if part.is_msgpack() {
            return Lent(&encoded).deserialize_any(visitor);
        }
        let pieces = iter::once(&encoded).chain(part.attachments());
        visitor.visit_seq(SeqDeserializer::new(pieces.map(Lent)))
    }

    /// serde_json's `RawValue` expects a map from its private name to the text.
    fn serde_json_raw<V: Visitor<'de>>(&mut self, visitor: V) -> Outcome<V::Value> {
        let Some(text) = self.cursor.json_text().map(BorrowedStrDeserializer::new) else {
            return Err(ArgError::invalid_type(Unexpected::Bytes(&[]), &visitor));
        };
        visitor.visit_map(MapDeserializer::new(iter::once((SERDE_JSON_RAW, text))))
    }
}

/// Whether `T` tells `1.0` from `1`, as the untyped values do.
///
/// Every other type gets `1.0` as an integer, which integers and floats both accept. Waiting for
/// `deserialize_i64` would not do: serde buffers a flattened or tagged field before it knows the
/// field's type.
fn keeps_floats<T>() -> bool {
    let id = typeid::of::<T>();
    id == typeid::of::<Value>()
        || id == typeid::of::<serde_json::Value>()
        || id == typeid::of::<serde_json::Number>()
}

/// Methods that try `$read` before `deserialize_any`. `$read` is quicker, and exact.
/// `deserialize_any` drops the sign of `-0.0`, rounds an `f32` twice, and has no integers beyond
/// 64 bits.
macro_rules! read_numbers {
    ($($($method:ident)+ => $visit:ident $read:expr;)*) => {$($(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
            match $read(&mut self.cursor) {
                Some(value) => visitor.$visit(value),
                None => self.otherwise(visitor),
            }
        }
    )+)*};
}

fn wide_integer<T: FromStr + TryFrom<u128> + TryFrom<i128>>(cursor: &mut Cursor<'_>) -> Option<T> {
    cursor.parse(|text| text.parse().ok().or_else(|| whole::parse(text)))
}

impl<'de> Deserializer<'de> for &mut Reader<'de> {
    type Error = ArgError;

    #[inline]
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        match self.cursor.peek() {
            b'"' => Key(self.cursor.string()?).deserialize_any(visitor),
            b'[' => self.container(|list| visitor.visit_seq(list)),
            b'{' => match self.cursor.attachment() {
                Some(bytes) => binary::lend(bytes, |slice| visitor.visit_borrowed_bytes(slice)),
                None => self.container(|map| visitor.visit_map(map)),
            },
            b'n' => {
                self.cursor.pass_literal("null");
                visitor.visit_unit()
            }
            first @ (b't' | b'f') => {
                let value = first == b't';
                self.cursor
                    .pass_literal(if value { "true" } else { "false" });
                visitor.visit_bool(value)
            }
            _ => match self.cursor.number(keeps_floats::<V::Value>()) {
                Some(Number::Unsigned(number)) => visitor.visit_u64(number),
                Some(Number::Signed(number)) => visitor.visit_i64(number),
                Some(Number::Float(number)) => visitor.visit_f64(number),
                None => Err(ArgError::custom("a `Serialize` wrote broken JSON")),
            },
        }
    }

    read_numbers! {
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 => visit_u64 Cursor::unsigned;
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 => visit_u64 Cursor::unsigned;
        deserialize_i128 => visit_i128 wide_integer;
        deserialize_u128 => visit_u128 wide_integer;
        deserialize_f32 => visit_f32 Cursor::f32;
        deserialize_f64 => visit_f64 Cursor::f64;
    }

    #[inline]
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        if self.cursor.peek() == b'"' {
            return Key(self.cursor.string()?).deserialize_any(visitor);
        }
        // `String` would take binary that happens to be UTF-8, and fail only now and then.
        match self.cursor.attachment() {
            Some(bytes) => Err(ArgError::invalid_type(Unexpected::Bytes(bytes), &visitor)),
            None => self.otherwise(visitor),
        }
    }

    #[inline]
    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        self.deserialize_str(visitor)
    }

    /// `Vec<u8>` asks for a list, and is given an attachment's bytes as one.
    #[inline]
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        match self.cursor.attachment() {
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
        if self.cursor.peek() == b'n' {
            self.cursor.pass_literal("null");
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
        match self.cursor.peek() {
            b'"' => Key(self.cursor.string()?).deserialize_enum(name, variants, visitor),
            b'{' if !self.cursor.is_at_attachment() => {
                self.container(|map| visitor.visit_enum(MapAccessDeserializer::new(map)))
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        self.cursor.skip();
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        bool char bytes byte_buf unit unit_struct tuple_struct map struct identifier
    }
}

/// The inside of an array or object.
struct Contents<'a, 'de> {
    reader: &'a mut Reader<'de>,
    /// The members that are left, in MessagePack.
    unread: &'a mut usize,
}

impl<'de> de::SeqAccess<'de> for Contents<'_, 'de> {
    type Error = ArgError;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<Option<S::Value>> {
        let starts_element = |byte| !matches!(byte, b']' | 0);
        if !self.reader.cursor.next_member(self.unread, starts_element) {
            return Ok(None);
        }
        self.reader.element(seed).map(Some)
    }
}

impl<'de> de::MapAccess<'de> for Contents<'_, 'de> {
    type Error = ArgError;

    #[inline(always)]
    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<Option<S::Value>> {
        let starts_key = |byte| byte == b'"';
        if !self.reader.cursor.next_member(self.unread, starts_key) {
            return Ok(None);
        }
        let key = self.reader.cursor.key()?;
        seed.deserialize(Key(key)).map(Some)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<S::Value> {
        self.reader.cursor.pass_colon();
        self.reader.element(seed)
    }
}

/// Deserialises as bytes that a [`Binary`](crate::Binary) can take without a copy.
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
