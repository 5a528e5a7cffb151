//! This node's end of a cluster: the commands that wait for the bus, the topics that it subscribes
//! to, and the other nodes that it knows of.
//!
//! A request must know how many replies to await. Either the bus counts the nodes for each request
//! (`Command::CountPeers`), or the nodes send heartbeats and each keeps a list of its `peers`.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use engineio::Time;
use socketio_adapter_memory::Room;
use socketio_parser::Namespace;

use super::event::ServerSideAckId;
use super::open_request::{AwaitedNodes, OpenRequest};
use crate::error::AckError;
use crate::id::RequestId;
use crate::server::cluster::{
    Body, Bus, ClusterEvent, ClusterEvents, Command, DropCause, Message, NodeId, Question, Reply,
    Topic,
};

/// The bytes that a command without a message or a session record counts for in the queue.
const COMMAND_SIZE: usize = 256;
/// The option that bounds the queue.
const QUEUE_OPTION: &str = "max_publish_queue";

#[derive(Debug)]
pub(super) struct Node {
    id: NodeId,
    bus: Bus,
    is_up: bool,
    /// Numbers this node's messages. A shared log gives the number back with the message's offset,
    /// in `Input::Echo`.
    serial: u64,
    /// The commands for the bus, each with the bytes that it adds to `queued_bytes`.
    queue: VecDeque<(Command, usize)>,
    queued_bytes: usize,
    max_queue: usize,
    /// A reference count for each subscription. Namespaces, rooms, stored sessions and open
    /// requests can all need the same topic.
    topics: BTreeMap<Topic, usize>,
    /// The topics to subscribe to (`true`) or unsubscribe from. They are not in `queue`, because a
    /// full queue must not drop them, and because opposite changes cancel out.
    topic_changes: BTreeMap<Topic, bool>,
    /// The other nodes, each with the time when it counts as gone unless it sends a heartbeat.
    /// Empty if the bus counts the nodes.
    peers: BTreeMap<NodeId, Time>,
    /// `None` if the bus counts the nodes, and after `say_goodbye`.
    next_heartbeat: Option<Time>,
    events: ClusterEvents,
}

impl Node {
    pub(super) fn new(now: Time, id: NodeId, bus: Bus, max_queue: usize) -> Self {
        let mut node = Self {
            id,
            bus,
            is_up: true,
            serial: 0,
            queue: VecDeque::new(),
            queued_bytes: 0,
            max_queue,
            topics: BTreeMap::new(),
            topic_changes: BTreeMap::new(),
            peers: BTreeMap::new(),
            next_heartbeat: bus.heartbeat.map(|(interval, _)| now + interval),
            events: ClusterEvents::default(),
        };
        node.announce(Body::Hello);
        node
    }

    pub(super) fn id(&self) -> &NodeId {
        &self.id
    }

    pub(super) fn is_up(&self) -> bool {
        self.is_up
    }

    /// Records whether the bus works. Returns whether that is a change.
    pub(super) fn set_up(&mut self, is_up: bool) -> bool {
        if std::mem::replace(&mut self.is_up, is_up) == is_up {
            return false;
        }
        self.events.push(match is_up {
            true => ClusterEvent::Up,
            false => ClusterEvent::Down,
        });
        // After an outage, the other nodes may have dropped this one from their `peers`. `announce`
        // sends nothing if the bus has just gone down.
        self.announce(Body::Hello);
        true
    }

    pub(super) fn report(&mut self, event: ClusterEvent) {
        self.events.push(event);
    }

    pub(super) fn poll_event(&mut self) -> Option<ClusterEvent> {
        self.events.pop()
    }

    /// The last serial that was used.
    pub(super) fn serial(&self) -> u64 {
        self.serial
    }

    /// Uses up a serial for a local broadcast or a revocation, so that it can be ordered against
    /// this node's published messages and marks.
    pub(super) fn skip_serial(&mut self) {
        self.serial += 1;
    }

    /// The `author` field of a log `Entry` or a `Mark`, for one of this node's serials.
    pub(super) fn author(&self, serial: u64) -> (Arc<str>, u64) {
        (self.id.0.clone(), serial)
    }

    /// Queues a message under the next serial, and returns whether it fitted.
    pub(super) fn publish(&mut self, namespace: &Namespace, body: Body) -> bool {
        self.serial += 1;
        let mut message = Message::new(self.id.clone(), namespace.clone(), body);
        message.serial = Some(self.serial);
        self.command(Command::Publish(message))
    }

    /// Queues a command for the bus. If it exceeds `max_message` or `max_publish_queue`, reports
    /// `ClusterEvent::Dropped` and returns `false`.
    pub(super) fn command(&mut self, command: Command) -> bool {
        let size = match &command {
            Command::Publish(message) => message.size(),
            Command::SaveSession { record, .. } => record.size(),
            _ => COMMAND_SIZE,
        };
        let bounds = [
            (size, self.bus.max_message, "max_message"),
            (self.queued_bytes + size, self.max_queue, QUEUE_OPTION),
        ];
        if let Some((size, limit, option)) = bounds.into_iter().find(|it| it.0 > it.1) {
            let cause = DropCause::Limit(option);
            match command {
                Command::Publish(message) => _ = self.handle_dropped(message, size, limit, cause),
                _ => self.report_dropped(size, limit, cause),
            }
            return false;
        }
        self.queued_bytes += size;
        self.queue.push_back((command, size));
        true
    }

    /// Reports a message that cannot be published. A reply that is too large is replaced by a small
    /// one, so that the asker need not wait for its timeout. For one of this node's requests,
    /// returns the id, so that the caller can fail it.
    pub(super) fn handle_dropped(
        &mut self,
        message: Message,
        size: usize,
        limit: usize,
        cause: DropCause,
    ) -> Option<RequestId> {
        // If the queue is what is full, a smaller reply is not tried.
        let is_too_large = matches!(cause, DropCause::Limit(option) if option != QUEUE_OPTION);
        self.report_dropped(size, limit, cause);
        match message.body {
            Body::Ask(name, _) => return self.own_request(&name),
            Body::Reply(asker, name, reply) if is_too_large => {
                let instead = match reply {
                    Reply::Ack(_) => Reply::NoAck,
                    Reply::Sockets(_) | Reply::ServerSideAck(_) | Reply::Rooms(_) => {
                        Reply::TooLarge { size, limit }
                    }
                    _ => return None,
                };
                self.publish(&message.namespace, Body::Reply(asker, name, instead));
            }
            _ => {}
        }
        None
    }

    fn report_dropped(&mut self, size: usize, limit: usize, cause: DropCause) {
        let count = 1;
        self.events.push(ClusterEvent::Dropped {
            size,
            limit,
            count,
            cause,
        });
    }

    pub(super) fn has_commands(&self) -> bool {
        !self.topic_changes.is_empty() || !self.queue.is_empty()
    }

    pub(super) fn queued_commands(&self) -> usize {
        self.queue.len()
    }

    pub(super) fn poll_command(&mut self) -> Option<Command> {
        // Subscriptions go first, so that the node listens for replies before its request is out.
        match self.topic_changes.pop_first() {
            Some((topic, true)) => return Some(Command::Subscribe(topic)),
            Some((topic, false)) => return Some(Command::Unsubscribe(topic)),
            None => {}
        }
        let (command, size) = self.queue.pop_front()?;
        self.queued_bytes -= size;
        if self.queue.is_empty() {
            // Give back the memory of a burst.
            self.queue.shrink_to(1024);
        }
        Some(command)
    }

    /// Raises (`more`) or lowers the reference count of the subscription to a namespace or a room.
    /// The bus is told only when the count leaves or reaches zero.
    pub(super) fn listen(&mut self, namespace: &Namespace, room: Option<&Room>, more: bool) {
        if room.is_some() && !self.bus.room_topics {
            return;
        }
        let topic = Topic {
            namespace: namespace.clone(),
            room: room.cloned(),
        };
        match (self.topics.entry(topic.clone()), more) {
            (Entry::Occupied(mut count), true) => return *count.get_mut() += 1,
            (Entry::Occupied(mut count), false) if *count.get() > 1 => {
                return *count.get_mut() -= 1;
            }
            (Entry::Occupied(last), false) => drop(last.remove()),
            (Entry::Vacant(first), true) => drop(first.insert(1)),
            (Entry::Vacant(_), false) => return,
        }
        // A change that the bus has not yet taken must be the opposite one, so the two cancel out.
        if self.topic_changes.remove(&topic).is_none() {
            self.topic_changes.insert(topic, more);
        }
    }

    /// Puts a question to the other nodes, and notes in `request` whose replies to await.
    pub(super) fn ask(
        &mut self,
        id: RequestId,
        request: &mut OpenRequest,
        namespace: &Namespace,
        question: Question,
    ) {
        let knows_peers = self.bus.heartbeat.is_some();
        // While the bus is down, fail at once and do not queue the request until its timeout.
        let is_asked = self.is_up
            && self.publish(
                namespace,
                Body::Ask(format!("{}-{}", self.id, id.0), question),
            )
            && (knows_peers
                || self.command(Command::CountPeers {
                    request: id,
                    namespace: namespace.clone(),
                }));
        if !is_asked {
            return request.miss(AckError::Unreachable);
        }
        // Replies come on the namespace's topic, which this node may not otherwise need.
        // `requests::finish` lowers the count again.
        self.listen(namespace, None, true);
        request.asked_in = Some(namespace.clone());
        request.nodes = match knows_peers {
            true => AwaitedNodes::Named(self.peers.keys().cloned().collect()),
            false => AwaitedNodes::Counted {
                answered: 0,
                of: None,
            },
        };
    }

    /// Parses a request's name, `NODE-NUMBER`. Returns `None` unless [`ask`](Self::ask) on this
    /// node made it.
    pub(super) fn own_request(&self, name: &str) -> Option<RequestId> {
        let number = name.strip_prefix(self.id.as_str())?.strip_prefix('-')?;
        number.parse().ok().map(RequestId)
    }

    pub(super) fn reply(&mut self, asker: ServerSideAckId, reply: Reply) {
        let body = Body::Reply(asker.node, asker.request, reply);
        self.publish(&asker.namespace, body);
    }

    pub(super) fn note_peer(&mut self, now: Time, peer: NodeId) {
        if let Some((_, timeout)) = self.bus.heartbeat {
            self.peers.insert(peer, now + timeout);
        }
    }

    pub(super) fn forget_peer(&mut self, peer: &NodeId) {
        self.peers.remove(peer);
    }

    /// Publishes `Hello`, `Heartbeat` or `Goodbye`, if this bus uses heartbeats and is up.
    pub(super) fn announce(&mut self, body: Body) {
        if self.next_heartbeat.is_some() && self.is_up {
            self.publish(&Namespace::ROOT, body);
        }
    }

    pub(super) fn say_goodbye(&mut self) {
        self.announce(Body::Goodbye);
        self.next_heartbeat = None;
        self.peers.clear();
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        self.peers.retain(|_, deadline| *deadline > now);
        if let Some((interval, _)) = self.bus.heartbeat
            && self.next_heartbeat.is_some_and(|due| due <= now)
        {
            self.next_heartbeat = Some(now + interval);
            self.announce(Body::Heartbeat);
        }
    }

    /// Only the next heartbeat. `handle_timeout` drops silent peers then, so they need no deadline
    /// of their own.
    pub(super) fn deadline(&self) -> Option<Time> {
        self.next_heartbeat
    }
}
