//! What connections share. This file has the state and the namespaces; the others add a socket's
//! life, rooms, operations on many sockets, the cluster and recovery.

mod asking;
mod broadcast;
mod cluster;
mod delivery;
mod event;
mod gather;
mod node;
mod offsets;
mod parting;
mod recorder;
mod restore;
mod rooms;
mod sockets;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use engineio::server::Session;
use engineio::{Random, Time};
use socketio_adapter_memory::{MemberId, RoomIndex, Target};
use socketio_parser::{Namespace, Payload};

pub use event::{HubEvent, Replies, RoomEvent, ServerSideAckId};
use gather::Gather;
use node::Node;
use recorder::{Recorder, Tracked};

use super::config::Config;
use super::connection::{Connection, ConnectionEvent};
use super::life::SocketLife;
use super::socket::{Handshake, SocketId, SocketKey};
use crate::deadline_table::DeadlineTable;
use crate::id::RequestId;

/// How a [`Hub`] reaches the connections, wherever the driver keeps them.
pub trait Connections {
    /// The driver's name for a connection, or a handle to it.
    type Key: Clone;

    /// Lends a connection and its session to `visit`, unless it has gone. Either may have output
    /// afterwards. A threaded driver locks them here, always after the hub's own lock.
    fn with<R>(
        &mut self,
        key: &Self::Key,
        visit: impl FnOnce(&mut Connection, &mut Session) -> R,
    ) -> Option<R>;

    /// Lends only the session, which is all that most of a broadcast's receivers need. A driver
    /// that locks the two apart saves a lock by providing this.
    fn with_session<R>(
        &mut self,
        key: &Self::Key,
        visit: impl FnOnce(&mut Session) -> R,
    ) -> Option<R> {
        self.with(key, |_, session| visit(session))
    }
}

/// The namespaces of a server, the sockets in them, and their rooms.
///
/// A socket's life, as its driver sees it:
///
/// 1. On [`ConnectionEvent::Connect`], [`prepare`](Self::prepare) it. It now has an id and can
///    join rooms, but nothing reaches it. With a shared recovery log, that may be only once it
///    no longer [`is_looking_up`](Self::is_looking_up).
/// 2. When middleware has decided, [`accept`](Self::accept) or [`reject`](Self::reject) it.
/// 3. Pass each event that [concerns the hub](ConnectionEvent::concerns_hub) to
///    [`handle_event`](Self::handle_event).
/// 4. After [`ConnectionEvent::Disconnect`], once nobody needs its rooms, [`remove`](Self::remove) it.
///
/// A driver that lets events wait asks the socket's [`life`](Self::life) before it starts each.
///
/// Commands take effect on the connections before they return, so they cannot overtake each other.
#[derive(Debug)]
pub struct Hub<C: Connections> {
    config: Arc<Config>,
    connections: C,
    random: Random,
    next_connection: u64,
    /// The last odd number used: connections use the even ones.
    last_request: u64,
    namespaces: BTreeMap<Namespace, NamespaceEntry<C::Key>>,
    dynamic_namespaces: usize,
    sockets: BTreeMap<SocketKey, (Namespace, MemberId)>,
    gathers: DeadlineTable<Gather>,
    events: VecDeque<HubEvent>,
    /// The latest time seen.
    now: Time,
    node: Option<Box<Node>>,
    recorder: Option<Box<Recorder>>,
}

/// One namespace.
#[derive(Debug)]
struct NamespaceEntry<K> {
    members: RoomIndex<Member<K>>,
    kind: NamespaceKind,
    watch_rooms: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum NamespaceKind {
    Static,
    /// Goes with its last socket.
    Dynamic,
    /// Takes no new sockets, and goes with its last.
    Removed,
}

#[derive(Debug)]
struct Member<K> {
    key: SocketKey,
    connection: K,
    life: SocketLife,
    id: SocketId,
    handshake: Arc<Handshake>,
    data: Payload,
    /// Its session, while that can be recovered.
    tracked: Option<Box<Tracked>>,
    is_watched: bool,
    is_looking_up: bool,
    is_recovered: bool,
}

impl<C: Connections> Hub<C> {
    /// A hub with only the main namespace, `/`.
    pub fn new(config: Config, mut random: Random, connections: C) -> Self {
        let recorder = config.recovery.map(|options| {
            Box::new(Recorder::new(
                options,
                &config,
                u32::from_le_bytes(random.bytes()),
            ))
        });
        let mut hub = Self {
            config: Arc::new(config),
            connections,
            namespaces: BTreeMap::new(),
            random,
            next_connection: 0,
            last_request: 1,
            dynamic_namespaces: 0,
            sockets: BTreeMap::new(),
            gathers: DeadlineTable::default(),
            events: VecDeque::new(),
            now: Time::ZERO,
            node: None,
            recorder,
        };
        hub.add_namespace(Namespace::ROOT);
        hub
    }

    /// The Socket.IO state for a session that has just opened.
    pub fn connect(&mut self, now: Time, session: &mut Session) -> Connection {
        self.connector()(now, session)
    }

    /// Takes an event of one of the connections.
    pub fn handle_event(&mut self, now: Time, event: &ConnectionEvent) {
        self.now = self.now.max(now);
        match event {
            ConnectionEvent::Abandoned { socket } => self.remove(*socket),
            ConnectionEvent::Disconnect { socket, reason } => {
                self.note_disconnect(*socket, reason);
            }
            ConnectionEvent::BroadcastAck { request, result } => {
                self.count_ack(*request, result.clone());
            }
            _ => {}
        }
    }

    /// Acts on the deadlines that have passed.
    pub fn handle_timeout(&mut self, now: Time) {
        self.now = self.now.max(now);
        while let Some((id, gather)) = self.gathers.pop_expired(now) {
            self.finish(RequestId(id), gather);
        }
        if let Some(node) = &mut self.node {
            node.handle_timeout(now);
        }
        self.handle_recovery_timeout(now);
    }

    /// The next thing that happened.
    pub fn poll_event(&mut self) -> Option<HubEvent> {
        let cluster = self.node.as_mut().and_then(|node| node.events.pop());
        cluster
            .map(HubEvent::Cluster)
            .or_else(|| self.events.pop_front())
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Time> {
        Time::earliest([
            self.gathers.deadline(),
            self.node.as_ref().and_then(|node| node.deadline()),
            self.recorder
                .as_ref()
                .and_then(|recorder| recorder.deadline()),
        ])
    }

    /// Adds a namespace that lasts until it is removed. A dynamic one of this name stops being so.
    pub fn add_namespace(&mut self, name: Namespace) {
        self.set_kind(name, NamespaceKind::Static);
    }

    /// Disconnects a namespace's sockets, and refuses new ones.
    pub fn remove_namespace(&mut self, name: &Namespace) {
        let Some(space) = self.namespaces.get_mut(name) else {
            return;
        };
        let mut sockets = Vec::new();
        space
            .members
            .select(&Target::default(), |_, member| sockets.push(member.key));
        self.set_kind(name.clone(), NamespaceKind::Removed);
        for socket in sockets {
            self.disconnect(socket);
        }
        self.reap(name);
    }

    /// Whether this namespace exists, static or dynamic.
    pub fn has_namespace(&self, name: &Namespace) -> bool {
        self.namespaces
            .get(name)
            .is_some_and(|space| space.kind != NamespaceKind::Removed)
    }

    /// Whether any client may ask to join this namespace. For a dynamic one, existing or not, the
    /// application decides on each client.
    pub fn is_static(&self, name: &Namespace) -> bool {
        self.namespaces
            .get(name)
            .is_some_and(|space| space.kind == NamespaceKind::Static)
    }

    /// The namespaces, by name.
    pub fn namespaces(&self) -> Vec<Namespace> {
        let live = self
            .namespaces
            .iter()
            .filter(|(_, space)| space.kind != NamespaceKind::Removed);
        live.map(|(name, _)| name.clone()).collect()
    }

    /// How many sockets there are, counting those on their way in or out.
    pub fn socket_count(&self) -> usize {
        self.sockets.len()
    }

    /// How many rooms there are in all namespaces, counting each socket's own.
    pub fn room_count(&self) -> usize {
        self.namespaces
            .values()
            .map(|space| space.members.rooms().len())
            .sum()
    }

    /// Whether it holds no socket, dynamic namespace, unanswered request, session or logged event.
    pub fn is_idle(&self) -> bool {
        self.sockets.is_empty()
            && self.dynamic_namespaces == 0
            && self.gathers.len() == 0
            && self
                .recorder
                .as_ref()
                .is_none_or(|recorder| recorder.deadline().is_none())
    }

    /// The options.
    pub fn config(&self) -> &Config {
        &self.config
    }

    pub(super) fn connections(&self) -> &C {
        &self.connections
    }

    pub(super) fn connections_mut(&mut self) -> &mut C {
        &mut self.connections
    }

    /// For a driver whose sessions are inside the hub, and so cannot be lent to
    /// [`connect`](Self::connect).
    pub(super) fn connector(&mut self) -> impl FnOnce(Time, &mut Session) -> Connection + use<C> {
        let (config, number) = (self.config.clone(), self.next_connection);
        self.next_connection += 1;
        move |now, session| Connection::new(config, number, now, session)
    }

    fn set_kind(&mut self, name: Namespace, kind: NamespaceKind) {
        if !self.namespaces.contains_key(&name) {
            self.listen(&name, None, true);
        }
        let space = self
            .namespaces
            .entry(name)
            .or_insert_with(|| NamespaceEntry {
                members: RoomIndex::new(self.random.bytes()),
                kind: NamespaceKind::Removed,
                watch_rooms: false,
            });
        self.dynamic_namespaces -= usize::from(space.kind == NamespaceKind::Dynamic);
        self.dynamic_namespaces += usize::from(kind == NamespaceKind::Dynamic);
        space.kind = kind;
    }

    fn reap(&mut self, name: &Namespace) {
        let is_over = |space: &NamespaceEntry<_>| {
            space.kind != NamespaceKind::Static && space.members.is_empty()
        };
        if self.namespaces.get(name).is_some_and(is_over) {
            self.set_kind(name.clone(), NamespaceKind::Removed);
            self.namespaces.remove(name);
            self.listen(name, None, false);
            self.events
                .push_back(HubEvent::NamespaceRemoved(name.clone()));
        }
    }

    fn member(&self, socket: SocketKey) -> Option<&Member<C::Key>> {
        let (name, id) = self.sockets.get(&socket)?;
        self.namespaces.get(name)?.members.get(*id)
    }

    fn member_mut(&mut self, socket: SocketKey) -> Option<&mut Member<C::Key>> {
        let (name, id) = self.sockets.get(&socket)?;
        self.namespaces.get_mut(name)?.members.get_mut(*id)
    }

    /// Lends out the connection that a socket is on.
    pub fn with_connection<R>(
        &mut self,
        socket: SocketKey,
        visit: impl FnOnce(&mut Connection, &mut Session) -> R,
    ) -> Option<R> {
        let key = self.member(socket)?.connection.clone();
        self.connections.with(&key, visit)
    }
}
