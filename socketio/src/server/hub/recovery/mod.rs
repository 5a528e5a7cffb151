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
    /// The serials of the held events that the socket must be added to as a receiver.
    held: Vec<u64>,
}

impl Recorder {
    /// `epoch` is random, and is the first half of every offset. Clients keep their offsets when a
    /// server restarts, and one from an earlier run must not match an entry of this run.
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

    /// Switches to the bus's log and session store. `join_cluster` calls it before any client has
    /// connected, so nothing is lost.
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

    /// Takes the inputs from the bus that concern recovery. Other nodes' events come through
    /// `receive` instead.
    pub(super) fn handle_cluster<C: Connections>(&mut self, cx: &mut Context<'_, C>, input: Input) {
        let history = &mut self.history;
        match (input, &mut self.store) {
            (Input::Missed, store) => store.handle_missed(cx, history, &mut self.lost),
            (Input::Down, Store::Local(_)) => history.note_gap(),
            (Input::Down, Store::Shared(_, held)) => {
                // No echo will come, so local clients need not wait for `max_hold`.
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

    /// Logs that sockets are disconnected or taken out of rooms, so that an absent client which
    /// this applies to does not recover.
    pub(super) fn revoke<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        sockets: (&Namespace, &Target),
        revocation: Logged,
        origin: Option<LogOrigin>,
    ) {
        let is_nobody_absent = matches!(&self.store, Store::Local(store) if store.is_empty());
        // With no stored session there is nobody to revoke, unless a socket is in middleware: if
        // that drops again, its old record goes back to the store unchanged.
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

    /// Ends a look-up in the shared store, and tells the driver that middleware can start.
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

    /// Starts a prepared socket's session. If its client names an old one, tries to restore that.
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
            // The client may be back before its old connection is known to be dead. The session is
            // then still on the old socket, and must reach the store first.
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
        // This holds for a local store too: its log lacks the other nodes' events during an outage.
        if !cx.outbox.is_cluster_up() {
            return Err(RecoveryFailure::Unreachable);
        }
        match &mut self.store {
            Store::Local(store) => match store.take(namespace, private_id, cx.outbox) {
                None => Err(RecoveryFailure::UnknownSession),
                // `handle_timeout` may not have run yet.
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

    /// Called before the CONNECT reply is sent. Returns `None` if the socket was restored but its
    /// replay can no longer be completed. Middleware has seen the old id and rooms by then, so the
    /// socket cannot just become a new one: its connection is closed, and the client reconnects to
    /// a new session.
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

    /// Adds to a restored socket's replay the events that were logged while its middleware ran.
    /// Returns the serials of the held events that are for it.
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

    /// Called once the CONNECT reply is queued. Starts a new socket's journal, or sends a restored
    /// socket the events that it missed.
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
        // The client must not go on with a part of its replay missing.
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

    /// Starts the `max_disconnection` period, or ends the session if `reason` allows no recovery.
    /// The session is stored only when the socket is removed, so that it includes what the last
    /// handlers did to the rooms and the data.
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

    /// Discards a socket's session, so that its client cannot recover it.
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
            // The socket was never accepted, so its old record goes back. Events that this node
            // missed meanwhile are still in the shared log.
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
                // Nothing was for the socket since its last event. Noting that lets a quiet client
                // recover after its own offset has left the log.
                (session.journal).note_silence(self.history.head().max(session.replayed));
                let (ids, data) = (
                    (member.id.clone(), session.private_id),
                    (*member.data).clone(),
                );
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

/// Whether a client may recover after this. The list is upstream's
/// `RECOVERABLE_DISCONNECT_REASONS`, plus a full send queue, which upstream does not have.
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

/// Closes a socket's connection with `transport close` and no DISCONNECT packet, so that a client
/// which is still there reconnects.
fn drop_connection<C: Connections>(cx: &mut Context<'_, C>, socket: SocketKey) {
    let now = cx.now;
    cx.with_connection(socket, |connection, session| {
        // If the socket has already left, the connection may be serving other namespaces.
        if connection.is_connected(socket) || connection.pending(socket).is_some() {
            let reason = DisconnectReason::Connection(CloseReason::TransportClose);
            connection.close(now, session, reason);
        }
    });
}
