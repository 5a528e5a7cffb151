//! Connection state recovery.
//!
//! Every event is written to a log, and its *offset* there is sent along as a last argument. A
//! client that returns names its private id and the last offset that it saw. The private id finds
//! the session, with the rooms. The offset tells which of the log's events to send again.
//!
//! That works only if a client gets its events in the order of the log: an offset must prove that
//! the client has all earlier ones. With a [`Store::Local`] this is so by itself. With a
//! [`Store::Shared`] the bus decides the order, so a node *holds* its own events until the bus has
//! given them their offsets. `docs/recovery.md` works through an example.

mod claim;
mod held;
mod history;
mod local_store;
mod outcome;
mod replay;
mod sending;
mod sessions;
mod shared_store;
mod store;

use engineio::{CloseReason, Time};
use socketio_adapter_memory::{Offset, Room, Target};
use socketio_parser::{EncodeError, Namespace, Revision};

use claim::Claim;
pub use held::HeldEvents;
use held::HeldQueue;
use history::History;
use local_store::{LocalStore, StoredSession};
use outcome::LostSessions;
pub(super) use outcome::RecoveryStatus;
pub use outcome::{RecoveryFailure, RecoveryStats};
use replay::Addressee;
pub(super) use sessions::LiveSession;
use sessions::{Arrival, LiveSessions, LogSource};
use shared_store::SharedStore;
use store::Store;
pub(super) use store::{LogOrigin, Reach};

use super::{Connections, Context, HubEvent};
use crate::reason::DisconnectReason;
use crate::server::cluster::{Emission, Input, Logged};
use crate::server::config::Config;
use crate::server::recovery::{Recovery, SessionRecord};
use crate::server::socket::SocketKey;

/// Logs events, keeps the sessions of absent clients, and restores them.
#[derive(Debug)]
pub(super) struct Recorder {
    options: Recovery,
    store: Store,
    history: History,
    sessions: LiveSessions,
    lost: LostSessions,
    stats: RecoveryStats,
}

/// What the hub needs to accept a socket.
#[derive(Default)]
pub(super) struct Acceptance {
    pub(super) private_id: Option<String>,
    /// The serials of the held events that are for it.
    held: Vec<u64>,
}

impl Recorder {
    /// Clients keep their offsets when a server restarts, so each run has its own `epoch`.
    pub(super) fn new(options: Recovery, config: &Config, epoch: u32) -> Self {
        Self {
            options,
            store: Store::Local(LocalStore::new(options.max_session_bytes)),
            history: History::new(Offset::new(epoch.into(), 0), options, config),
            sessions: LiveSessions::default(),
            lost: LostSessions::default(),
            stats: RecoveryStats::default(),
        }
    }

    /// Leaves the log and the sessions to the bus.
    pub(super) fn share(&mut self, config: &Config) {
        let store = SharedStore::new(self.options.max_disconnection);
        self.store = Store::Shared(store, HeldQueue::new(self.options.max_hold));
        self.history = History::new(Offset::default(), self.options, config);
    }

    pub(super) fn stats(&self) -> &RecoveryStats {
        &self.stats
    }

    pub(super) fn held(&self) -> HeldEvents {
        match &self.store {
            Store::Local(_) => HeldEvents::default(),
            Store::Shared(_, held) => held.counts(),
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        Time::earliest([self.store.deadline(), self.history.deadline()])
    }

    pub(super) fn handle_timeout<C: Connections>(&mut self, cx: &mut Context<'_, C>) {
        let now = cx.now;
        match &mut self.store {
            Store::Local(store) => {
                let is_due = |store: &LocalStore| store.deadline().is_some_and(|it| it <= now);
                store.drop_oldest_while(
                    is_due,
                    RecoveryFailure::Expired,
                    &mut self.lost,
                    cx.outbox,
                );
            }
            Store::Shared(store, held) => {
                held.handle_timeout(cx, &mut self.history);
                for socket in Vec::from_iter(std::iter::from_fn(|| store.pop_expired(now))) {
                    self.end_lookup(cx, socket, Err(RecoveryFailure::Unreachable));
                }
            }
        }
        self.history.handle_timeout(now);
    }

    /// Takes what came from the bus, but for the other nodes' messages.
    pub(super) fn handle_cluster<C: Connections>(&mut self, cx: &mut Context<'_, C>, input: Input) {
        let history = &mut self.history;
        match (input, &mut self.store) {
            (Input::Missed, store) => store.handle_missed(cx, history, &mut self.lost),
            (Input::Down, Store::Local(_)) => history.note_gap(),
            (Input::Down, Store::Shared(_, held)) => {
                held.release_all(cx, history);
                history.note_gap();
            }
            (Input::Position(offset), Store::Shared(..)) => history.advance(offset),
            (Input::Echo(offset, serial), Store::Shared(_, held)) => {
                held.handle_echo(cx, history, offset, serial);
            }
            (Input::Session(request, record), Store::Shared(store, _)) => {
                if let Some((socket, failure)) = store.handle_record(cx, request, record) {
                    self.end_lookup(cx, socket, Err(failure));
                }
            }
            (Input::Backlog(request, backlog), Store::Shared(store, _)) => {
                if let Some((socket, found)) = store.handle_backlog(cx, history, request, backlog) {
                    let outcome = found.and_then(|(stored, source)| {
                        (self.sessions).restore(cx, history, socket, stored, source)
                    });
                    self.end_lookup(cx, socket, outcome);
                }
            }
            _ => {}
        }
    }

    /// Logs and sends one of this node's events.
    pub(super) fn emit<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        namespace: &Namespace,
        emission: Emission,
        reach: Reach,
    ) -> Result<(), EncodeError> {
        let event = self.sessions.address(cx, namespace, emission);
        self.store.emit(cx, &mut self.history, event, reach)
    }

    /// Logs and sends another node's event. If our codec refuses it, it reaches nobody here.
    pub(super) fn receive<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        namespace: &Namespace,
        emission: Emission,
        origin: Option<LogOrigin>,
    ) {
        let event = self.sessions.address(cx, namespace, emission);
        let _ = self.store.receive(cx, &mut self.history, event, origin);
    }

    /// Notes that sockets are disconnected or taken out of rooms, which holds for absent ones too.
    pub(super) fn revoke<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        sockets: (&Namespace, &Target),
        revocation: Logged,
        origin: Option<LogOrigin>,
    ) {
        let is_nobody_absent = matches!(&self.store, Store::Local(store) if store.is_empty());
        // A socket that is not yet accepted can drop again, which stores its old record again.
        if !is_nobody_absent || self.sessions.has_arrivals() {
            (self.store).revoke(cx, &mut self.history, sockets, revocation, origin);
        }
    }

    pub(super) fn note_room<C: Connections>(
        &self,
        cx: &mut Context<'_, C>,
        socket: SocketKey,
        room: Room,
        joined: bool,
    ) {
        let member = cx.directory.member_mut(socket);
        if let Some(session) = member.and_then(|member| member.session.as_mut()) {
            session.note_room(self.store.mark(&self.history, cx.outbox), room, joined);
        }
    }

    fn end_lookup<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        socket: SocketKey,
        outcome: Result<RecoveryStatus, RecoveryFailure>,
    ) {
        if cx.directory.member(socket).is_some() {
            self.set_status(cx, socket, outcome);
            cx.outbox.events.push_back(HubEvent::Prepared(socket));
        }
    }

    // A socket's way in.

    /// Gives a prepared socket a session: its client's old one, if that can be had.
    pub(super) fn prepare<C: Connections>(&mut self, cx: &mut Context<'_, C>, socket: SocketKey) {
        // 2.x clients know nothing of recovery.
        if cx.with_connection(socket, |connection, _| connection.revision()) != Some(Revision::V5) {
            return;
        }
        let (Some(member), Some(namespace)) = (
            cx.directory.member(socket),
            cx.directory.namespace(socket).cloned(),
        ) else {
            return;
        };
        let claim = Claim::of(member.handshake.auth());
        self.sessions.arrive(socket, cx.random.id(), claim.clone());
        if let Some(private_id) = claim.private_id.clone() {
            self.hand_over(cx, &namespace, &private_id);
            self.history.begin_return(socket);
            let outcome = self.find_session(cx, socket, &namespace, &private_id, claim);
            self.set_status(cx, socket, outcome);
        }
    }

    fn find_session<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        socket: SocketKey,
        namespace: &Namespace,
        private_id: &str,
        claim: Claim,
    ) -> Result<RecoveryStatus, RecoveryFailure> {
        if let Some(cause) = self.lost.cause(private_id) {
            return Err(cause);
        }
        if !cx.outbox.is_cluster_up() {
            return Err(RecoveryFailure::Unreachable);
        }
        match &mut self.store {
            Store::Local(store) => match store.take(namespace, private_id, cx.outbox) {
                None => Err(RecoveryFailure::UnknownSession),
                Some(stored) if stored.expires <= cx.now => Err(RecoveryFailure::Expired),
                Some(stored) => {
                    (self.sessions).restore(cx, &self.history, socket, stored, LogSource::Local)
                }
            },
            Store::Shared(store, _) => {
                store.look_up(cx, socket, claim, self.history.head())?;
                Ok(RecoveryStatus::LookingUp)
            }
        }
    }

    fn set_status<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        socket: SocketKey,
        outcome: Result<RecoveryStatus, RecoveryFailure>,
    ) {
        if let Err(failure) = outcome {
            *self.stats.failed.entry(failure).or_default() += 1;
            self.history.end_return(socket);
        }
        if let Some(member) = cx.directory.member_mut(socket) {
            member.recovery = outcome.unwrap_or_else(RecoveryStatus::Failed);
        }
    }

    /// Precedes a socket's acceptance. `None` if it was restored and can no longer recover.
    /// Middleware has seen its old id and rooms by then, so its connection is closed, and its
    /// client comes back to a new session.
    pub(super) fn before_accept<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        socket: SocketKey,
    ) -> Option<Acceptance> {
        let private_id = match self.sessions.arrival(socket) {
            None => return Some(Acceptance::default()),
            Some(Arrival::New { private_id, .. }) => private_id.clone(),
            Some(Arrival::Restored { stored, .. }) => stored.record.pid.clone(),
        };
        match self.complete_replay(cx, socket) {
            Ok(held) => {
                let private_id = Some(private_id);
                Some(Acceptance { private_id, held })
            }
            Err(cause) => {
                self.lost.insert(&private_id, cause);
                self.end_session(cx, socket);
                drop_connection(cx, socket);
                None
            }
        }
    }

    /// Adds to a restored socket's replay what was logged while its middleware ran. Gives the
    /// held events that are for it.
    fn complete_replay<C: Connections>(
        &mut self,
        cx: &Context<'_, C>,
        socket: SocketKey,
    ) -> Result<Vec<u64>, RecoveryFailure> {
        let (Some(Arrival::Restored { stored, replay }), Some(session)) = (
            self.sessions.arrival(socket),
            (cx.directory.member(socket)).and_then(|member| member.session.as_ref()),
        ) else {
            return Ok(Vec::new());
        };
        self.history.check_no_gap(socket)?;
        let addressee = Addressee {
            namespace: &stored.namespace,
            id: &stored.record.sid,
            rooms: &cx.directory.rooms_of(socket),
            journal: &session.journal,
        };
        let logged = self.history.events_for(&addressee, session.replayed)?;
        replay.extend(cx.config, &stored.namespace, &logged)?;
        match &self.store {
            Store::Local(_) => Ok(Vec::new()),
            Store::Shared(_, held) => held.serials_for(&addressee),
        }
    }

    /// Follows a socket's acceptance: sends a restored one what it missed.
    pub(super) fn after_accept<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        socket: SocketKey,
        acceptance: Acceptance,
    ) {
        self.history.end_return(socket);
        let now = self.store.mark(&self.history, cx.outbox);
        let Some(replay) = self.sessions.accept(cx, socket, now) else {
            return;
        };
        self.stats.recovered += 1;
        if !replay.send(cx, socket) {
            return drop_connection(cx, socket);
        }
        if let (Store::Shared(_, held), Some((_, place))) =
            (&mut self.store, cx.directory.place(socket))
        {
            for serial in acceptance.held {
                held.add_receiver(cx, (place, socket), serial);
            }
        }
    }

    // A socket's way out.

    /// Starts the time that a client has to come back. Its session is stored only when the socket
    /// is removed, so that it has what the last handlers did.
    pub(super) fn note_disconnect<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        socket: SocketKey,
        reason: &DisconnectReason,
    ) {
        let member = cx.directory.member_mut(socket);
        match member.and_then(|member| member.session.as_mut()) {
            Some(session) if is_recoverable(reason) => {
                session.expires = Some(cx.now + self.options.max_disconnection);
            }
            _ => self.end_session(cx, socket),
        }
    }

    /// Makes sure that nobody recovers a socket.
    pub(super) fn end_session<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        socket: SocketKey,
    ) {
        self.history.end_return(socket);
        self.sessions.remove(cx, socket);
    }

    /// If a socket here still has this session, stores that for the client's new connection and
    /// closes the old one. Returns whether there was one.
    pub(super) fn hand_over<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        namespace: &Namespace,
        private_id: &str,
    ) -> bool {
        let owner = self.sessions.owner(private_id);
        let Some(socket) = owner.filter(|&it| cx.directory.namespace(it) == Some(namespace)) else {
            return false;
        };
        self.store_session(cx, socket);
        drop_connection(cx, socket);
        if let Some(member) = cx.directory.member_mut(socket) {
            member.is_handed_over = true;
        }
        true
    }

    /// Moves a socket's session, if it has one, to the store.
    pub(super) fn store_session<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        socket: SocketKey,
    ) {
        self.history.end_return(socket);
        let (arrival, Some(mut session)) = self.sessions.remove(cx, socket) else {
            return;
        };
        let is_whole = match (&self.store, &arrival) {
            // What this node failed to see meanwhile is in the shared log all the same.
            (Store::Shared(..), Some(_)) => true,
            (Store::Shared(_, held), None) if held.has_unpublished_for(socket) => false,
            _ => session.journal.is_resumable(),
        };
        if !is_whole {
            return (self.lost).insert(&session.private_id, RecoveryFailure::EventNotLogged);
        }
        let stored = match (
            arrival,
            cx.directory.member(socket),
            cx.directory.namespace(socket),
        ) {
            (Some(Arrival::Restored { stored, .. }), ..) => stored,
            (_, Some(member), Some(namespace)) => {
                (session.journal).note_silence(self.history.head().max(session.replayed));
                let (ids, data) = ((member.id.clone(), session.private_id), member.data.clone());
                let rooms = cx.directory.rooms_of(socket);
                StoredSession {
                    namespace: namespace.clone(),
                    record: Box::new(SessionRecord::new(
                        namespace,
                        ids,
                        rooms,
                        data,
                        session.journal,
                    )),
                    expires: (session.expires).unwrap_or(cx.now + self.options.max_disconnection),
                }
            }
            _ => return,
        };
        self.store.save(cx, stored, &mut self.lost);
    }
}

/// Upstream's reasons, and a full send queue: neither side meant the socket to end.
fn is_recoverable(reason: &DisconnectReason) -> bool {
    matches!(
        reason,
        DisconnectReason::ForcedServerClose
            | DisconnectReason::Connection(
                CloseReason::TransportClose
                    | CloseReason::TransportError(_)
                    | CloseReason::PingTimeout
                    | CloseReason::ForcedClose
                    | CloseReason::ServerShuttingDown
                    | CloseReason::SendQueueFull { .. }
            )
    )
}

/// Closes a socket's connection as the network would, so that a live client reconnects.
fn drop_connection<C: Connections>(cx: &mut Context<'_, C>, socket: SocketKey) {
    let now = cx.now;
    cx.with_connection(socket, |connection, session| {
        if connection.is_connected(socket) || connection.pending(socket).is_some() {
            let reason = DisconnectReason::Connection(CloseReason::TransportClose);
            connection.close(now, session, reason);
        }
    });
}
