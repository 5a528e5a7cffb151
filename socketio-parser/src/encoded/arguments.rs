//! An argument list read as JavaScript calls a function: extra arguments are ignored, and missing
//! ones are undefined.

use serde::de::{self, DeserializeSeed, Deserializer, Error as _, Visitor};

use super::{document::Document, reader::Reader};
use crate::error::ArgError;

type Outcome<T> = Result<T, ArgError>;

pub(crate) struct Arguments<'de> {
    reader: Reader<'de>,
    /// The index of the argument to read next.
    next: usize,
    /// How many arguments the list has.
    sent: usize,
    /// How many the Rust type takes. Those from `sent` on are read from [`Missing`].
    wanted: usize,
}

impl<'de> Arguments<'de> {
    #[inline]
    pub(crate) fn new(list: &'de Document, len: usize) -> Self {
        Self {
            reader: Reader::new(list),
            next: 0,
            sent: len,
            wanted: len,
        }
    }

    /// Moves from the first argument to the one at `index`.
    #[inline]
    pub(crate) fn starting_at(mut self, index: usize) -> Self {
        self.reader.skip_arguments(index.min(self.sent));
        self.next = index;
        self
    }

    #[inline]
    pub(crate) fn read<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<S::Value> {
        let index = self.next;
        self.next = index.saturating_add(1);
        if index < self.sent {
            self.reader.argument(index, seed)
        } else {
            seed.deserialize(Missing)
                .map_err(|error| error.locate(index, None))
        }
    }
}

impl<'de> de::SeqAccess<'de> for Arguments<'de> {
    type Error = ArgError;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<Option<S::Value>> {
        if self.next >= self.wanted {
            return Ok(None);
        }
        self.read(seed).map(Some)
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.wanted.saturating_sub(self.next))
    }
}

/// The methods that [`Arguments`] and [`Missing`] share: a newtype reads as what it wraps, and a unit
/// type accepts anything.
macro_rules! transparent_structs {
    () => {
        fn deserialize_newtype_struct<V: Visitor<'de>>(
            self,
            _: &'static str,
            visitor: V,
        ) -> Outcome<V::Value> {
            visitor.visit_newtype_struct(self)
        }

        fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
            visitor.visit_unit()
        }

        fn deserialize_unit_struct<V: Visitor<'de>>(
            self,
            _: &'static str,
            visitor: V,
        ) -> Outcome<V::Value> {
            visitor.visit_unit()
        }
    };
}

impl<'de> Deserializer<'de> for Arguments<'de> {
    type Error = ArgError;

    #[inline]
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        visitor.visit_seq(self)
    }

    #[inline]
    fn deserialize_tuple<V: Visitor<'de>>(mut self, len: usize, visitor: V) -> Outcome<V::Value> {
        self.wanted = len;
        visitor.visit_seq(self)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        len: usize,
        visitor: V,
    ) -> Outcome<V::Value> {
        self.deserialize_tuple(len, visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        match self.sent {
            0 => visitor.visit_none(),
            _ => visitor.visit_some(self),
        }
    }

    transparent_structs!();

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf seq map
        struct enum identifier ignored_any
    }
}

/// An argument that was not sent. It suits the types that `null` suits.
struct Missing;

impl<'de> Deserializer<'de> for Missing {
    type Error = ArgError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        // `visit_unit` consumes the visitor, and its own error would speak of a `null` that nobody
        // sent.
        let expected = alloc::format!("expected {}", &visitor as &dyn de::Expected);
        visitor
            .visit_unit::<ArgError>()
            .map_err(|_| ArgError::custom(expected))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        visitor.visit_none()
    }

    transparent_structs!();

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf seq
        tuple tuple_struct map struct enum identifier ignored_any
    }
}
