//! Requests for `engineio-parser`.

use std::time::Duration;

use bytes::BytesMut;
use engineio_parser::{
    DecodeError, EncodeError, Format, Frame, Handshake, Message, Packet, PayloadEncoder, Revision,
    StreamDecoder, decode_payload, encode_stream_frame,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::content::{Binary, Content};

#[derive(Deserialize)]
pub(crate) struct Request {
    revision: u8,
    binary: bool,
    carrier: Carrier,
    #[serde(flatten)]
    task: Task,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Carrier {
    Packet,
    Payload,
    Stream { limit: usize, chunk: usize },
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
enum Task {
    Decode(Content),
    Encode(Vec<JsonPacket>),
}

/// A packet as the JavaScript parser shows it, but for the handshake, which is parsed.
#[derive(Serialize, Deserialize)]
#[serde(
    tag = "type",
    content = "data",
    rename_all = "camelCase",
    rename_all_fields = "camelCase"
)]
enum JsonPacket {
    Open {
        sid: String,
        upgrades: Vec<String>,
        ping_interval: u64,
        ping_timeout: u64,
        max_payload: Option<u64>,
    },
    Close,
    Ping(String),
    Pong(String),
    Message(Content),
    Upgrade,
    Noop,
}

impl Request {
    pub(crate) fn answer(self) -> Value {
        let revision = if self.revision == 3 {
            Revision::V3
        } else {
            Revision::V4
        };
        match self.task {
            Task::Decode(input) => {
                let mut packets = Vec::new();
                let result = decode(input.convert(), revision, self.carrier, |packet| {
                    packets.push(JsonPacket::from(packet))
                });
                let error = result.err().map(|error| json!({ "kind": format!("{:?}", error.kind()), "offset": error.offset() }));
                json!({ "packets": packets, "error": error })
            }
            Task::Encode(packets) => {
                let packets: Vec<_> = packets.into_iter().map(Packet::from).collect();
                match encode(
                    &packets,
                    Format::new(revision).binary(self.binary),
                    self.carrier,
                ) {
                    Ok(Frame::Text(text)) => json!({ "wire": text.as_str() }),
                    Ok(Frame::Binary(bytes)) => json!({ "wire": Binary(bytes) }),
                    Err(error) => json!({ "error": { "kind": format!("{error:?}") } }),
                }
            }
        }
    }
}

fn decode(
    input: Frame,
    revision: Revision,
    carrier: Carrier,
    mut emit: impl FnMut(Packet),
) -> Result<(), DecodeError> {
    match carrier {
        Carrier::Packet => Packet::decode(input, revision).map(emit),
        Carrier::Payload => {
            decode_payload(input, revision).try_for_each(|packet| packet.map(&mut emit))
        }
        Carrier::Stream { limit, chunk } => {
            let (mut decoder, mut buffer) = (StreamDecoder::new(limit), BytesMut::new());
            for bytes in input.as_bytes().chunks(chunk) {
                buffer.extend_from_slice(bytes);
                while let Some(frame) = decoder.decode(&mut buffer)? {
                    emit(Packet::decode(frame, revision)?);
                }
            }
            Ok(())
        }
    }
}

fn encode(packets: &[Packet], format: Format, carrier: Carrier) -> Result<Frame, EncodeError> {
    match carrier {
        Carrier::Packet => Ok(packets[0].clone().encode(format)),
        Carrier::Payload => {
            let mut payload = PayloadEncoder::new(format);
            for packet in packets {
                payload.push(packet)?;
            }
            Ok(payload.finish())
        }
        Carrier::Stream { .. } => {
            let mut wire = Vec::new();
            for packet in packets {
                encode_stream_frame(&packet.clone().encode(format), &mut wire);
            }
            Ok(wire.into())
        }
    }
}

impl From<JsonPacket> for Packet {
    fn from(packet: JsonPacket) -> Self {
        match packet {
            JsonPacket::Open {
                sid,
                upgrades,
                ping_interval,
                ping_timeout,
                max_payload,
            } => {
                let mut handshake = Handshake::new(sid);
                handshake.upgrades = upgrades;
                handshake.ping_interval = Duration::from_millis(ping_interval);
                handshake.ping_timeout = Duration::from_millis(ping_timeout);
                handshake.max_payload = max_payload;
                Self::Open(handshake.into())
            }
            JsonPacket::Close => Self::Close,
            JsonPacket::Ping(text) => Self::Ping(text.into()),
            JsonPacket::Pong(text) => Self::Pong(text.into()),
            JsonPacket::Message(content) => Self::Message(content.convert()),
            JsonPacket::Upgrade => Self::Upgrade,
            JsonPacket::Noop => Self::Noop,
        }
    }
}

impl From<Packet> for JsonPacket {
    fn from(packet: Packet) -> Self {
        match packet {
            Packet::Open(handshake) => Self::Open {
                sid: handshake.sid,
                upgrades: handshake.upgrades,
                ping_interval: handshake.ping_interval.as_millis() as u64,
                ping_timeout: handshake.ping_timeout.as_millis() as u64,
                max_payload: handshake.max_payload,
            },
            Packet::Close => Self::Close,
            Packet::Ping(text) => Self::Ping(text.into()),
            Packet::Pong(text) => Self::Pong(text.into()),
            Packet::Message(Message::Text(text)) => Self::Message(Content::Text(text.into())),
            Packet::Message(Message::Binary(bytes)) => {
                Self::Message(Content::Binary(Binary(bytes)))
            }
            Packet::Upgrade => Self::Upgrade,
            Packet::Noop => Self::Noop,
        }
    }
}
