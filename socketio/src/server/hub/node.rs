//! This node's end of a cluster: what it has yet to publish, what it listens to, and its peers.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use engineio::Time;
use socketio_adapter_memory::Room;
use socketio_parser::Namespace;

use crate::server::cluster::{
    Body, Bus, ClusterEvent, ClusterEvents, Command, Message, NodeId, Topic,
};

/// What a command without a message or a record costs in the queue.
const COMMAND_SIZE: usize = 256;

#[derive(Debug)]
pub(super) struct Node {
    pub(super) id: NodeId,
    pub(super) bus: Bus,
    pub(super) is_up: bool,
    /// The serial of the last message.
    pub(super) serial: u64,
    queue: VecDeque<(Command, usize)>,
    queued_bytes: usize,
    max_queue: usize,
    /// How many reasons there are to listen to each.
    topics: BTreeMap<Topic, usize>,
    /// Whether the bus must be told to start or to stop listening. Kept apart from the queue,
    /// because none may be dropped and opposite ones cancel.
    topic_changes: BTreeMap<Topic, bool>,
    /// When each is given up, on a bus that does not count them.
    peers: BTreeMap<NodeId, Time>,
    /// `None` on such a bus, and after the goodbye.
    next_heartbeat: Option<Time>,
    pub(super) events: ClusterEvents,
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

    /// Returns whether it was queued.
    pub(super) fn publish(&mut self, namespace: &Namespace, body: Body) -> bool {
        self.serial += 1;
        let mut message = Message::new(self.id.clone(), namespace.clone(), body);
        message.serial = Some(self.serial);
        self.command(Command::Publish(message))
    }

    /// Returns whether it was queued.
    pub(super) fn command(&mut self, command: Command) -> bool {
        let size = match &command {
            Command::Publish(message) => message.size(),
            Command::SaveSession { record, .. } => record.size(),
            _ => COMMAND_SIZE,
        };
        let bounds = [
            (size, self.bus.max_message),
            (self.queued_bytes + size, self.max_queue),
        ];
        if let Some((size, limit)) = bounds.into_iter().find(|(size, limit)| size > limit) {
            let count = 1;
            self.events
                .push(ClusterEvent::Dropped { size, limit, count });
            return false;
        }
        self.queued_bytes += size;
        self.queue.push_back((command, size));
        true
    }

    pub(super) fn has_commands(&self) -> bool {
        !self.topic_changes.is_empty() || !self.queue.is_empty()
    }

    pub(super) fn poll_command(&mut self) -> Option<Command> {
        match self.topic_changes.pop_first() {
            Some((topic, true)) => return Some(Command::Subscribe(topic)),
            Some((topic, false)) => return Some(Command::Unsubscribe(topic)),
            None => {}
        }
        let (command, size) = self.queue.pop_front()?;
        self.queued_bytes -= size;
        if self.queue.is_empty() {
            self.queue.shrink_to(1024);
        }
        Some(command)
    }

    /// Adds (`true`) or takes away one reason to listen to a namespace or a room.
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
        if self.topic_changes.remove(&topic).is_none() {
            self.topic_changes.insert(topic, more);
        }
    }

    /// The other nodes, unless the bus must be asked to count them.
    pub(super) fn peers(&self) -> Option<BTreeSet<NodeId>> {
        self.bus.heartbeat?;
        Some(self.peers.keys().cloned().collect())
    }

    pub(super) fn note_peer(&mut self, now: Time, peer: NodeId) {
        if let Some((_, timeout)) = self.bus.heartbeat {
            self.peers.insert(peer, now + timeout);
        }
    }

    pub(super) fn forget_peer(&mut self, peer: &NodeId) {
        self.peers.remove(peer);
    }

    /// Says that it is there, if that is how nodes know each other.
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

    /// Silent peers are given up at the next heartbeat, so they need no deadline of their own.
    pub(super) fn deadline(&self) -> Option<Time> {
        self.next_heartbeat
    }
}
