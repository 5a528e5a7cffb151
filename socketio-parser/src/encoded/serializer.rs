//! From any serde type to JSON with binary set aside as attachments, or to MessagePack.
//!
//! The MessagePack is what transcoding the JSON would give. For the rare values where that takes
//! more than a marker, the JSON is written and transcoded on the spot.

use serde::ser::{self, Serialize};

use super::writer::Writer;
use crate::{
    binary,
    codec::Encoding,
    error::EncodeError,
    json::{number, string, walk},
    msgpack::{
        read,
        write::{self, ARRAY, Head, MAP, Markers},
    },
};

/// Names a tuple struct whose strings are pieces of JSON, to be joined as they are.
pub(crate) const VERBATIM: &str = "$socketio_parser::Verbatim";
/// Names a newtype struct whose bytes are one value in plain MessagePack, with no binary in it.
pub(crate) const VERBATIM_MSGPACK: &str = "$socketio_parser::VerbatimMsgpack";
/// How serde_json passes its `RawValue`.
pub(crate) const SERDE_JSON_RAW: &str = "$serde_json::private::RawValue";
/// How serde_json passes a number, once any crate turns on its `arbitrary_precision`.
const SERDE_JSON_NUMBER: &str = "$serde_json::private::Number";

type Outcome<T = ()> = Result<T, EncodeError>;

/// An array or object being written.
pub(crate) struct Compound<'a> {
    writer: &'a mut Writer,
    /// The members written so far.
    len: usize,
    /// What ends it in JSON. Empty if the contents are verbatim.
    closing: &'static [u8],
    /// Set in a MessagePack document.
    head: Option<Head>,
}

impl Writer {
    #[inline(always)]
    fn open_array(&mut self, len: Option<usize>, closing: &'static [u8]) -> Outcome<Compound<'_>> {
        self.open(b'[', &ARRAY, len, closing)
    }

    #[inline(always)]
    fn open_map(&mut self, len: Option<usize>, closing: &'static [u8]) -> Outcome<Compound<'_>> {
        self.open(b'{', &MAP, len, closing)
    }

    #[inline(always)]
    fn open(
        &mut self,
        bracket: u8,
        markers: &'static Markers,
        len: Option<usize>,
        closing: &'static [u8],
    ) -> Outcome<Compound<'_>> {
        let head = if self.is_msgpack() {
            Some(Head::write(&mut self.out, markers, len.unwrap_or(0)))
        } else {
            self.byte(bracket);
            None
        };
        Ok(Compound {
            writer: self,
            len: 0,
            closing,
            head,
        })
    }

    fn open_verbatim(&mut self) -> Outcome<Compound<'_>> {
        let head = self.is_msgpack().then(|| Head::absent(&self.out));
        (self.encoding, self.verbatim) = (Encoding::JSON, Some(Encoding::JSON));
        Ok(Compound {
            writer: self,
            len: 0,
            closing: b"",
            head,
        })
    }

    /// Begins `{"name":`.
    fn open_variant(&mut self, name: &str) -> Outcome {
        if self.is_msgpack() {
            MAP.head(&mut self.out, 1)?;
            return write::text(&mut self.out, name);
        }
        self.byte(b'{');
        self.string(name);
        self.byte(b':');
        Ok(())
    }

    #[inline(never)]
    fn any_string(&mut self, text: &str) -> Outcome {
        match (self.is_msgpack(), self.verbatim) {
            (true, _) => write::text(&mut self.out, text)?,
            (false, Some(_)) => self.raw(text.as_bytes()),
            (false, None) => string::write_long(&mut self.out, text.as_bytes()),
        }
        Ok(())
    }

    /// Writes an integer of 128 bits, given in decimal.
    fn wide_integer(&mut self, digits: &str) {
        match self.is_msgpack() {
            true => write::scalar(&mut self.out, digits),
            false => self.raw(digits.as_bytes()),
        }
    }

    /// Ends a map's key, which was written as a JSON value from `start` on.
    #[inline(always)]
    fn close_key(&mut self, start: usize, is_msgpack: bool) -> Outcome {
        if is_msgpack || walk::byte(&self.out, start) != b'"' {
            return self.convert_key(start, is_msgpack);
        }
        self.byte(b':');
        Ok(())
    }

    /// Ends a key that is not a string, or that is to be MessagePack.
    #[inline(never)]
    fn convert_key(&mut self, start: usize, is_msgpack: bool) -> Outcome {
        match walk::byte(&self.out, start) {
            b'"' => {}
            // As in serde_json, a number or a boolean is put in quotes.
            b'-' | b'0'..=b'9' | b't' | b'f' => {
                self.out.insert(start, b'"');
                self.byte(b'"');
            }
            _ => return Err(EncodeError::InvalidKey),
        }
        if !is_msgpack {
            self.byte(b':');
        } else if write::unquote_short_string(&mut self.out, start) {
            self.encoding = Encoding::MSGPACK;
        } else {
            self.resume_msgpack(start)?;
        }
        Ok(())
    }
}

/// Methods for integers. `$write` names a method of [`Writer`] and a function of `msgpack::write`.
macro_rules! serialize_with {
    ($write:ident: $($method:ident($type:ty))*) => {$(
        #[inline]
        fn $method(self, number: $type) -> Outcome {
            match self.is_msgpack() {
                true => write::$write(&mut self.out, number.into()),
                false => self.$write(number.into()),
            }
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

    serialize_with!(signed: serialize_i8(i8) serialize_i16(i16) serialize_i32(i32)
        serialize_i64(i64));
    serialize_with!(unsigned: serialize_u8(u8) serialize_u16(u16) serialize_u32(u32)
        serialize_u64(u64));

    fn serialize_i128(self, number: i128) -> Outcome {
        self.wide_integer(itoa::Buffer::new().format(number));
        Ok(())
    }

    fn serialize_u128(self, number: u128) -> Outcome {
        self.wide_integer(itoa::Buffer::new().format(number));
        Ok(())
    }

    fn serialize_f32(self, number: f32) -> Outcome {
        match self.is_msgpack() {
            // By way of its shortest spelling, so that JavaScript gets 0.1 and not 0.10000000149.
            true if number.is_finite() => {
                write::scalar(&mut self.out, zmij::Buffer::new().format_finite(number));
            }
            true => self.byte(write::NULL),
            false => number::write_float(&mut self.out, number),
        }
        Ok(())
    }

    #[inline]
    fn serialize_f64(self, number: f64) -> Outcome {
        match self.is_msgpack() {
            true => write::float(&mut self.out, number),
            false => self.float(number),
        }
        Ok(())
    }

    #[inline]
    fn serialize_bool(self, value: bool) -> Outcome {
        match (self.is_msgpack(), value) {
            (true, _) => self.byte(if value { write::TRUE } else { write::FALSE }),
            (false, true) => self.raw(b"true"),
            (false, false) => self.raw(b"false"),
        }
        Ok(())
    }

    fn serialize_char(self, character: char) -> Outcome {
        self.serialize_str(character.encode_utf8(&mut [0; 4]))
    }

    #[inline(never)]
    fn serialize_str(self, text: &str) -> Outcome {
        let is_json = !self.is_msgpack() && self.verbatim.is_none();
        match is_json && string::write_short(&mut self.out, text) {
            true => Ok(()),
            false => self.any_string(text),
        }
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Outcome {
        let verbatim = self.verbatim.take_if(|encoding| encoding.is_msgpack());
        match (verbatim, self.is_msgpack()) {
            (None, false) => self.attach(binary::share(bytes)),
            (None, true) => {
                self.inline_attachments += 1;
                write::binary(&mut self.out, bytes)?;
            }
            (Some(_), false) => read::to_json(&binary::share(bytes), self),
            (Some(_), true) => self.raw(bytes),
        }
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
        match self.is_msgpack() {
            true => self.byte(write::NULL),
            false => self.raw(b"null"),
        }
        Ok(())
    }

    fn serialize_unit_struct(self, _: &'static str) -> Outcome {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Outcome {
        self.serialize_str(variant)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &str, value: &T) -> Outcome {
        if name == VERBATIM_MSGPACK {
            self.verbatim = Some(Encoding::MSGPACK);
        }
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Outcome {
        self.open_variant(variant)?;
        value.serialize(&mut *self)?;
        if !self.is_msgpack() {
            self.byte(b'}');
        }
        Ok(())
    }

    #[inline]
    fn serialize_seq(self, len: Option<usize>) -> Outcome<Compound<'a>> {
        // A long list would double the buffer many times. The bound is there in case `len` is
        // wrong, and `Writer::finish` gives back what is not used.
        if let Some(len @ 128..) = len {
            self.out.reserve(8 * len.min(8192));
        }
        self.open_array(len, b"]")
    }

    #[inline]
    fn serialize_tuple(self, len: usize) -> Outcome<Compound<'a>> {
        self.open_array(Some(len), b"]")
    }

    #[inline]
    fn serialize_tuple_struct(self, name: &'static str, len: usize) -> Outcome<Compound<'a>> {
        match name {
            VERBATIM => self.open_verbatim(),
            _ => self.open_array(Some(len), b"]"),
        }
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        len: usize,
    ) -> Outcome<Compound<'a>> {
        self.open_variant(variant)?;
        self.open_array(Some(len), b"]}")
    }

    #[inline]
    fn serialize_map(self, len: Option<usize>) -> Outcome<Compound<'a>> {
        self.open_map(len, b"}")
    }

    #[inline(always)]
    fn serialize_struct(self, name: &'static str, len: usize) -> Outcome<Compound<'a>> {
        match name {
            SERDE_JSON_RAW | SERDE_JSON_NUMBER => self.open_verbatim(),
            _ => self.open_map(Some(len), b"}"),
        }
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        len: usize,
    ) -> Outcome<Compound<'a>> {
        self.open_variant(variant)?;
        self.open_map(Some(len), b"}}")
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
        match (self.closing, self.head()) {
            ([], _) => {}
            (_, Some(_)) => write::text(&mut self.writer.out, name)?,
            (_, None) => string::write_field_name(&mut self.writer.out, name, self.len == 0),
        }
        self.len += 1;
        value.serialize(&mut *self.writer)
    }

    #[inline(always)]
    fn head(&self) -> Option<Head> {
        self.head.filter(|_| cfg!(feature = "msgpack"))
    }

    #[inline(always)]
    fn separate(&mut self) {
        if self.len > 0 && !self.closing.is_empty() && self.head().is_none() {
            self.writer.byte(b',');
        }
        self.len += 1;
    }

    #[inline(always)]
    fn close(self) -> Outcome {
        self.writer.verbatim = None;
        match (self.closing, self.head()) {
            ([], Some(head)) => self.writer.resume_msgpack(head.at),
            (_, Some(head)) => head.correct(&mut self.writer.out, self.len),
            (closing, None) => {
                self.writer.raw(closing);
                Ok(())
            }
        }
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

    /// A key is written as JSON in either encoding, since a number as a key becomes its JSON text.
    #[inline]
    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Outcome {
        self.separate();
        let (start, is_msgpack) = (self.writer.out.len(), self.head().is_some());
        self.writer.encoding = Encoding::JSON;
        key.serialize(&mut *self.writer)?;
        self.writer.close_key(start, is_msgpack)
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
