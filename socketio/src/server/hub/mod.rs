//! What connections share.
//!
//! A [`Hub`] has no logic of its own beyond calling its parts in the right order: the
//! [`Directory`] of namespaces, sockets and rooms; the [`Requests`] that await answers; the
//! [`Outbox`], with this node's end of a cluster; and the [`Recorder`], if recovery is on. Its
//! commands are in `sockets` (one socket), `broadcast` (many) and `cluster`.

mod broadcast;
mod cluster;
mod context;
mod delivery;
mod directory;
mod event;
mod node;
mod open_request;
mod outbox;
mod recovery;
mod requests;
mod shared_broadcast;
mod sockets;

use std::sync::Arc;

use engineio::server::Session;
use engineio::{Random, Time};
use socketio_adapter_memory::{Room, Target};
use socketio_parser::Namespace;

use context::Context;
use directory::{Directory, NamespaceKind};
pub use event::{HubEvent, Replies, RoomEvent, ServerSideAckId};
use outbox::Outbox;
use recovery::Recorder;
pub use recovery::{HeldEvents, RecoveryFailure, RecoveryStats};
use requests::Requests;

use super::cluster::Logged;
use super::config::Config;
use super::connection::{Connection, ConnectionEvent};
use super::socket::SocketKey;
use crate::reason::DisconnectReason;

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
    /// The latest time seen.
    now: Time,
    directory: Directory<C::Key>,
    requests: Requests,
    outbox: Outbox,
    recorder: Option<Box<Recorder>>,
}

impl<C: Connections> Hub<C> {
    /// A hub with only the main namespace, `/`.
    pub fn new(config: Config, mut random: Random, connections: C) -> Self {
        let recorder = config.recovery.map(|options| {
            let epoch = u32::from_le_bytes(random.bytes());
            Box::new(Recorder::new(options, &config, epoch))
        });
        let mut hub = Self {
            config: Arc::new(config),
            connections,
            random,
            next_connection: 0,
            now: Time::ZERO,
            directory: Directory::new(),
            requests: Requests::default(),
            outbox: Outbox::default(),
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
                self.with_recorder(|recorder, cx| recorder.note_disconnect(cx, *socket, reason));
            }
            ConnectionEvent::BroadcastAck { request, result } => {
                (self.requests).count_ack(*request, result.clone(), &mut self.outbox);
            }
            _ => {}
        }
    }

    /// Acts on the deadlines that have passed.
    pub fn handle_timeout(&mut self, now: Time) {
        self.now = self.now.max(now);
        self.requests.handle_timeout(now, &mut self.outbox);
        if let Some(node) = &mut self.outbox.node {
            node.handle_timeout(now);
        }
        self.with_recorder(Recorder::handle_timeout);
    }

    /// The next thing that happened.
    pub fn poll_event(&mut self) -> Option<HubEvent> {
        self.outbox.poll_event()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Time> {
        Time::earliest([
            self.requests.deadline(),
            self.outbox.node.as_ref().and_then(|node| node.deadline()),
            self.recorder.as_deref().and_then(Recorder::deadline),
        ])
    }

    /// Adds a static namespace, which lasts until it is removed. A dynamic namespace of this name
    /// becomes static.
    pub fn add_namespace(&mut self, name: Namespace) {
        let kind = NamespaceKind::Static;
        (self.directory).open(name, kind, &mut self.random, &mut self.outbox);
    }

    /// Disconnects a namespace's sockets, and refuses new ones. Its absent clients do not recover
    /// on this node.
    pub fn remove_namespace(&mut self, name: &Namespace) {
        let everyone = Target::default();
        self.with_recorder(|recorder, cx| {
            recorder.revoke(cx, (name, &everyone), Logged::Disconnect, None);
        });
        self.close_namespace(name);
    }

    /// Removes a namespace unless it has a connected socket. Unlike
    /// [`remove_namespace`](Self::remove_namespace), it lets absent clients recover there if the
    /// namespace comes back.
    pub fn remove_namespace_if_empty(&mut self, name: &Namespace) {
        if self.select(name, &Target::default()).is_empty() {
            self.close_namespace(name);
        }
    }

    fn close_namespace(&mut self, name: &Namespace) {
        // The entry stays until the driver has removed its last socket, since disconnect handlers
        // still read their rooms.
        self.directory.set_kind(name, NamespaceKind::Removed);
        for socket in self.directory.select(name, &Target::default(), |_| true) {
            self.expel(socket, DisconnectReason::ServerNamespaceDisconnect);
        }
        self.directory.forget_if_empty(name, &mut self.outbox);
    }

    /// Whether this namespace exists, static or dynamic.
    pub fn has_namespace(&self, name: &Namespace) -> bool {
        self.directory.kind(name) != NamespaceKind::Removed
    }

    /// Whether any client may ask to join this namespace. For a dynamic one, existing or not, the
    /// application decides on each client.
    pub fn is_static(&self, name: &Namespace) -> bool {
        self.directory.kind(name) == NamespaceKind::Static
    }

    /// The namespaces, by name.
    pub fn namespaces(&self) -> Vec<Namespace> {
        self.directory.names().cloned().collect()
    }

    /// A namespace's rooms on this node, each with the number of its sockets.
    pub fn rooms(&self, namespace: &Namespace) -> Vec<(Room, usize)> {
        let members = self.directory.members(namespace).into_iter();
        let rooms = members.flat_map(|members| members.rooms());
        rooms.map(|(room, size)| (room.clone(), size)).collect()
    }

    /// Whether to report a namespace's rooms changing, as [`HubEvent::Room`].
    pub fn watch_rooms(&mut self, namespace: &Namespace, watch: bool) {
        self.directory.watch_rooms(namespace, watch);
    }

    /// How many sockets there are, counting those on their way in or out.
    pub fn socket_count(&self) -> usize {
        self.directory.socket_count()
    }

    /// How many rooms there are in all namespaces, counting each socket's own.
    pub fn room_count(&self) -> usize {
        self.directory.room_count()
    }

    /// How the clients' attempts to recover have ended.
    pub fn recovery_stats(&self) -> RecoveryStats {
        let stats = self.recorder.as_deref().map(Recorder::stats);
        stats.cloned().unwrap_or_default()
    }

    /// The events that wait for their offsets. There are none without a shared recovery log.
    pub fn held_events(&self) -> HeldEvents {
        (self.recorder.as_deref().map(Recorder::held)).unwrap_or_default()
    }

    /// Whether it holds no socket, dynamic namespace, unanswered request, session or logged event.
    pub fn is_idle(&self) -> bool {
        self.directory.socket_count() == 0
            && self.directory.dynamic_count() == 0
            && self.requests.deadline().is_none()
            && (self.recorder.as_deref().and_then(Recorder::deadline)).is_none()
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

    /// `connect` in two steps, for `Server`. Its sessions are inside the hub, so it cannot borrow
    /// one while it calls a method of the hub.
    pub(super) fn connector(&mut self) -> impl FnOnce(Time, &mut Session) -> Connection + use<C> {
        let (config, number) = (self.config.clone(), self.next_connection);
        self.next_connection += 1;
        move |now, session| Connection::new(config, number, now, session)
    }

    /// Borrows the recorder, if recovery is on, apart from the rest of the hub.
    fn split(&mut self) -> (Context<'_, C>, Option<&mut Recorder>) {
        let cx = Context {
            config: &self.config,
            now: self.now,
            random: &mut self.random,
            connections: &mut self.connections,
            directory: &mut self.directory,
            requests: &mut self.requests,
            outbox: &mut self.outbox,
        };
        (cx, self.recorder.as_deref_mut())
    }

    /// Runs `step` if recovery is on, and otherwise returns `None`.
    fn with_recorder<R>(
        &mut self,
        step: impl FnOnce(&mut Recorder, &mut Context<'_, C>) -> R,
    ) -> Option<R> {
        let (mut cx, recorder) = self.split();
        Some(step(recorder?, &mut cx))
    }

    /// Calls `visit` with the connection that a socket is on, and its session. Returns `None` if
    /// the socket or the connection has gone.
    pub fn with_connection<R>(
        &mut self,
        socket: SocketKey,
        visit: impl FnOnce(&mut Connection, &mut Session) -> R,
    ) -> Option<R> {
        self.split().0.with_connection(socket, visit)
    }
}
