//! From any serde type to JSON, with binary set aside as attachments.

use serde::ser::{self, Serialize};

use super::{string, walk, writer::Writer};
use crate::{binary, error::EncodeError};

/// Names a tuple struct whose strings are pieces of JSON, to be joined as they are.
pub(crate) const VERBATIM: &str = "$socketio_parser::Verbatim";
/// How serde_json passes its `RawValue`.
pub(crate) const SERDE_JSON_RAW: &str = "$serde_json::private::RawValue";
/// How serde_json passes a number, once any crate turns on its `arbitrary_precision`.
const SERDE_JSON_NUMBER: &str = "$serde_json::private::Number";

type Outcome<T = ()> = Result<T, EncodeError>;

/// An array or object being written.
pub(crate) struct Compound<'a> {
    writer: &'a mut Writer,
    is_first: bool,
    /// Empty if the contents are verbatim.
    closing: &'static [u8],
}

impl Writer {
    #[inline]
    fn open(&mut self, opening: &[u8], closing: &'static [u8]) -> Outcome<Compound<'_>> {
        self.raw(opening);
        Ok(Compound {
            writer: self,
            is_first: true,
            closing,
        })
    }

    fn open_verbatim(&mut self) -> Outcome<Compound<'_>> {
        self.is_verbatim = true;
        self.open(b"", b"")
    }

    fn open_variant(&mut self, name: &str) {
        self.byte(b'{');
        self.string(name);
        self.byte(b':');
    }
}

macro_rules! serialize_with {
    ($write:ident: $($method:ident($type:ty))*) => {$(
        #[inline]
        fn $method(self, number: $type) -> Outcome {
            self.$write(number);
            Ok(())
        }
    )*};
}

impl<'a> ser::Serializer for &'a mut Writer {
    type Ok = ();
    type Error = EncodeError;
    type SerializeSeq = Compound<'a>;
    type SerializeTuple = Compound<'a>;
    type SerializeTupleStruct = Compound<'a>;
    type SerializeTupleVariant = Compound<'a>;
    type SerializeMap = Compound<'a>;
    type SerializeStruct = Compound<'a>;
    type SerializeStructVariant = Compound<'a>;

    serialize_with!(integer: serialize_i8(i8) serialize_i16(i16) serialize_i32(i32)
        serialize_i64(i64) serialize_i128(i128) serialize_u8(u8) serialize_u16(u16)
        serialize_u32(u32) serialize_u64(u64) serialize_u128(u128));
    serialize_with!(float: serialize_f32(f32) serialize_f64(f64));

    #[inline]
    fn serialize_bool(self, value: bool) -> Outcome {
        self.raw(if value { b"true" } else { b"false" });
        Ok(())
    }

    fn serialize_char(self, character: char) -> Outcome {
        self.serialize_str(character.encode_utf8(&mut [0; 4]))
    }

    #[inline(always)]
    fn serialize_str(self, text: &str) -> Outcome {
        if self.is_verbatim {
            self.raw(text.as_bytes());
        } else {
            self.string(text);
        }
        Ok(())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Outcome {
        self.attach(binary::share(bytes));
        Ok(())
    }

    #[inline]
    fn serialize_none(self) -> Outcome {
        self.serialize_unit()
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Outcome {
        value.serialize(self)
    }

    #[inline]
    fn serialize_unit(self) -> Outcome {
        self.raw(b"null");
        Ok(())
    }

    fn serialize_unit_struct(self, _: &'static str) -> Outcome {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Outcome {
        self.serialize_str(variant)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Outcome {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Outcome {
        self.open_variant(variant);
        value.serialize(&mut *self)?;
        self.byte(b'}');
        Ok(())
    }

    #[inline]
    fn serialize_seq(self, _: Option<usize>) -> Outcome<Compound<'a>> {
        self.open(b"[", b"]")
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> Outcome<Compound<'a>> {
        self.open(b"[", b"]")
    }

    #[inline]
    fn serialize_tuple_struct(self, name: &'static str, _: usize) -> Outcome<Compound<'a>> {
        match name {
            VERBATIM => self.open_verbatim(),
            _ => self.open(b"[", b"]"),
        }
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Outcome<Compound<'a>> {
        self.open_variant(variant);
        self.open(b"[", b"]}")
    }

    #[inline]
    fn serialize_map(self, _: Option<usize>) -> Outcome<Compound<'a>> {
        self.open(b"{", b"}")
    }

    #[inline(always)]
    fn serialize_struct(self, name: &'static str, _: usize) -> Outcome<Compound<'a>> {
        match name {
            SERDE_JSON_RAW | SERDE_JSON_NUMBER => self.open_verbatim(),
            _ => self.open(b"{", b"}"),
        }
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Outcome<Compound<'a>> {
        self.open_variant(variant);
        self.open(b"{", b"}}")
    }
}

impl Compound<'_> {
    #[inline(always)]
    fn element<T: Serialize + ?Sized>(&mut self, value: &T) -> Outcome {
        self.separate();
        value.serialize(&mut *self.writer)
    }

    #[inline(always)]
    fn field<T: Serialize + ?Sized>(&mut self, name: &'static str, value: &T) -> Outcome {
        if !self.closing.is_empty() {
            let is_first = core::mem::take(&mut self.is_first);
            string::write_field_name(&mut self.writer.out, name, is_first);
        }
        value.serialize(&mut *self.writer)
    }

    #[inline(always)]
    fn separate(&mut self) {
        if !self.is_first && !self.closing.is_empty() {
            self.writer.byte(b',');
        }
        self.is_first = false;
    }

    #[inline(always)]
    fn close(self) -> Outcome {
        self.writer.is_verbatim = false;
        self.writer.raw(self.closing);
        Ok(())
    }
}

macro_rules! compound {
    ($($trait:ident::$method:ident($($name:ident)?) => $write:ident;)*) => {$(
        impl ser::$trait for Compound<'_> {
            type Ok = ();
            type Error = EncodeError;

            #[inline(always)]
            fn $method<T: Serialize + ?Sized>(
                &mut self,
                $($name: &'static str,)?
                value: &T,
            ) -> Outcome {
                self.$write($($name,)? value)
            }

            #[inline(always)]
            fn end(self) -> Outcome {
                self.close()
            }
        }
    )*};
}

compound! {
    SerializeSeq::serialize_element() => element;
    SerializeTuple::serialize_element() => element;
    SerializeTupleStruct::serialize_field() => element;
    SerializeTupleVariant::serialize_field() => element;
    SerializeStruct::serialize_field(name) => field;
    SerializeStructVariant::serialize_field(name) => field;
}

impl ser::SerializeMap for Compound<'_> {
    type Ok = ();
    type Error = EncodeError;

    /// Writes the key like any value, then quotes it if it turned out a number or a boolean.
    #[inline]
    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Outcome {
        self.separate();
        let start = self.writer.out.len();
        key.serialize(&mut *self.writer)?;
        match walk::byte(&self.writer.out, start) {
            b'"' => {}
            b'-' | b'0'..=b'9' | b't' | b'f' => {
                self.writer.out.insert(start, b'"');
                self.writer.byte(b'"');
            }
            _ => return Err(EncodeError::InvalidKey),
        }
        self.writer.byte(b':');
        Ok(())
    }

    #[inline]
    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Outcome {
        value.serialize(&mut *self.writer)
    }

    #[inline]
    fn end(self) -> Outcome {
        self.close()
    }
}
