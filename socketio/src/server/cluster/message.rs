use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use socketio_adapter_memory::{Room, Target};
use socketio_parser::{Args, Event, Namespace};

use crate::flags::Flags;
use crate::server::socket::SocketInfo;

/// Estimates for `Message::size`: what a message or a described socket, and each room, take beyond
/// their contents.
const MESSAGE_OVERHEAD: usize = 256;
const ROOM_OVERHEAD: usize = 16;

/// A server's id in a cluster. A server that restarts gets a new one.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub(in crate::server) Arc<str>);

impl NodeId {
    /// The id as it is on the wire.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&str> for NodeId {
    fn from(id: &str) -> Self {
        Self(id.into())
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What one node says to the others.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Message {
    /// The sender.
    pub node: NodeId,
    /// The sender's count of its messages, if it keeps one. A bus with a
    /// [shared log](super::Bus::shared_log) must carry it.
    pub serial: Option<u64>,
    /// The namespace that it is about.
    pub namespace: Namespace,
    /// What it says.
    pub body: Body,
}

impl Message {
    /// A message without a serial.
    pub fn new(node: NodeId, namespace: Namespace, body: Body) -> Self {
        Self {
            node,
            serial: None,
            namespace,
            body,
        }
    }

    /// Roughly its size in bytes.
    pub fn size(&self) -> usize {
        let names = |rooms: &[Room]| -> usize {
            let sizes = rooms.iter().map(|room| room.as_str().len() + ROOM_OVERHEAD);
            sizes.sum()
        };
        let reach = |target: &Target| names(target.rooms()) + names(target.excepted());
        let socket = |socket: &SocketInfo| {
            let request = socket.handshake.request();
            let headers = request.headers().iter();
            let headers = headers.map(|(name, value)| name.as_str().len() + value.len());
            MESSAGE_OVERHEAD
                + request.url().len()
                + headers.sum::<usize>()
                + names(&socket.rooms)
                + socket.data.size()
                + socket.handshake.auth.size()
        };
        let content = match &self.body {
            Body::Broadcast(emission) | Body::Ask(_, Question::Acks(emission)) => {
                emission.event.size() + reach(&emission.target)
            }
            Body::Join(target, rooms) | Body::Leave(target, rooms) => reach(target) + names(rooms),
            Body::Disconnect { target, .. } | Body::Ask(_, Question::Sockets(target)) => {
                reach(target)
            }
            Body::ServerSideEvent(event) | Body::Ask(_, Question::ServerSideAck(event)) => {
                event.size()
            }
            Body::Reply(.., Reply::Ack(args) | Reply::ServerSideAck(args)) => args.size(),
            Body::Reply(.., Reply::Sockets(sockets)) => sockets.iter().map(socket).sum(),
            Body::Reply(.., Reply::Rooms(rooms)) => names(rooms),
            _ => 0,
        };
        MESSAGE_OVERHEAD + content
    }
}

/// What a [`Message`] says.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Body {
    /// The sender has joined, and wants to hear everyone's heartbeat.
    Hello,
    /// The sender is still there.
    Heartbeat,
    /// The sender has left.
    Goodbye,
    /// An event for sockets.
    Broadcast(Emission),
    /// These sockets join these rooms.
    Join(Target, Vec<Room>),
    /// These sockets leave these rooms.
    Leave(Target, Vec<Room>),
    /// Sockets are disconnected.
    Disconnect {
        /// The sockets.
        target: Target,
        /// Whether their connections are closed too.
        close: bool,
    },
    /// An event for the other servers.
    ServerSideEvent(Event),
    /// A request, under a name that is unique in the cluster.
    Ask(String, Question),
    /// An answer: the node that asked, the name of its request, and the content.
    Reply(NodeId, String, Reply),
}

/// An event for sockets, and how to send it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Emission {
    /// The sockets.
    pub target: Target,
    /// Whether this is an emit to one socket. The target's room is then that socket's id, and other
    /// members of that room do not get the event.
    pub direct: bool,
    /// The event.
    pub event: Event,
    /// See [`Flags::volatile`].
    pub volatile: bool,
    /// See [`Flags::compress`].
    pub compress: bool,
    /// See [`Flags::timeout`].
    pub timeout: Option<Duration>,
}

impl Emission {
    /// An event for the sockets that `target` selects.
    pub fn new(target: Target, event: Event, flags: Flags) -> Self {
        Self {
            target,
            direct: false,
            event,
            volatile: flags.volatile,
            compress: flags.compress,
            timeout: flags.timeout,
        }
    }

    pub(in crate::server) fn flags(&self) -> Flags {
        let mut flags = Flags::default().compress(self.compress);
        flags.volatile = self.volatile;
        flags
    }
}

/// What every other node is asked.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Question {
    /// Emit this, and reply with [`Reply::Receivers`], then once for each of them.
    Acks(Emission),
    /// Describe these sockets.
    Sockets(Target),
    /// Handle this server-side event, and ack it.
    ServerSideAck(Event),
    /// List your rooms.
    Rooms,
    /// The client with this private id has reconnected to the sender. If you still have its
    /// session, save it to the shared store and close its old connection.
    Session(String),
}

/// An answer to a [`Question`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Reply {
    /// How many sockets were asked for an ack.
    Receivers(usize),
    /// One socket's ack.
    Ack(Args),
    /// One socket's ack will not come.
    NoAck,
    /// The node's sockets.
    Sockets(Vec<SocketInfo>),
    /// The node's ack of a server-side event.
    ServerSideAck(Args),
    /// The node's rooms.
    Rooms(Vec<Room>),
    /// Whether the node had the session.
    Session(bool),
    /// Sent in place of a [`Sockets`](Self::Sockets), [`ServerSideAck`](Self::ServerSideAck) or
    /// [`Rooms`](Self::Rooms) reply that is too large for the bus. If the bus does not carry this
    /// either, the asker waits for its timeout.
    TooLarge {
        /// The bytes of that reply.
        size: usize,
        /// The most that the bus carries.
        limit: usize,
    },
}
