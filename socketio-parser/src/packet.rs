//! Packets, and the rules on their payloads that hold whatever the codec.

use core::fmt::{self, Write};

use crate::{
    args::Args, encoded::document::Document, event::Event, namespace::Namespace, payload::Payload,
};

/// A revision of the Socket.IO protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Revision {
    /// Spoken by Socket.IO 1.0.3 to 2.x, over Engine.IO revision 3.
    V4,
    /// Spoken by Socket.IO 3 and 4, over Engine.IO revision 4.
    #[default]
    V5,
}

impl Revision {
    /// Checks a CONNECT's payload, or says what it should have been.
    pub(crate) fn check_connect(self, payload: &Payload) -> Result<(), &'static str> {
        self.is_object(payload).then_some(()).ok_or("an object")
    }

    /// Checks a CONNECT_ERROR's payload, or says what it should have been.
    pub(crate) fn check_connect_error(self, payload: &Payload) -> Result<(), &'static str> {
        let is_valid = payload.is_string() || self.is_object(payload);
        is_valid.then_some(()).ok_or("a string or an object")
    }

    /// Socket.IO 2 checks a payload with JavaScript's `typeof`, to which arrays and `null` are objects too.
    fn is_object(self, payload: &Payload) -> bool {
        payload.is_object() || (self == Self::V4 && (payload.is_array() || payload.is_null()))
    }
}

/// A packet's type, as numbered on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum PacketType {
    /// See [`Body::Connect`].
    Connect = 0,
    /// See [`Body::Disconnect`].
    Disconnect = 1,
    /// A [`Body::Event`] without attachments.
    Event = 2,
    /// A [`Body::Ack`] without attachments.
    Ack = 3,
    /// See [`Body::ConnectError`]. Revision 4 calls it ERROR.
    ConnectError = 4,
    /// A [`Body::Event`] with attachments.
    BinaryEvent = 5,
    /// A [`Body::Ack`] with attachments.
    BinaryAck = 6,
}

impl PacketType {
    /// The type with this number, if there is one.
    #[inline]
    pub fn from_number(number: u8) -> Option<Self> {
        Some(match number {
            0 => Self::Connect,
            1 => Self::Disconnect,
            2 => Self::Event,
            3 => Self::Ack,
            4 => Self::ConnectError,
            5 => Self::BinaryEvent,
            6 => Self::BinaryAck,
            _ => return None,
        })
    }

    /// Whether attachments follow a packet of this type.
    #[inline]
    pub fn is_binary(self) -> bool {
        matches!(self, Self::BinaryEvent | Self::BinaryAck)
    }
}

/// One Socket.IO packet, whole: its attachments are inside its arguments.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// Where the packet belongs. In a CONNECT of revision 4 it may end in a `?query`.
    pub namespace: Namespace,
    /// What the packet says.
    pub body: Body,
}

/// What a [`Packet`] says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    /// A client asks to join, with its credentials; or a server agrees, with the socket's id.
    Connect(Option<Payload>),
    /// Either side leaves the namespace.
    Disconnect,
    /// An event.
    Event {
        /// Set if the sender wants an acknowledgement.
        id: Option<u64>,
        /// The name and arguments.
        event: Event,
    },
    /// The answer to an event.
    Ack {
        /// The event's id.
        id: u64,
        /// The answer.
        args: Args,
    },
    /// A server refuses to let a client join.
    ConnectError(Payload),
}

impl Packet {
    /// A packet for `namespace`.
    #[inline]
    pub fn new(namespace: Namespace, body: Body) -> Self {
        Self { namespace, body }
    }

    /// The packet's type, which is a binary one if it has attachments.
    #[inline]
    pub fn packet_type(&self) -> PacketType {
        match &self.body {
            Body::Connect(_) => PacketType::Connect,
            Body::Disconnect => PacketType::Disconnect,
            Body::Event { event, .. } if event.args().attachments().is_empty() => PacketType::Event,
            Body::Event { .. } => PacketType::BinaryEvent,
            Body::Ack { args, .. } if args.attachments().is_empty() => PacketType::Ack,
            Body::Ack { .. } => PacketType::BinaryAck,
            Body::ConnectError(_) => PacketType::ConnectError,
        }
    }
}

/// One line for people, whatever the codec: `EVENT /chat #7 ["say","hi"]`, where 7 is the ack's id.
/// It shows all that the packet holds, credentials too, but of attachments only their sizes.
impl fmt::Display for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, id, data) = match &self.body {
            Body::Connect(auth) => ("CONNECT", None, auth.clone()),
            Body::Disconnect => ("DISCONNECT", None, None),
            Body::Event { id, event } => {
                ("EVENT", *id, Some(event.clone().into_list().to_payload()))
            }
            Body::Ack { id, args } => ("ACK", Some(*id), Some(args.to_payload())),
            Body::ConnectError(error) => ("CONNECT_ERROR", None, Some(error.clone())),
        };
        f.write_str(kind)?;
        write_word(f, self.namespace.as_str())?;
        id.map_or(Ok(()), |id| write!(f, " #{id}"))?;
        let Some(data) = data else { return Ok(()) };
        write_word(f, data.json())?;
        (data.attachments().iter()).try_for_each(|it| write!(f, " <{} bytes>", it.len()))
    }
}

/// Writes a space and then `text`. It comes from a peer, so its control characters are escaped, or a
/// line break could forge a line in a log.
fn write_word(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    f.write_char(' ')?;
    text.chars().try_for_each(|char| match char.is_control() {
        true => write!(f, "{}", char.escape_default()),
        false => f.write_char(char),
    })
}

impl Body {
    /// The body of a CONNECT, DISCONNECT or CONNECT_ERROR, or what its payload should have been.
    pub(crate) fn control(
        packet_type: PacketType,
        payload: Option<Payload>,
        revision: Revision,
    ) -> Result<Self, &'static str> {
        match (packet_type, payload) {
            (PacketType::Connect, None) => Ok(Self::Connect(None)),
            (PacketType::Connect, Some(payload)) => {
                revision.check_connect(&payload)?;
                Ok(Self::Connect(Some(payload)))
            }
            (PacketType::ConnectError, payload) => {
                let payload = payload.unwrap_or_default();
                revision.check_connect_error(&payload)?;
                Ok(Self::ConnectError(payload))
            }
            (_, None) => Ok(Self::Disconnect),
            (_, Some(_)) => Err("no payload"),
        }
    }

    /// Lends an encoder the body's contents, or says what its payload should have been.
    ///
    /// They stay where they are, since copying a struct that has just been written stalls the
    /// processor.
    #[inline(always)]
    pub(crate) fn contents(&mut self, revision: Revision) -> Result<Contents<'_>, &'static str> {
        let (id, list) = match self {
            Self::Event { id, event } => (*id, event.merge_name()),
            Self::Ack { id, args } => (Some(*id), args),
            Self::Connect(None) | Self::Disconnect => return Ok(Contents::default()),
            Self::Connect(Some(payload)) => {
                revision.check_connect(payload)?;
                return Ok(payload.into());
            }
            Self::ConnectError(payload) => {
                revision.check_connect_error(payload)?;
                return Ok(payload.into());
            }
        };
        Ok(Contents {
            id,
            list_len: Some(list.len),
            data: Some(&mut list.document),
        })
    }
}

/// What an encoder writes besides a packet's type and namespace.
#[derive(Default)]
pub(crate) struct Contents<'a> {
    pub(crate) id: Option<u64>,
    /// Set if `data` is the elements of a list, and not one value.
    pub(crate) list_len: Option<usize>,
    pub(crate) data: Option<&'a mut Document>,
}

impl<'a> From<&'a mut Payload> for Contents<'a> {
    fn from(payload: &'a mut Payload) -> Self {
        Self {
            data: Some(&mut payload.0),
            ..Self::default()
        }
    }
}
