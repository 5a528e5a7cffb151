use std::time::Duration;

use socketio_adapter_memory::{Interest, Offset, Room};
use socketio_parser::Namespace;

use super::event::DropCause;
use super::log::Backlog;
use super::message::Message;
use crate::id::RequestId;
use crate::server::recovery::SessionRecord;

/// What a message bus can do.
///
/// The default is the least: it brings every message to every node, in the order that each node
/// published them. The nodes then find each other by heartbeats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Bus {
    /// The interval and the timeout; `None` if the bus counts the nodes.
    pub(in crate::server) heartbeat: Option<(Duration, Duration)>,
    pub(in crate::server) room_topics: bool,
    pub(in crate::server) shared_log: bool,
    pub(in crate::server) max_message: usize,
}

impl Default for Bus {
    fn default() -> Self {
        Self {
            heartbeat: Some((Duration::from_secs(5), Duration::from_secs(15))),
            room_topics: false,
            shared_log: false,
            max_message: usize::MAX,
        }
    }
}

impl Bus {
    /// How often a node sends a heartbeat, and how long after its last one the others count it as
    /// gone. Default: 5 s and 15 s.
    pub fn heartbeat(self, interval: Duration, timeout: Duration) -> Self {
        let heartbeat = Some((interval.max(Duration::from_millis(1)), timeout));
        Self { heartbeat, ..self }
    }

    /// The bus answers [`Command::CountPeers`], so no heartbeats are sent.
    pub fn counts_peers(self) -> Self {
        let heartbeat = None;
        Self { heartbeat, ..self }
    }

    /// The bus wants a [`Command::Subscribe`] for each room, and not only for each namespace.
    pub fn room_topics(self) -> Self {
        let room_topics = true;
        Self {
            room_topics,
            ..self
        }
    }

    /// The bus puts all [`Body::Broadcast`](super::Body::Broadcast)s in one order and keeps them,
    /// and it stores sessions. A client can then recover on any node.
    ///
    /// It should keep [`Body::Leave`](super::Body::Leave) and
    /// [`Body::Disconnect`](super::Body::Disconnect) there too. Otherwise they hold against an
    /// absent client only on the nodes that were running at the time.
    pub fn shared_log(self) -> Self {
        let shared_log = true;
        Self { shared_log, ..self }
    }

    /// The size in bytes of the largest message that the bus can carry. Default: no limit.
    pub fn max_message(self, max_message: usize) -> Self {
        Self {
            max_message,
            ..self
        }
    }
}

/// A namespace, or one room in it, whose messages a node needs.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Topic {
    /// The namespace.
    pub namespace: Namespace,
    /// The room, on a bus with [room topics](Bus::room_topics).
    pub room: Option<Room>,
}

impl Topic {
    /// A namespace, or one room in it.
    pub fn new(namespace: Namespace, room: Option<Room>) -> Self {
        Self { namespace, room }
    }
}

/// What a node asks of its bus. A default [`Bus`] needs to act only on `Publish`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Command {
    /// Bring this to the other nodes. A reply need only reach the node that it names.
    Publish(Message),
    /// The node needs this topic from now on.
    Subscribe(Topic),
    /// The node no longer needs this topic.
    Unsubscribe(Topic),
    /// Count the other nodes that subscribe to a namespace.
    #[non_exhaustive]
    CountPeers {
        /// To answer with, in [`Input::Peers`].
        request: RequestId,
        /// The namespace.
        namespace: Namespace,
    },
    /// Store a session under its private id.
    #[non_exhaustive]
    SaveSession {
        /// The session.
        record: Box<SessionRecord>,
        /// How long to keep it.
        lifetime: Duration,
    },
    /// Read a session from the store and delete it there, so that only one node gets it.
    #[non_exhaustive]
    TakeSession {
        /// To answer with, in [`Input::Session`].
        request: RequestId,
        /// The session's private id.
        private_id: String,
    },
    /// Read a namespace's messages from the shared log, up to its end. When many clients return at
    /// once, a [`LogCache`](super::LogCache) lets them share one read.
    #[non_exhaustive]
    ReadLog {
        /// To answer with, in [`Input::Backlog`].
        request: RequestId,
        /// The namespace.
        namespace: Namespace,
        /// Read the entries that are later than this offset.
        after: Offset,
        /// The client's rooms, for [`LogCache::backlog`](super::LogCache::backlog).
        interest: Interest,
    },
}

/// What comes from a bus.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Input {
    /// A message. The node's own are ignored.
    Message(Message),
    /// The next entry of the shared log, which another node wrote.
    Logged(Offset, Message),
    /// The next entry of the shared log, which is this node's message of this serial.
    Echo(Offset, u64),
    /// The shared log has been read up to this entry. It must be the first input of such a bus.
    Position(Offset),
    /// The answer to [`Command::CountPeers`].
    Peers(RequestId, usize),
    /// The answer to [`Command::TakeSession`].
    Session(RequestId, Option<Box<SessionRecord>>),
    /// The answer to [`Command::ReadLog`]: `None` if the log no longer reaches back to the offset,
    /// or cannot be read in time.
    Backlog(RequestId, Option<Backlog>),
    /// The bus has stopped working.
    Down,
    /// The bus works again.
    Up,
    /// Messages to or from this node may have been lost.
    Missed,
    /// The bus will not publish this message. A request then fails at once.
    Dropped {
        /// The message.
        message: Message,
        /// Its bytes, as the bus encoded it.
        size: usize,
        /// The limit that it is above, or 0 if the cause is no limit.
        limit: usize,
        /// Why.
        cause: DropCause,
    },
    /// The answer to [`Command::CountPeers`] when the nodes cannot be counted, or their replies
    /// cannot be heard. The request fails at once.
    Uncounted(RequestId),
    /// A part of the bus has failed, and the rest works: see
    /// [`ClusterEvent::Failed`](super::ClusterEvent::Failed).
    Failed(String),
}
