//! The Socket.IO layer of a capture: it joins attachments, and pairs acks with their events.

use std::collections::{BTreeMap, HashMap};
use std::{io, mem};

use socketio_tokio::engineio_tokio::{Message, Packet as EnginePacket};
use socketio_tokio::parser::{self, Body, Codec, DecodeError, Decoder, Frame, Namespace, Packet};
use socketio_tokio::{Bytes, MsgpackCodec, Revision};

use super::capture::{Captured, Content, Origin, Side};
use super::printer::Printer;
use crate::exit::Outcome;
use crate::json::{self, Object};
use crate::record::{Answered, Record};
use crate::target::LIMITS;

/// One direction of one session, as far as the capture tells.
type Stream = (Option<usize>, Option<Side>);
/// An event's sender, namespace and ack id.
type EventKey = (Stream, Namespace, u64);

pub(super) struct Transcript {
    printer: Printer,
    incomplete: HashMap<Stream, Incomplete>,
    /// Where directions are unknown, both sides' events share ids, and an ack answers the latest.
    unanswered: HashMap<EventKey, Vec<(String, Origin)>>,
    /// For each session of a HAR export, an ack whose event has not come. The times of two
    /// requests can be some milliseconds off, so that event may be the session's next packet.
    early_acks: BTreeMap<usize, (Origin, Packet, Option<usize>)>,
}

/// A binary packet that waits for attachments.
struct Incomplete {
    origin: Origin,
    head: Bytes,
    decoder: Decoder,
    /// How many attachments came with their bytes, and how many without.
    known: usize,
    unknown: usize,
}

impl Transcript {
    pub(super) fn new(printer: Printer) -> Self {
        Self {
            printer,
            incomplete: HashMap::new(),
            unanswered: HashMap::new(),
            early_acks: BTreeMap::new(),
        }
    }

    pub(super) fn read(&mut self, Captured { origin, content }: Captured) -> io::Result<()> {
        let text =
            |text: &str| (!text.is_empty()).then(|| serde_json::Value::from(text).to_string());
        let (kind, data) = match content {
            Content::Fault(cause) => return self.printer.fault(origin.place, cause),
            Content::UnknownBinary => return self.binary(origin, None),
            Content::HttpError(status, body) => {
                let data = Object::default()
                    .field("status", status)
                    .field("body", body);
                ("http_error", Some(data.to_string()))
            }
            Content::Packet(packet) => match packet {
                EnginePacket::Message(Message::Text(it)) => {
                    return self.text(origin, it.into_bytes());
                }
                EnginePacket::Message(Message::Binary(it)) => return self.binary(origin, Some(it)),
                EnginePacket::Open(handshake) => {
                    let data = Object::default()
                        .field("sid", handshake.sid)
                        .field("upgrades", handshake.upgrades)
                        .field("pingInterval", handshake.ping_interval.as_millis())
                        .field("pingTimeout", handshake.ping_timeout.as_millis())
                        .field("maxPayload", handshake.max_payload);
                    ("open", Some(data.to_string()))
                }
                EnginePacket::Ping(probe) => ("ping", text(probe.as_str())),
                EnginePacket::Pong(probe) => ("pong", text(probe.as_str())),
                EnginePacket::Close => ("close", None),
                EnginePacket::Upgrade => ("upgrade", None),
                EnginePacket::Noop => ("noop", None),
            },
        };
        self.printer.record(
            origin,
            &Record {
                kind,
                data,
                ..Record::default()
            },
        )
    }

    fn text(&mut self, origin: Origin, head: Bytes) -> io::Result<()> {
        let stream = (origin.session, origin.from);
        if let Some(incomplete) = self.incomplete.remove(&stream) {
            self.give_up(incomplete)?;
        }
        let mut decoder = decoder(origin);
        match decoder.decode(Frame::Text(head.clone())) {
            Ok(Some(packet)) => self.packet(origin, packet, None),
            Ok(None) => {
                let (known, unknown) = (0, 0);
                self.incomplete.insert(
                    stream,
                    Incomplete {
                        origin,
                        head,
                        decoder,
                        known,
                        unknown,
                    },
                );
                Ok(())
            }
            // The frame also has Engine.IO's type in front.
            Err(error) => {
                let error = DecodeError::new(error.kind().clone(), error.offset() + 1);
                self.printer.fault(origin.place, error)
            }
        }
    }

    fn binary(&mut self, origin: Origin, bytes: Option<Bytes>) -> io::Result<()> {
        let stream = (origin.session, origin.from);
        let Some(mut incomplete) = self.incomplete.remove(&stream) else {
            return self.lone_binary(origin, bytes);
        };
        *match bytes {
            Some(_) => &mut incomplete.known,
            None => &mut incomplete.unknown,
        } += 1;
        match incomplete
            .decoder
            .decode(Frame::Binary(bytes.unwrap_or_default()))
        {
            Ok(Some(_)) if incomplete.unknown > 0 => self.give_up(incomplete),
            Ok(Some(packet)) => self.packet(incomplete.origin, packet, None),
            Ok(None) => {
                self.incomplete.insert(stream, incomplete);
                Ok(())
            }
            Err(error) => self.printer.fault(incomplete.origin.place, error),
        }
    }

    /// A binary frame that is no attachment is a whole packet in MessagePack.
    fn lone_binary(&mut self, origin: Origin, bytes: Option<Bytes>) -> io::Result<()> {
        let Some(bytes) = bytes else {
            let cause = "a binary frame was copied without its bytes: export a HAR";
            return self.printer.fault(origin.place, cause);
        };
        let mut decoder = MsgpackCodec.decoder(revision(origin), LIMITS);
        match decoder.decode(Frame::Binary(bytes)) {
            Ok(Some(packet)) => self.packet(origin, packet, None),
            Ok(None) => Ok(()),
            Err(error) => self.printer.fault(
                origin.place,
                format!("a binary frame is neither an attachment nor MessagePack ({error})"),
            ),
        }
    }

    /// Prints a binary packet with its placeholders, by reading its head as a packet without
    /// attachments: `51-["a",…]` as `2["a",…]`.
    fn give_up(&mut self, incomplete: Incomplete) -> io::Result<()> {
        let Incomplete {
            origin,
            head,
            known,
            unknown,
            ..
        } = incomplete;
        let head = String::from_utf8_lossy(&head);
        let (count, rest) = head[1..].split_once('-').unwrap_or_default();
        let count: usize = count.parse().unwrap_or_default();
        let plain = format!("{}{rest}", if head.starts_with('5') { 2 } else { 3 });
        if let Ok(Some(packet)) = decoder(origin).decode(Frame::Text(plain.into())) {
            self.packet(origin, packet, Some(count.saturating_sub(known)))?;
        }
        match known + unknown {
            came if came < count => {
                let cause = format!("only {came} of its {count} attachments follow");
                self.printer.fault(origin.place, cause)
            }
            _ => Ok(()),
        }
    }

    fn packet(&mut self, origin: Origin, packet: Packet, missing: Option<usize>) -> io::Result<()> {
        let Some(session) = origin.session else {
            return self.print(origin, packet, missing);
        };
        let mut early = self.early_acks.remove(&session);
        // One side's packets keep their order.
        if let Some((origin, ack, missing)) = early.take_if(|it| it.0.from == origin.from) {
            self.print(origin, ack, missing)?;
        }
        match packet.body {
            Body::Ack { id, .. } if self.event_of_ack(origin, &packet.namespace, id).is_none() => {
                self.early_acks.insert(session, (origin, packet, missing));
            }
            _ => self.print(origin, packet, missing)?,
        }
        early.map_or(Ok(()), |(origin, ack, missing)| {
            self.print(origin, ack, missing)
        })
    }

    fn print(&mut self, origin: Origin, packet: Packet, missing: Option<usize>) -> io::Result<()> {
        let (name, asked);
        let mut record = Record {
            namespace: Some(packet.namespace.as_str()),
            missing_attachments: missing,
            ..Record::default()
        };
        record.kind = match &packet.body {
            Body::Connect(data) => {
                record.data = data.as_ref().map(json::of_payload);
                "connect"
            }
            Body::ConnectError(data) => {
                record.data = Some(json::of_payload(data));
                "connect_error"
            }
            Body::Disconnect => "disconnect",
            Body::Event { id, event } => {
                name = event.name();
                (record.id, record.event) = (*id, Some(&*name));
                record.args = Some(json::of_args(event.args()));
                if let Some(id) = id {
                    let key = ((origin.session, origin.from), packet.namespace.clone(), *id);
                    let same_id = self.unanswered.entry(key).or_default();
                    same_id.push((name.to_string(), origin));
                }
                "event"
            }
            Body::Ack { id, args } => {
                let key = self.event_of_ack(origin, &packet.namespace, *id);
                asked = key.and_then(|key| self.take_unanswered(&key));
                (record.id, record.args) = (Some(*id), Some(json::of_args(args)));
                record.answers = asked.as_ref().map(|(event, asked)| Answered {
                    event,
                    line: asked.line(),
                    millis: origin
                        .millis
                        .zip(asked.millis)
                        .map(|(end, start)| (end - start).max(0.0)),
                });
                "ack"
            }
        };
        self.printer.record(origin, &record)
    }

    /// The key in `unanswered` of the event that this ack answers.
    fn event_of_ack(&self, ack: Origin, namespace: &Namespace, id: u64) -> Option<EventKey> {
        // A paste may show arrows on some lines only.
        [Some(Side::Client), Some(Side::Server), None]
            .into_iter()
            .filter(|from| from.is_none() || *from != ack.from)
            .map(|from| ((ack.session, from), namespace.clone(), id))
            .find(|key| self.unanswered.contains_key(key))
    }

    fn take_unanswered(&mut self, key: &EventKey) -> Option<(String, Origin)> {
        let same_id = self.unanswered.get_mut(key)?;
        let event = same_id.pop();
        if same_id.is_empty() {
            self.unanswered.remove(key);
        }
        event
    }

    pub(super) fn finish(mut self) -> Outcome {
        let mut incomplete: Vec<_> = self.incomplete.drain().map(|(_, it)| it).collect();
        incomplete.sort_by_key(|it| it.origin.place);
        incomplete.into_iter().try_for_each(|it| self.give_up(it))?;
        for (origin, ack, missing) in mem::take(&mut self.early_acks).into_values() {
            self.print(origin, ack, missing)?;
        }

        let unanswered = self.unanswered.values().flatten();
        let first = unanswered.clone().min_by_key(|(_, origin)| origin.place);
        let remark = first.map(|(event, origin)| {
            let (count, place) = (unanswered.count(), origin.place);
            format!("events that got no ack: {count}, starting with {event} at {place}")
        });
        self.printer.finish(remark)
    }
}

/// Socket.IO 2's revision allows all that the later one does, so it serves where that is unknown.
fn revision(origin: Origin) -> parser::Revision {
    match origin.revision {
        Some(Revision::V4) => parser::Revision::V5,
        _ => parser::Revision::V4,
    }
}

fn decoder(origin: Origin) -> Decoder {
    Decoder::new(revision(origin), LIMITS.max_attachment_bytes(usize::MAX))
}
