//! The fields that messages of all modes are made of.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use socketio_tokio::parser::{Event, Namespace};
use socketio_tokio::server::Room;
use socketio_tokio::server::cluster::{Body, Emission, Flags, Message, Question, Reply, Target};
use socketio_tokio::{Args, Payload, Value};

use super::Undecodable;
use super::item::{Lenient, lenient_list, limit_depth, readable};
use super::socket::WireSocket;

const EVENT: u8 = 2;
const BINARY_EVENT: u8 = 5;

/// What a message says, whichever number its mode has for that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Broadcast,
    Join,
    Leave,
    Disconnect,
    ServerSideEvent,
    AskSockets,
    AskRooms,
    AskSession,
    Receivers,
    Ack,
    NoAck,
    Sockets,
    Rooms,
    ServerSideAck,
    Session,
    TooLarge,
}

/// A message's content. The modes differ in where they put it, and in a few names.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Content {
    /// The classic mode keeps the sender and the type here too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) uid: Option<String>,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub(super) number: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) request_id: Option<String>,
    /// A broadcast's packet, a server-side event, or an ack's first argument.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) packet: Option<Payload>,
    /// The classic mode's name for a server-side event's `packet`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) data: Option<Payload>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) opts: Option<Opts>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) rooms: Option<Vec<Lenient<Room>>>,
    #[serde(default, skip_serializing_if = "Lenient::is_none")]
    close: Lenient<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    client_count: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) sockets: Option<Vec<WireSocket>>,
    // Node.js neither writes nor reads the rest.
    /// The sender's serial, in the classic mode.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) seq: Option<u64>,
    /// All of an ack's arguments, unless there is just one.
    #[serde(skip_serializing_if = "Option::is_none")]
    args: Option<Payload>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pid: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    found: Option<bool>,
    /// The request's name, the reply's size and the limit. With a `requestId`, Node.js would count
    /// this as that node's whole answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    too_large: Option<(String, usize, usize)>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Packet {
    #[serde(rename = "type")]
    number: u8,
    data: Payload,
    pub(super) nsp: Option<String>,
    #[serde(skip_serializing)]
    id: Option<u64>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Opts {
    rooms: Vec<Lenient<Room>>,
    except: Vec<Lenient<Room>>,
    flags: Option<WireFlags>,
    /// The sender's serial, in a classic broadcast. Node.js ignores it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) seq: Option<u64>,
}

/// Each holds whatever the application passed. Node.js stores an event for recovery only if
/// `volatile` is absent, so it is never written as false.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct WireFlags {
    #[serde(skip_serializing_if = "Lenient::is_none")]
    volatile: Lenient<Value>,
    #[serde(skip_serializing_if = "Lenient::is_none")]
    compress: Lenient<Value>,
    #[serde(skip_serializing_if = "Lenient::is_none")]
    timeout: Lenient<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    direct: Option<bool>,
}

impl Opts {
    fn new(target: &Target, flags: WireFlags) -> Self {
        Self {
            rooms: lenient_list(target.rooms()),
            except: lenient_list(target.excepted()),
            flags: Some(flags),
            seq: None,
        }
    }

    fn into_target(self) -> Target {
        // No socket here is in an unreadable room, but no room at all would mean every socket.
        if !self.rooms.is_empty() && self.rooms.iter().all(|room| room.0.is_none()) {
            return Target::default().to("").except("");
        }
        Target::default()
            .to(readable(self.rooms))
            .except(readable(self.except))
    }
}

fn list(event: &Event) -> Payload {
    event.clone().into_list().to_payload()
}

fn event(list: Payload) -> Result<Event, Undecodable> {
    Ok(Args::try_from(limit_depth(list)?)?.try_into()?)
}

pub(super) fn split_emission(namespace: &Namespace, emission: &Emission) -> (Packet, Opts) {
    // JavaScript fires a longer timer at once.
    let millis = |timeout: Duration| timeout.as_millis().min(i32::MAX as u128) as i64;
    let flags = WireFlags {
        volatile: Lenient(emission.volatile.then_some(true.into())),
        compress: Lenient((!emission.compress).then_some(false.into())),
        timeout: Lenient(emission.timeout.map(|it| millis(it).into())),
        direct: emission.direct.then_some(true),
    };
    let packet = Packet {
        number: EVENT,
        data: list(&emission.event),
        nsp: Some(namespace.to_string()),
        id: None,
    };
    (packet, Opts::new(&emission.target, flags))
}

pub(super) fn join_emission(
    packet: Packet,
    mut opts: Opts,
    wants_acks: bool,
) -> Result<Emission, Undecodable> {
    if !matches!(packet.number, EVENT | BINARY_EVENT) {
        return Err(Undecodable::missing("event"));
    }
    let flags = opts.flags.take().unwrap_or_default();
    let mut emission = Emission::new(opts.into_target(), event(packet.data)?, Flags::default());
    // With recovery on, Node.js broadcasts even one socket's question. It must not be replayed.
    emission.volatile = flags.volatile.is_truthy() || (packet.id.is_some() && !wants_acks);
    // Engine.IO for Node.js compresses unless this is `false` itself.
    emission.compress = flags.compress.0 != Some(Value::Bool(false));
    emission.direct = flags.direct == Some(true);
    emission.timeout = flags
        .timeout
        .to_number()
        .and_then(|it| Duration::try_from_secs_f64(it.max(0.0) / 1000.0).ok());
    Ok(emission)
}

impl Content {
    /// `None` for a message that is about nodes, which Redis counts instead.
    pub(super) fn of(
        message: &Message,
    ) -> Result<Option<(Kind, Self)>, socketio_tokio::parser::EncodeError> {
        let mut it = Self::default();
        let select = |target| Some(Opts::new(target, WireFlags::default()));
        if let Body::Ask(request, _) | Body::Reply(_, request, _) = &message.body {
            it.request_id = Some(request.clone());
        }
        let kind = match &message.body {
            Body::Broadcast(emission) | Body::Ask(_, Question::Acks(emission)) => {
                let (packet, opts) = split_emission(&message.namespace, emission);
                (it.packet, it.opts) = (Some(Payload::new(&packet)?), Some(opts));
                Kind::Broadcast
            }
            Body::Join(target, rooms) | Body::Leave(target, rooms) => {
                (it.opts, it.rooms) = (select(target), Some(lenient_list(rooms)));
                if matches!(message.body, Body::Join(..)) {
                    Kind::Join
                } else {
                    Kind::Leave
                }
            }
            Body::Disconnect { target, close } => {
                (it.opts, it.close) = (select(target), Lenient::new((*close).into()));
                Kind::Disconnect
            }
            Body::ServerSideEvent(event) | Body::Ask(_, Question::ServerSideAck(event)) => {
                it.packet = Some(list(event));
                Kind::ServerSideEvent
            }
            Body::Ask(_, Question::Sockets(target)) => {
                it.opts = select(target);
                Kind::AskSockets
            }
            Body::Ask(_, Question::Session(pid)) => {
                it.pid = Some(pid.clone());
                Kind::AskSession
            }
            Body::Reply(.., reply) => return Ok(it.fill_reply(reply).map(|kind| (kind, it))),
            _ => return Ok(None),
        };
        Ok(Some((kind, it)))
    }

    fn fill_reply(&mut self, reply: &Reply) -> Option<Kind> {
        Some(match reply {
            Reply::Ack(args) | Reply::ServerSideAck(args) => {
                self.packet = args.iter().next();
                self.args = (args.len() != 1).then(|| args.to_payload());
                if matches!(reply, Reply::Ack(_)) {
                    Kind::Ack
                } else {
                    Kind::ServerSideAck
                }
            }
            Reply::NoAck => Kind::NoAck,
            Reply::Receivers(count) => {
                self.client_count = Some(*count);
                Kind::Receivers
            }
            Reply::Sockets(sockets) => {
                self.sockets = Some(sockets.iter().map(WireSocket::from).collect());
                Kind::Sockets
            }
            Reply::Rooms(rooms) => {
                self.rooms = Some(lenient_list(rooms));
                Kind::Rooms
            }
            Reply::Session(found) => {
                self.found = Some(*found);
                Kind::Session
            }
            Reply::TooLarge { size, limit } => {
                self.too_large = Some((self.request_id.take()?, *size, *limit));
                Kind::TooLarge
            }
            _ => return None,
        })
    }

    pub(super) fn into_body(self, kind: Kind) -> Result<Body, Undecodable> {
        let request = self.request_id;
        let name = || {
            request
                .clone()
                .ok_or_else(|| Undecodable::missing("requestId"))
        };
        // A reply's channel says whom it is for.
        let reply = |reply| Ok(Body::Reply(Default::default(), name()?, reply));
        // Without `opts`, a command would be for every socket.
        let opts = || self.opts.ok_or_else(|| Undecodable::missing("opts"));
        let (packet, rooms) = (
            self.packet.unwrap_or_default(),
            readable(self.rooms.unwrap_or_default()),
        );
        let args = |first| -> Result<Args, Undecodable> {
            Ok(match self.args {
                Some(list) => limit_depth(list)?.try_into()?,
                None => Args::from_iter([limit_depth(first)?]),
            })
        };
        match kind {
            Kind::Broadcast => {
                let emission = join_emission(packet.decode()?, opts()?, request.is_some())?;
                Ok(match request {
                    Some(request) => Body::Ask(request, Question::Acks(emission)),
                    None => Body::Broadcast(emission),
                })
            }
            Kind::Join => Ok(Body::Join(opts()?.into_target(), rooms)),
            Kind::Leave => Ok(Body::Leave(opts()?.into_target(), rooms)),
            Kind::Disconnect => Ok(Body::Disconnect {
                target: opts()?.into_target(),
                close: self.close.is_truthy(),
            }),
            Kind::ServerSideEvent => Ok(match request {
                Some(request) => Body::Ask(request, Question::ServerSideAck(event(packet)?)),
                None => Body::ServerSideEvent(event(packet)?),
            }),
            Kind::AskSockets => Ok(Body::Ask(name()?, Question::Sockets(opts()?.into_target()))),
            Kind::AskRooms => Ok(Body::Ask(name()?, Question::Rooms)),
            Kind::AskSession => Ok(Body::Ask(
                name()?,
                Question::Session(self.pid.unwrap_or_default()),
            )),
            Kind::Receivers => reply(Reply::Receivers(self.client_count.unwrap_or_default())),
            // Skipping an unreadable ack would hold back the other sockets' until the timeout.
            Kind::Ack => {
                let args = args(packet).inspect_err(Undecodable::log_value);
                reply(args.map_or(Reply::NoAck, Reply::Ack))
            }
            Kind::NoAck => reply(Reply::NoAck),
            Kind::ServerSideAck => reply(Reply::ServerSideAck(args(packet)?)),
            Kind::Sockets => reply(Reply::Sockets(
                self.sockets.into_iter().flatten().map(Into::into).collect(),
            )),
            Kind::Rooms => reply(Reply::Rooms(rooms)),
            Kind::Session => reply(Reply::Session(self.found == Some(true))),
            Kind::TooLarge => {
                let (name, size, limit) = self
                    .too_large
                    .ok_or_else(|| Undecodable::missing("tooLarge"))?;
                Ok(Body::Reply(
                    Default::default(),
                    name,
                    Reply::TooLarge { size, limit },
                ))
            }
        }
    }
}

/// One mode's numbers for the kinds of message.
pub(super) struct TypeNumbers(pub(super) &'static [(u8, Kind)]);

impl TypeNumbers {
    pub(super) fn of(&self, kind: Kind) -> Option<u8> {
        Some(self.0.iter().find(|entry| entry.1 == kind)?.0)
    }

    pub(super) fn kind(&self, number: u8) -> Option<Kind> {
        Some(self.0.iter().find(|entry| entry.0 == number)?.1)
    }
}
