//! Valid packets made from a fuzzer's bytes.

use alloc::{collections::BTreeMap, format, string::String, vec::Vec};

use arbitrary::{Arbitrary, Error, Result, Unstructured};
use bytes::Bytes;

use crate::{
    args::Args,
    binary::Binary,
    codec::Frame,
    event::{Event, is_reserved_event},
    limits::Limits,
    namespace::Namespace,
    packet::{Body, Packet, Revision},
    payload::Payload,
    value::Value,
};

const MAX_DEPTH: usize = 5;
const MAX_MEMBERS: usize = 6;
const MAX_ATTACHMENT_BYTES: usize = 1 << 16;

/// Makes values that together stay within the default [`Limits`].
struct Values<'a, 'data> {
    source: &'a mut Unstructured<'data>,
    attachments_left: usize,
}

impl<'a, 'data> Values<'a, 'data> {
    fn new(source: &'a mut Unstructured<'data>) -> Self {
        Self {
            source,
            attachments_left: Limits::new().attachments,
        }
    }

    fn without_binary(source: &'a mut Unstructured<'data>) -> Self {
        Self {
            source,
            attachments_left: 0,
        }
    }

    fn value(&mut self, depth: usize) -> Result<Value> {
        Ok(match self.source.int_in_range(0..=8_u8)? {
            1 => bool::arbitrary(self.source)?.into(),
            2 => u64::arbitrary(self.source)?.into(),
            3 => i64::from(i32::arbitrary(self.source)?).into(),
            4 => f64::arbitrary(self.source)?.into(),
            5 => String::arbitrary(self.source)?.into(),
            6 if self.attachments_left > 0 => {
                self.attachments_left -= 1;
                let len = self.source.arbitrary_len::<u8>()?;
                Bytes::copy_from_slice(self.source.bytes(len.min(MAX_ATTACHMENT_BYTES))?).into()
            }
            7 if depth < MAX_DEPTH => self.array(depth + 1)?.into(),
            8 if depth < MAX_DEPTH => self.object(depth + 1)?.into(),
            _ => Value::Null,
        })
    }

    fn array(&mut self, depth: usize) -> Result<Vec<Value>> {
        let len = self.source.int_in_range(0..=MAX_MEMBERS)?;
        (0..len).map(|_| self.value(depth)).collect()
    }

    fn object(&mut self, depth: usize) -> Result<BTreeMap<String, Value>> {
        let len = self.source.int_in_range(0..=MAX_MEMBERS)?;
        let mut members: BTreeMap<String, Value> = (0..len)
            .map(|_| Ok((self.source.arbitrary()?, self.value(depth)?)))
            .collect::<Result<_>>()?;
        // Beside binary, this key could make a packet impossible to encode.
        members.remove("_placeholder");
        Ok(members)
    }
}

fn encoded(value: impl Into<Value>) -> Result<Payload> {
    Payload::new(&value.into()).map_err(|_| Error::IncorrectFormat)
}

impl Arbitrary<'_> for Value {
    fn arbitrary(source: &mut Unstructured<'_>) -> Result<Self> {
        Values::new(source).value(0)
    }
}

impl Arbitrary<'_> for Binary {
    fn arbitrary(source: &mut Unstructured<'_>) -> Result<Self> {
        Vec::arbitrary(source).map(Self::from)
    }
}

impl Arbitrary<'_> for Payload {
    fn arbitrary(source: &mut Unstructured<'_>) -> Result<Self> {
        encoded(Value::arbitrary(source)?)
    }
}

impl Arbitrary<'_> for Args {
    fn arbitrary(source: &mut Unstructured<'_>) -> Result<Self> {
        Values::new(source)
            .array(0)?
            .into_iter()
            .map(encoded)
            .collect()
    }
}

impl Arbitrary<'_> for Event {
    fn arbitrary(source: &mut Unstructured<'_>) -> Result<Self> {
        let name = match source.int_in_range(0..=7_u8)? {
            7 => Value::from(u32::arbitrary(source)?),
            _ => match String::arbitrary(source)? {
                name if is_reserved_event(&name) => format!("{name}!").into(),
                name => name.into(),
            },
        };
        let args = Args::arbitrary(source)?;
        let list: Args = [encoded(name)?].into_iter().chain(&args).collect();
        list.try_into().map_err(|_| Error::IncorrectFormat)
    }
}

impl Arbitrary<'_> for Namespace {
    fn arbitrary(source: &mut Unstructured<'_>) -> Result<Self> {
        let name = Option::<&str>::arbitrary(source)?.unwrap_or_default();
        Self::new(&format!("/{}", name.replace(',', ""))).map_err(|_| Error::IncorrectFormat)
    }
}

impl Arbitrary<'_> for Body {
    fn arbitrary(source: &mut Unstructured<'_>) -> Result<Self> {
        Ok(match source.int_in_range(0..=9_u8)? {
            0..=2 => Self::Event {
                id: source.arbitrary()?,
                event: source.arbitrary()?,
            },
            3 | 4 => Self::Ack {
                id: source.arbitrary()?,
                args: source.arbitrary()?,
            },
            5 => Self::Connect(None),
            6 => Self::Connect(Some(encoded(Values::without_binary(source).object(0)?)?)),
            7 => Self::ConnectError(encoded(Values::without_binary(source).object(0)?)?),
            8 => Self::ConnectError(encoded(String::arbitrary(source)?)?),
            _ => Self::Disconnect,
        })
    }
}

/// A packet that every codec of this crate encodes in both revisions, and that decodes back to an
/// equal one under the default [`Limits`].
impl Arbitrary<'_> for Packet {
    fn arbitrary(source: &mut Unstructured<'_>) -> Result<Self> {
        let body = source.arbitrary()?;
        Ok(Self::new(source.arbitrary()?, body))
    }
}

impl Arbitrary<'_> for Revision {
    fn arbitrary(source: &mut Unstructured<'_>) -> Result<Self> {
        source.choose(&[Self::V5, Self::V4]).copied()
    }
}

/// Any bytes at all, for feeding a decoder: unlike the other types, a frame need not be valid.
impl Arbitrary<'_> for Frame {
    fn arbitrary(source: &mut Unstructured<'_>) -> Result<Self> {
        let (is_binary, bytes): (bool, &[u8]) = source.arbitrary()?;
        let kind = if is_binary { Self::Binary } else { Self::Text };
        Ok(kind(Bytes::copy_from_slice(bytes)))
    }
}
