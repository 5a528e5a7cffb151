//! A message's `data`. The classic format of the Redis adapter has the same fields at its top level,
//! so a few here are for that format alone.

use std::time::Duration;

use crate::parser::{Event, Namespace};
use crate::server::Room;
use crate::server::cluster::{Body, Emission, Flags, Message, Question, Reply, Target};
use crate::{Args, EncodeError, Payload, Value};
use serde::{Deserialize, Serialize};

use super::error::Undecodable;
use super::lenient::{Lenient, lenient_list, limit_depth, readable};
use super::socket::WireSocket;

const EVENT: u8 = 2;
const BINARY_EVENT: u8 = 5;

/// What a message says, whichever number its format has for that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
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

/// The fields of every kind of message. Each kind uses a few.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Content {
    /// The classic format keeps the sender and the type here too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uid: Option<String>,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub number: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request_id: Option<String>,
    /// A broadcast's packet, a server-side event, or an ack's first argument.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub packet: Option<Payload>,
    /// The classic format's name for a server-side event's `packet`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data: Option<Payload>,
    #[serde(skip_serializing_if = "Option::is_none")]
    opts: Option<Opts>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rooms: Option<Vec<Lenient<Room>>>,
    #[serde(default, skip_serializing_if = "Lenient::is_none")]
    close: Lenient<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    client_count: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sockets: Option<Vec<WireSocket>>,
    // Node.js neither writes nor reads the rest.
    /// The sender's serial, in the classic format.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seq: Option<u64>,
    /// All of an ack's arguments, unless there is just one.
    #[serde(skip_serializing_if = "Option::is_none")]
    args: Option<Payload>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pid: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    found: Option<bool>,
    /// The request's name, the reply's size and the limit. The name is not in `requestId`, since
    /// Node's classic adapter would then count this as the node's whole answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    too_large: Option<(String, usize, usize)>,
}

#[derive(Serialize, Deserialize)]
pub struct Packet {
    #[serde(rename = "type")]
    number: u8,
    data: Payload,
    pub nsp: Option<String>,
    #[serde(skip_serializing)]
    id: Option<u64>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Opts {
    rooms: Vec<Lenient<Room>>,
    except: Vec<Lenient<Room>>,
    flags: Option<WireFlags>,
    /// The sender's serial, in a classic broadcast. Node.js ignores it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seq: Option<u64>,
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
        // Naming a room and excepting it selects nobody.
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

pub fn split_emission(namespace: &Namespace, emission: &Emission) -> (Packet, Opts) {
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

pub fn join_emission(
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
    pub fn has_sockets(&self) -> bool {
        self.sockets.is_some()
    }

    /// `None` for a message without `data`, such as a heartbeat.
    pub fn of(message: &Message) -> Result<Option<(Kind, Self)>, EncodeError> {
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

    pub fn into_body(self, kind: Kind) -> Result<Body, Undecodable> {
        let request = self.request_id;
        let name = || {
            request
                .clone()
                .ok_or_else(|| Undecodable::missing("requestId"))
        };
        // The format does not name the node that a reply is for.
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

/// One format's numbers for the kinds of message.
pub struct TypeNumbers(pub &'static [(u8, Kind)]);

impl TypeNumbers {
    pub fn of(&self, kind: Kind) -> Option<u8> {
        Some(self.0.iter().find(|entry| entry.1 == kind)?.0)
    }

    pub fn kind(&self, number: u8) -> Option<Kind> {
        Some(self.0.iter().find(|entry| entry.0 == number)?.1)
    }
}
