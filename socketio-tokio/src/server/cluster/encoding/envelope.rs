//! The outer object of a message: `{uid, nsp, type, data}`.
//!
//! JSON and MessagePack both pass through a [`Payload`], so that an event's arguments are never
//! taken apart.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::content::{Content, Kind, TypeNumbers};
use super::error::Undecodable;
use super::msgpack;
use crate::parser::Namespace;
use crate::server::cluster::{Body, Message};
use crate::{Bytes, EncodeError, Payload};

// Node's names for the types that have no `data`.
const INITIAL_HEARTBEAT: u8 = 1;
const HEARTBEAT: u8 = 2;
const ADAPTER_CLOSE: u8 = 13;

/// The types that have `data`. Those from 100 are ours, and Node.js ignores them.
pub const NUMBERS: TypeNumbers = TypeNumbers(&[
    (3, Kind::Broadcast),
    (4, Kind::Join),
    (5, Kind::Leave),
    (6, Kind::Disconnect),
    (7, Kind::AskSockets),
    (8, Kind::Sockets),
    (9, Kind::ServerSideEvent),
    (10, Kind::ServerSideAck),
    (11, Kind::Receivers),
    (12, Kind::Ack),
    (100, Kind::AskSession),
    (101, Kind::Session),
    (102, Kind::NoAck),
    (103, Kind::TooLarge),
    (104, Kind::AskRooms),
    (105, Kind::Rooms),
]);

#[derive(Serialize, Deserialize)]
pub struct Envelope<'a> {
    /// It stays first, so that an adapter can tell its own messages by their first bytes.
    #[serde(borrow)]
    pub uid: Cow<'a, str>,
    /// Empty if the message has none.
    #[serde(borrow, default)]
    pub nsp: Cow<'a, str>,
    #[serde(rename = "type")]
    pub number: u8,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data: Option<Content>,
    /// The sender's serial, which Node.js ignores.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seq: Option<u64>,
}

impl<'a> Envelope<'a> {
    pub fn of(message: &'a Message) -> Result<Self, EncodeError> {
        let (number, data) = match message.body {
            Body::Hello => (INITIAL_HEARTBEAT, None),
            Body::Heartbeat => (HEARTBEAT, None),
            Body::Goodbye => (ADAPTER_CLOSE, None),
            _ => Content::of(message)?
                .and_then(|(kind, data)| Some((NUMBERS.of(kind)?, Some(data))))
                .ok_or_else(|| {
                    <EncodeError as serde::ser::Error>::custom("this kind of message has no format")
                })?,
        };
        Ok(Self {
            uid: message.node.as_str().into(),
            nsp: message.namespace.as_str().into(),
            number,
            data,
            seq: message.serial,
        })
    }

    /// `None` for an unknown type. `namespace` stands in for a missing `nsp`.
    pub fn into_message(
        self,
        namespace: Option<&Namespace>,
    ) -> Result<Option<Message>, Undecodable> {
        let body = match (self.number, NUMBERS.kind(self.number)) {
            (INITIAL_HEARTBEAT, _) => Body::Hello,
            (HEARTBEAT, _) => Body::Heartbeat,
            (ADAPTER_CLOSE, _) => Body::Goodbye,
            (_, Some(kind)) => self.data.unwrap_or_default().into_body(kind)?,
            (_, None) => return Ok(None),
        };
        let namespace = match &*self.nsp {
            "" => namespace
                .ok_or_else(|| Undecodable::missing("nsp"))?
                .clone(),
            name => Namespace::new(name)?,
        };
        let mut message = Message::new((*self.uid).into(), namespace, body);
        message.serial = self.seq;
        Ok(Some(message))
    }
}

pub(super) fn decode(
    bytes: Bytes,
    namespace: Option<&Namespace>,
) -> Result<Option<Message>, Undecodable> {
    let payload = read(bytes)?;
    payload.decode::<Envelope<'_>>()?.into_message(namespace)
}

/// Reads JSON if the bytes start with a brace, which no MessagePack map does, or else MessagePack.
///
/// Neither one client's deep value nor a lone surrogate in a name may fail a whole message, so any
/// depth is read here. The values in it must then pass `limit_depth`.
pub fn read(bytes: Bytes) -> Result<Payload, Undecodable> {
    let payload = match bytes.first() {
        Some(b'{') => Payload::from_json_with_max_depth(bytes, Vec::new(), usize::MAX)?,
        _ => msgpack::read(bytes)?,
    };
    Ok(payload.lossy())
}

/// Writes JSON, unless the value holds binary or `msgpack` is set.
pub fn write(value: &impl Serialize, msgpack: bool) -> Result<Bytes, EncodeError> {
    let payload = Payload::new(value)?;
    match msgpack || !payload.attachments().is_empty() {
        true => msgpack::write(&payload),
        false => Ok(Bytes::copy_from_slice(payload.json().as_bytes())),
    }
}
