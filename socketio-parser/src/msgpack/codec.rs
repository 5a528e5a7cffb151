//! A packet as one MessagePack map of `type`, `nsp`, `data` and `id`.

use alloc::{boxed::Box, vec::Vec};
use core::str;

use bytes::Bytes;

use super::{read::Reader, token::Token, write};
use crate::{
    args::Args,
    codec::{Codec, Decode, Encoded, Encoding, Frame},
    encoded::document::Document,
    error::{DecodeError, DecodeErrorKind, EncodeError},
    event::Event,
    limits::Limits,
    namespace::Namespace,
    packet::{Body, Contents, Packet, PacketType, Revision},
    payload::Payload,
};

/// The wire format of socket.io-msgpack-parser 3: one binary frame a packet, binary inline.
///
/// Values are read and written as [`Payload::from_msgpack`] and [`Payload::to_msgpack`] describe.
/// Decoded arguments stay in their frame untranscoded, unless they hold an extension, a key that is
/// not a string, broken UTF-8 or a float that is not finite, or nest more than 32 deep.
///
/// ```
/// use socketio_parser::{Body, Codec, Limits, MsgpackCodec, Namespace, Packet, Revision};
///
/// let packet = Packet::new(Namespace::ROOT, Body::Disconnect);
/// let encoded = MsgpackCodec.encode(packet.clone(), Revision::V5, b"")?;
/// let mut decoder = MsgpackCodec.decoder(Revision::V5, Limits::default());
/// assert_eq!(decoder.decode(encoded.head)?, Some(packet));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct MsgpackCodec;

impl Codec for MsgpackCodec {
    fn encode(
        &self,
        mut packet: Packet,
        revision: Revision,
        _: &[u8],
    ) -> Result<Encoded, EncodeError> {
        /// The most that the map takes, besides the namespace and the data.
        const KEYS_AND_NUMBERS: usize = 40;
        // Binary is inline, so this format has no binary packet types.
        let packet_type = match packet.packet_type() {
            PacketType::BinaryEvent => PacketType::Event,
            PacketType::BinaryAck => PacketType::Ack,
            other => other,
        };
        let (namespace, contents) = (&packet.namespace, packet.body.contents(revision));
        let Contents { id, list_len, data } = contents.map_err(EncodeError::InvalidPayload)?;

        let json = data.as_deref().filter(|data| !data.is_msgpack());
        let size = namespace.as_bytes().len() + json.map_or(0, Document::size);
        let mut out = Vec::with_capacity(KEYS_AND_NUMBERS + size);
        let optional = usize::from(data.is_some()) + usize::from(id.is_some());
        write::MAP.head(&mut out, 2 + optional)?;
        write::text(&mut out, "type")?;
        write::unsigned(&mut out, packet_type as u64);
        write::text(&mut out, "nsp")?;
        write::text(&mut out, namespace.as_str())?;
        if let Some(id) = id {
            write::text(&mut out, "id")?;
            write::unsigned(&mut out, id);
        }
        // `data` is last, so that all the rest can go in the room before it.
        if data.is_some() {
            write::text(&mut out, "data")?;
        }
        if let Some(len) = list_len {
            write::ARRAY.head(&mut out, len)?;
        }
        if let Some(json) = json {
            write::values(&mut out, json)?;
        }
        let frame = match data.filter(|data| data.is_msgpack()) {
            Some(data) => {
                data.take_frames(out.len(), |room| room.copy_from_slice(&out))
                    .0
            }
            None => out.into(),
        };
        Ok(Encoded {
            head: Frame::Binary(frame),
            attachments: Vec::new(),
        })
    }

    fn encoding(&self) -> Encoding {
        Encoding::MSGPACK
    }

    fn check_event(&self, namespace: &Namespace, event: &Event) -> Result<(), EncodeError> {
        // Only a length beyond 32 bits can fail.
        match u32::try_from(event.size() + namespace.as_bytes().len()) {
            Ok(_) => Ok(()),
            Err(_) => Err(EncodeError::TooLong),
        }
    }

    fn decoder(&self, revision: Revision, limits: Limits) -> Box<dyn Decode> {
        Box::new(MsgpackDecoder { revision, limits })
    }
}

#[derive(Debug)]
struct MsgpackDecoder {
    revision: Revision,
    limits: Limits,
}

impl Decode for MsgpackDecoder {
    fn decode(&mut self, frame: Frame) -> Result<Option<Packet>, DecodeError> {
        match frame {
            Frame::Binary(frame) => self.packet(Fields::read(&frame, self.limits)?).map(Some),
            Frame::Text(_) => Err(DecodeErrorKind::UnexpectedText.at(0)),
        }
    }
}

impl MsgpackDecoder {
    fn packet(&self, fields: Fields) -> Result<Packet, DecodeError> {
        use DecodeErrorKind::{InvalidNamespace, InvalidPayload, MissingAckId, UnknownType};

        let Fields { id, data, .. } = fields;
        let at = fields.data_offset;
        let packet_type = fields.packet_type.ok_or_else(|| UnknownType.at(0))?;
        let namespace = fields.namespace.ok_or_else(|| InvalidNamespace.at(0))?;
        // An offset into the transcoded JSON would mean nothing in the frame.
        let relocate = |error: DecodeError| error.kind().clone().at(at);
        let list = |data: Data| {
            let list = match data {
                Data::List(list) => list,
                Data::Value(payload) => payload.try_into().map_err(relocate)?,
                Data::Nothing => Payload::NULL.try_into().map_err(relocate)?,
            };
            self.limits.check_elements(list.len(), at).map(|()| list)
        };
        let body = match packet_type {
            PacketType::Event => Body::Event {
                id,
                event: Event::try_from(list(data)?).map_err(relocate)?,
            },
            PacketType::Ack => Body::Ack {
                id: id.ok_or_else(|| MissingAckId.at(0))?,
                args: list(data)?,
            },
            control => {
                let payload = match data {
                    Data::List(list) => Some(list.to_payload()),
                    Data::Value(payload) => Some(payload),
                    Data::Nothing => None,
                };
                Body::control(control, payload, self.revision)
                    .map_err(|expected| InvalidPayload(expected).at(at))?
            }
        };
        Ok(Packet { namespace, body })
    }
}

/// The members of a packet's map, which may come in any order.
#[derive(Default)]
struct Fields {
    packet_type: Option<PacketType>,
    namespace: Option<Namespace>,
    id: Option<u64>,
    data: Data,
    data_offset: usize,
}

#[derive(Default)]
enum Data {
    #[default]
    Nothing,
    /// Transcoded to JSON.
    Value(Payload),
    /// Still in the frame.
    List(Args),
}

impl Fields {
    fn read(frame: &Bytes, limits: Limits) -> Result<Self, DecodeError> {
        use DecodeErrorKind::{InvalidAckId, InvalidNamespace, UnknownType};

        let mut reader = Reader::new(frame, limits);
        let Token::Map(len) = reader.tokens.next()? else {
            return Err(reader.tokens.invalid("packet is not a map"));
        };
        let mut fields = Self::default();
        for _ in 0..len {
            let (key, value) = (reader.key()?, reader.tokens.next()?);
            let at = reader.tokens.offset;
            match (key, value) {
                (Token::String(b"type"), _) => {
                    fields.packet_type =
                        Some(packet_type(value).ok_or_else(|| UnknownType.at(at))?);
                }
                (Token::String(b"nsp"), _) => {
                    fields.namespace =
                        Some(namespace(value).ok_or_else(|| InvalidNamespace.at(at))?);
                }
                // Languages without `undefined` write nil for a field they do not have.
                (Token::String(b"id"), Token::Null | Token::Undefined) => fields.id = None,
                (Token::String(b"data"), Token::Null | Token::Undefined) => {
                    fields.data = Data::Nothing
                }
                (Token::String(b"id"), _) => {
                    fields.id = Some(value.as_unsigned().ok_or_else(|| InvalidAckId.at(at))?);
                }
                (Token::String(b"data"), _) => {
                    fields.data = match reader.plain_list(value) {
                        Some(list) => Data::List(list),
                        None => Data::Value(Payload(reader.value(value)?)),
                    };
                    fields.data_offset = at;
                }
                // The JavaScript client also sends its local `options`. They are checked and dropped.
                _ if reader.pass_plain(value) => {}
                _ => drop(reader.value(value)?),
            }
        }
        reader.tokens.finish()?;
        Ok(fields)
    }
}

fn packet_type(token: Token<'_>) -> Option<PacketType> {
    PacketType::from_number(token.as_unsigned()?.try_into().ok()?).filter(|kind| !kind.is_binary())
}

fn namespace(token: Token<'_>) -> Option<Namespace> {
    let Token::String(name) = token else {
        return None;
    };
    Namespace::new(str::from_utf8(name).ok()?).ok()
}
