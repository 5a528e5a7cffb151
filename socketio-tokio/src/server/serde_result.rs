//! Finds out whether a `Serialize` value is a `Result`.
//!
//! `Result<T, String>` is itself `Serialize`, so no trait bound can tell it from a plain value, and
//! serde would send its error as `{"Err": …}`. But serde serialises a `Result` by calling
//! `serialize_newtype_variant` with the name `"Result"`, which a `Serializer` can recognise.

use std::fmt;

use serde::ser::{self, Impossible, Serialize, Serializer};
use socketio::parser::{EncodeError, Encoding};
use socketio::{Args, Payload};

pub(super) enum Variant {
    Ok(Result<Args, EncodeError>),
    Err(Result<Payload, EncodeError>),
}

/// The encoded contents of `value` if it is a `Result`, and `None` for any other type.
pub(super) fn split(value: &impl Serialize, encoding: Encoding) -> Option<Variant> {
    value.serialize(Probe(encoding)).ok()
}

/// A serializer that accepts only a `Result`, and fails at the first call for anything else.
struct Probe(Encoding);

#[derive(Debug, thiserror::Error)]
#[error("not a `Result`")]
struct Other;

impl ser::Error for Other {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self
    }
}

type Never = Impossible<Variant, Other>;

macro_rules! other {
    ($($method:ident($($argument:ty),*) -> $output:ty;)*) => {$(
        fn $method(self, $(_: $argument),*) -> Result<$output, Other> {
            Err(Other)
        }
    )*};
}

impl Serializer for Probe {
    type Ok = Variant;
    type Error = Other;
    type SerializeSeq = Never;
    type SerializeTuple = Never;
    type SerializeTupleStruct = Never;
    type SerializeTupleVariant = Never;
    type SerializeMap = Never;
    type SerializeStruct = Never;
    type SerializeStructVariant = Never;

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Result<Variant, Other> {
        match (name, variant) {
            ("Result", "Ok") => Ok(Variant::Ok(Args::new_in((value,), self.0))),
            ("Result", "Err") => Ok(Variant::Err(Payload::new(value))),
            _ => Err(Other),
        }
    }

    fn serialize_some<T: Serialize + ?Sized>(self, _: &T) -> Result<Variant, Other> {
        Err(Other)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: &T,
    ) -> Result<Variant, Other> {
        Err(Other)
    }

    // The default would format the value, only for that to be thrown away.
    fn collect_str<T: fmt::Display + ?Sized>(self, _: &T) -> Result<Variant, Other> {
        Err(Other)
    }

    other! {
        serialize_bool(bool) -> Variant;
        serialize_i8(i8) -> Variant;
        serialize_i16(i16) -> Variant;
        serialize_i32(i32) -> Variant;
        serialize_i64(i64) -> Variant;
        serialize_u8(u8) -> Variant;
        serialize_u16(u16) -> Variant;
        serialize_u32(u32) -> Variant;
        serialize_u64(u64) -> Variant;
        serialize_f32(f32) -> Variant;
        serialize_f64(f64) -> Variant;
        serialize_char(char) -> Variant;
        serialize_str(&str) -> Variant;
        serialize_bytes(&[u8]) -> Variant;
        serialize_none() -> Variant;
        serialize_unit() -> Variant;
        serialize_unit_struct(&'static str) -> Variant;
        serialize_unit_variant(&'static str, u32, &'static str) -> Variant;
        serialize_seq(Option<usize>) -> Never;
        serialize_tuple(usize) -> Never;
        serialize_tuple_struct(&'static str, usize) -> Never;
        serialize_tuple_variant(&'static str, u32, &'static str, usize) -> Never;
        serialize_map(Option<usize>) -> Never;
        serialize_struct(&'static str, usize) -> Never;
        serialize_struct_variant(&'static str, u32, &'static str, usize) -> Never;
    }
}
