//! The messages of the sharded and streams modes: `{uid, nsp, type, data}`.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use socketio_tokio::Bytes;
use socketio_tokio::parser::{EncodeError, Namespace};
use socketio_tokio::server::cluster::Message;

use super::parts::{Content, Kind, TypeNumbers};
use super::{Undecodable, read, write};

/// Node.js ignores those from 100.
pub(super) const NUMBERS: TypeNumbers = TypeNumbers(&[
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
]);

#[derive(Serialize, Deserialize)]
pub(super) struct Envelope<'a> {
    #[serde(borrow)]
    pub(super) uid: Cow<'a, str>,
    #[serde(borrow)]
    pub(super) nsp: Cow<'a, str>,
    #[serde(rename = "type")]
    pub(super) number: u8,
    #[serde(default)]
    pub(super) data: Content,
    /// The sender's serial, which Node.js ignores.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) seq: Option<u64>,
}

impl<'a> Envelope<'a> {
    pub(super) fn of(message: &'a Message) -> Result<Option<Self>, EncodeError> {
        Ok(Content::of(message)?.and_then(|(kind, data)| {
            Some(Self {
                uid: message.node.as_str().into(),
                nsp: message.namespace.as_str().into(),
                number: NUMBERS.of(kind)?,
                data,
                seq: message.serial,
            })
        }))
    }

    /// `None` for a type that is of no use here.
    pub(super) fn into_message(self) -> Result<Option<Message>, Undecodable> {
        let Some(kind) = NUMBERS.kind(self.number) else {
            return Ok(None);
        };
        let (namespace, body) = (Namespace::new(&self.nsp)?, self.data.into_body(kind)?);
        let mut message = Message::new((*self.uid).into(), namespace, body);
        message.serial = self.seq;
        Ok(Some(message))
    }
}

pub(crate) fn encode(message: &Message, msgpack: bool) -> Result<Option<Bytes>, EncodeError> {
    let envelope = Envelope::of(message)?;
    envelope
        .map(|envelope| write(&envelope, msgpack))
        .transpose()
}

pub(crate) fn decode(bytes: Bytes) -> Result<Option<Message>, Undecodable> {
    read(bytes)?.decode::<Envelope<'_>>()?.into_message()
}
