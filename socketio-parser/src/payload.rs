//! One value, kept encoded.

use alloc::vec::Vec;
use core::{fmt, iter, marker::PhantomData};

use bytes::Bytes;
use serde::{
    Deserialize, Deserializer, Serialize, Serializer, de,
    ser::{self, SerializeTupleStruct},
};

use crate::{
    binary::{self, Binary},
    encoded::{
        document::Document,
        reader::Reader,
        serializer::{VERBATIM, VERBATIM_MSGPACK},
        writer::Writer,
    },
    error::{ArgError, DecodeError, EncodeError},
    json::{validate, walk},
    limits::Limits,
    msgpack::token,
    value::Value,
};

/// One value as valid JSON text plus its attachments. Cloning is cheap.
///
/// It is what CONNECT and CONNECT_ERROR packets carry, and what iterating over
/// [`Args`](crate::Args) yields. It can also be an argument or a field of one, and then passes
/// through undecoded, lone surrogates and long numbers included. Other serde formats, and
/// serde's own buffering for flattened and untagged types, see it as a [`Value`].
///
/// Payloads are equal if their JSON is spelled the same. A decoded one shares its frame's buffer.
///
/// ```
/// use socketio_parser::{Args, Payload};
///
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Letter { to: String, contents: Payload }
///
/// let args = Args::from_json(r#"[{"to":"bob","contents":{"z":1.50,"a":2}}]"#, Vec::new())?;
/// let letter: Letter = args.first()?;
/// assert_eq!(letter.contents.json(), r#"{"z":1.50,"a":2}"#);
/// assert_eq!(Args::new(&letter)?, args);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Payload(pub(crate) Document);

impl Payload {
    /// The value `null`.
    pub const NULL: Self = Self(Document::from_static("null"));

    /// Encodes `value`. Binary at any depth becomes an attachment.
    pub fn new<T: Serialize + ?Sized>(value: &T) -> Result<Self, EncodeError> {
        let mut writer = Writer::new();
        value.serialize(&mut writer)?;
        Ok(Self(writer.finish()))
    }

    /// Checks and takes over JSON text, nested no deeper than the default [`Limits`] allow.
    ///
    /// The text names each attachment once and in order, spelled exactly as [`json`](Self::json)
    /// does: `{"_placeholder":true,"num":0}`. With no attachments, such an object is plain data.
    pub fn from_json(json: impl Into<Bytes>, attachments: Vec<Bytes>) -> Result<Self, DecodeError> {
        Self::from_json_with_max_depth(json, attachments, Limits::new().depth)
    }

    /// Like [`from_json`](Self::from_json), with another [`Limits::max_depth`].
    ///
    /// It suits an envelope around values that each used up the limit. Check the
    /// [`depth`](Self::depth) of each part before reading it as a recursive type.
    pub fn from_json_with_max_depth(
        json: impl Into<Bytes>,
        attachments: Vec<Bytes>,
        max_depth: usize,
    ) -> Result<Self, DecodeError> {
        let json = json.into();
        validate::utf8(&json)?;
        let span = validate::value(&json, 0, &Limits::DEPTH_ONLY.max_depth(max_depth))?;
        let document = Document::new(json, span).try_with_attachments(attachments)?;
        Ok(Self(document))
    }

    /// Reads the value as a `T`, which may borrow strings without escapes, and attachments.
    pub fn decode<'a, T: Deserialize<'a>>(&'a self) -> Result<T, ArgError> {
        Reader::new(&self.0).argument(0, PhantomData)
    }

    /// The same value, reading lone surrogates as U+FFFD instead of failing.
    #[must_use]
    pub fn lossy(&self) -> Self {
        let mut payload = self.clone();
        payload.0.set_lossy(true);
        payload
    }

    /// The JSON text, with a placeholder for each attachment.
    pub fn json(&self) -> &str {
        self.0.json().text()
    }

    /// The attachments, in the order of their placeholders.
    pub fn attachments(&self) -> &[Bytes] {
        self.0.attachments()
    }

    /// The bytes of text and attachments together.
    pub fn size(&self) -> usize {
        self.0.json().size()
    }

    /// How deep the arrays and objects of its [`json`](Self::json) nest: 0 for `1`, 2 for `[{}]`.
    pub fn depth(&self) -> usize {
        walk::depth(self.0.json().bytes())
    }

    /// Whether the value is an object.
    pub fn is_object(&self) -> bool {
        self.first_byte() == b'{' && self.0.attachment_at(0).is_none()
    }

    /// Whether the value is a string.
    pub fn is_string(&self) -> bool {
        self.first_byte() == b'"'
    }

    /// Whether the value is an array.
    pub fn is_array(&self) -> bool {
        self.first_byte() == b'['
    }

    /// Whether the value is `null`.
    pub fn is_null(&self) -> bool {
        self.first_byte() == b'n'
    }

    fn first_byte(&self) -> u8 {
        match (walk::byte(self.0.bytes(), 0), self.0.is_msgpack()) {
            (marker, true) => token::first_json_byte(marker),
            (byte, false) => byte,
        }
    }
}

impl Default for Payload {
    fn default() -> Self {
        Self::NULL
    }
}

/// A value that is one attachment, which is not copied.
impl From<Bytes> for Payload {
    fn from(attachment: Bytes) -> Self {
        let mut writer = Writer::new();
        writer.attach(attachment);
        Self(writer.finish())
    }
}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for Payload {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // Only this crate's serializer knows the names that pass encoded values through.
        if typeid::of::<S>() != typeid::of::<&mut Writer>() {
            let value: Value = self.lossy().decode().map_err(ser::Error::custom)?;
            return value.serialize(serializer);
        }
        if self.0.is_msgpack() && self.attachments().is_empty() {
            let bytes = Binary(self.0.buffer.slice(self.0.start()..));
            return serializer.serialize_newtype_struct(VERBATIM_MSGPACK, &bytes);
        }
        let json = self.json();
        let mut pieces = serializer.serialize_tuple_struct(VERBATIM, 0)?;
        let mut from = 0;
        for (mark, attachment) in self.0.json().attachments_in(0..json.len()) {
            pieces.serialize_field(&json[from..mark.start])?;
            pieces.serialize_field(&Binary(attachment.clone()))?;
            from = mark.end;
        }
        pieces.serialize_field(&json[from..])?;
        pieces.end()
    }
}

impl<'de> Deserialize<'de> for Payload {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // Only this crate's reader hands a value over undecoded.
        if typeid::of::<D>() != typeid::of::<&mut Reader<'_>>() {
            return Self::new(&Value::deserialize(deserializer)?).map_err(de::Error::custom);
        }
        deserializer.deserialize_newtype_struct(VERBATIM, VerbatimVisitor)
    }
}

/// Receives a value from `Reader::verbatim`: MessagePack as bytes, or else a list of JSON text and
/// then its attachments.
struct VerbatimVisitor;

impl<'de> de::Visitor<'de> for VerbatimVisitor {
    type Value = Payload;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_bytes<E>(self, msgpack: &[u8]) -> Result<Payload, E> {
        let (bytes, span) = (binary::share(msgpack), 0..msgpack.len());
        Ok(Payload(Document::msgpack(bytes, span, false)))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut pieces: A) -> Result<Payload, A::Error> {
        let mut pieces = iter::from_fn(|| pieces.next_element::<Binary>().transpose())
            .map(|piece| piece.map(Bytes::from));
        let text = pieces.next().transpose()?.unwrap_or_default();
        let attachments = pieces.collect::<Result<_, _>>()?;
        let span = 0..text.len();
        Ok(Payload(
            Document::new(text, span).with_attachments(attachments),
        ))
    }
}
