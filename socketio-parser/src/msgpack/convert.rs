//! [`Payload`] and [`Args`] to and from bare MessagePack.

use alloc::vec::Vec;

use bytes::Bytes;

use super::{read, write};
use crate::{
    args::Args,
    error::{DecodeError, EncodeError},
    limits::Limits,
    payload::Payload,
};

impl Payload {
    /// Reads one MessagePack value, nested no deeper than the default [`Limits`] allow.
    ///
    /// Binary shares `input`'s buffer. What JSON lacks becomes what `JSON.stringify` makes of it:
    /// a date is an ISO 8601 string, and `undefined` is `null`, or left out of a map.
    ///
    /// ```
    /// use socketio_parser::Payload;
    ///
    /// let payload = Payload::from_msgpack(&b"\x81\xa1a\x92\x01\xc3"[..])?;
    /// assert_eq!(payload.json(), r#"{"a":[1,true]}"#);
    /// assert_eq!(payload.to_msgpack()?, b"\x81\xa1a\x92\x01\xc3"[..]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn from_msgpack(input: impl Into<Bytes>) -> Result<Self, DecodeError> {
        Self::from_msgpack_with_max_depth(input, Limits::new().depth)
    }

    /// Like [`from_msgpack`](Self::from_msgpack), on the terms of
    /// [`from_json_with_max_depth`](Self::from_json_with_max_depth).
    pub fn from_msgpack_with_max_depth(
        input: impl Into<Bytes>,
        max_depth: usize,
    ) -> Result<Self, DecodeError> {
        let input = input.into();
        let mut reader = read::Reader::new(&input, Limits::DEPTH_ONLY.max_depth(max_depth));
        let first = reader.tokens.next()?;
        let document = reader.value(first)?;
        reader.tokens.finish()?;
        Ok(Self(document))
    }

    /// Writes the value as MessagePack. A lone surrogate, which UTF-8 lacks, becomes U+FFFD.
    pub fn to_msgpack(&self) -> Result<Bytes, EncodeError> {
        let mut out = Vec::with_capacity(self.size());
        write::values(&mut out, &self.0)?;
        Ok(out.into())
    }
}

impl Args {
    /// Reads a MessagePack array, on the terms of [`Payload::from_msgpack`].
    pub fn from_msgpack(input: impl Into<Bytes>) -> Result<Self, DecodeError> {
        Payload::from_msgpack(input)?.try_into()
    }

    /// Writes the list as a MessagePack array, on the terms of [`Payload::to_msgpack`].
    pub fn to_msgpack(&self) -> Result<Bytes, EncodeError> {
        let mut out = Vec::with_capacity(self.size());
        write::ARRAY.head(&mut out, self.len)?;
        write::values(&mut out, &self.document)?;
        Ok(out.into())
    }
}
