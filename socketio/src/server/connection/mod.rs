//! One client's sockets. This file has the state and its teardown; the others add what comes in
//! and what goes out.

mod event;
mod held;
mod incoming;
mod outgoing;

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use engineio::server::Session;
use engineio::{CloseReason, Parcel, Time};
use socketio_parser::{Args, Decode, Event, Namespace, Revision};

pub use event::ConnectionEvent;
use event::EventQueue;

use super::config::Config;
use super::socket::{AckId, Handshake, SocketKey};
use crate::deadline_table::DeadlineTable;
use crate::error::{AckError, EmitError, Refusal};
use crate::id::RequestId;
use crate::reason::DisconnectReason;
use crate::wire;

/// How many namespaces are remembered as just left, so that late packets for them are dropped.
const RECENTLY_LEFT: usize = 32;

/// The Socket.IO state of one connection: its sockets and their acks.
///
/// It is made by [`Hub::connect`](super::Hub::connect), and lives beside an Engine.IO [`Session`]
/// that the driver passes to each call that may write. Give it the session's messages, its end
/// and the time; take [`poll_event`](Self::poll_event) and [`poll_timeout`](Self::poll_timeout)
/// after any call. Events, emits and acks need nothing that other connections share.
#[derive(Debug)]
pub struct Connection {
    config: Arc<Config>,
    revision: Revision,
    decoder: Box<dyn Decode>,
    phase: Phase,
    /// When a packet that awaits its attachments is given up.
    assembly_deadline: Option<Time>,
    next_key: SocketKey,
    sockets: Vec<Slot>,
    left: VecDeque<Namespace>,
    /// Even ids are ours. Odd ones are the hub's, so that a broadcast has one id for everyone.
    next_ack: u64,
    acks: DeadlineTable<SocketKey>,
    events: EventQueue,
}

#[derive(Debug)]
enum Phase {
    /// No namespace has accepted the client yet.
    New {
        deadline: Time,
    },
    Established,
    Closed,
}

/// At most one for each namespace.
#[derive(Debug)]
struct Slot {
    key: SocketKey,
    namespace: Namespace,
    /// `None` once accepted.
    pending: Option<Box<Pending>>,
    watch_outgoing: bool,
    held: Option<Box<Line>>,
}

#[derive(Debug)]
struct Pending {
    handshake: Arc<Handshake>,
    deadline: Time,
    /// Events from a client that did not wait to be accepted.
    early: Vec<(Event, Option<AckId>)>,
    early_bytes: usize,
}

/// What waits behind an event that has no offset yet. Never empty, and starts with a [`Held::Place`].
#[derive(Debug, Default)]
struct Line(VecDeque<Held>);

#[derive(Debug)]
enum Held {
    /// The hub will send it, once it knows its offset.
    Place(Event),
    Ready(Parcel),
}

impl Connection {
    pub(super) fn new(config: Arc<Config>, number: u64, now: Time, session: &mut Session) -> Self {
        let revision = wire::revision(session.revision());
        let mut connection = Self {
            revision,
            decoder: config.codec.decoder(revision, config.limits),
            phase: Phase::New {
                deadline: now + config.connect_timeout,
            },
            assembly_deadline: None,
            next_key: SocketKey {
                connection: number,
                serial: 0,
            },
            sockets: Vec::new(),
            left: VecDeque::new(),
            next_ack: 0,
            acks: DeadlineTable::default(),
            events: EventQueue::default(),
            config,
        };
        if revision == Revision::V4 {
            // A 2.x client is in the main namespace without asking.
            connection.handle_connect(now, session, Namespace::ROOT, None);
        }
        connection
    }

    /// Takes the end of the session, after its last message.
    pub fn handle_closed(&mut self, reason: CloseReason) {
        self.teardown(&DisconnectReason::Connection(reason));
    }

    /// Acts on the deadlines that have passed.
    pub fn handle_timeout(&mut self, now: Time, session: &mut Session) {
        while let Some((id, socket)) = self.acks.pop_expired(now) {
            self.settle(socket, id, Err(AckError::Timeout));
        }
        if matches!(self.phase, Phase::New { deadline } if deadline <= now) {
            self.close(now, session, DisconnectReason::ForcedServerClose);
        }
        if self
            .assembly_deadline
            .is_some_and(|deadline| deadline <= now)
        {
            let limit = self.config.attachment_timeout;
            self.fail(
                now,
                session,
                format!("attachments took more than {limit:?}"),
            );
        }
        let is_late = |slot: &&Slot| slot.pending.as_ref().is_some_and(|it| it.deadline <= now);
        while let Some(key) = self.sockets.iter().find(is_late).map(|slot| slot.key) {
            self.reject(session, key, Refusal::new("Connection timed out"));
        }
    }

    /// The next thing that happened.
    #[inline]
    pub fn poll_event(&mut self) -> Option<ConnectionEvent> {
        self.events.pop()
    }

    /// Whether [`poll_event`](Self::poll_event) has something.
    #[inline]
    pub fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Time> {
        let first_socket = match self.phase {
            Phase::New { deadline } => Some(deadline),
            _ => None,
        };
        // Sockets are kept in the order they came, which is that of their deadlines.
        let middleware = self
            .sockets
            .iter()
            .find_map(|slot| Some(slot.pending.as_ref()?.deadline));
        Time::earliest([
            first_socket,
            middleware,
            self.assembly_deadline,
            self.acks.deadline(),
        ])
    }

    /// Whether this socket has been accepted, and has not left.
    pub fn is_connected(&self, socket: SocketKey) -> bool {
        self.connected(socket).is_some()
    }

    /// The sockets that have been accepted, and have not left.
    pub fn sockets(&self) -> impl Iterator<Item = SocketKey> {
        self.sockets
            .iter()
            .filter(|slot| slot.pending.is_none())
            .map(|slot| slot.key)
    }

    pub(super) fn watch_outgoing(&mut self, socket: SocketKey, watch: bool) {
        if let Some(index) = self.position(socket) {
            self.sockets[index].watch_outgoing = watch;
        }
    }

    /// The namespace and handshake of a socket that waits to be accepted.
    pub(super) fn pending(&self, socket: SocketKey) -> Option<(Namespace, Arc<Handshake>)> {
        let slot = &self.sockets[self.position(socket)?];
        Some((
            slot.namespace.clone(),
            slot.pending.as_ref()?.handshake.clone(),
        ))
    }

    #[inline]
    fn position(&self, socket: SocketKey) -> Option<usize> {
        self.sockets
            .binary_search_by_key(&socket, |slot| slot.key)
            .ok()
    }

    fn connected(&self, socket: SocketKey) -> Option<&Slot> {
        Some(&self.sockets[self.position(socket)?]).filter(|slot| slot.pending.is_none())
    }

    fn connected_mut(&mut self, socket: SocketKey) -> Result<&mut Slot, EmitError> {
        let slot = self.position(socket).map(|index| &mut self.sockets[index]);
        slot.filter(|slot| slot.pending.is_none())
            .ok_or(EmitError::Disconnected)
    }

    /// Ends the connection because the client broke the protocol.
    fn fail(
        &mut self,
        now: Time,
        session: &mut Session,
        cause: impl Into<Box<dyn std::error::Error + Send + Sync>>,
    ) {
        self.close(
            now,
            session,
            DisconnectReason::Connection(CloseReason::parse_error(cause)),
        );
    }

    /// Sockets end at once. The session goes on until it has written what is queued.
    pub(super) fn close(&mut self, now: Time, session: &mut Session, reason: DisconnectReason) {
        for index in 0..self.sockets.len() {
            self.flush(session, index);
        }
        self.teardown(&reason);
        match reason {
            DisconnectReason::Connection(reason) => session.close(now, reason),
            _ => session.close(now, CloseReason::ForcedClose),
        }
    }

    fn teardown(&mut self, reason: &DisconnectReason) {
        self.phase = Phase::Closed;
        self.assembly_deadline = None;
        for (id, socket) in self.acks.remove_where(|_| true) {
            self.settle(socket, id, Err(AckError::Disconnected));
        }
        for slot in mem::take(&mut self.sockets) {
            self.end(slot, reason.clone());
        }
    }

    /// Takes one socket off a connection that stays open.
    fn remove(&mut self, index: usize, reason: DisconnectReason) {
        let slot = self.sockets.remove(index);
        self.remember_left(slot.namespace.clone());
        self.end(slot, reason);
    }

    fn remember_left(&mut self, namespace: Namespace) {
        self.left.retain(|left| *left != namespace);
        self.left.truncate(RECENTLY_LEFT - 1);
        self.left.push_front(namespace);
    }

    /// The one way out for a socket.
    fn end(&mut self, slot: Slot, reason: DisconnectReason) {
        let socket = slot.key;
        for (id, _) in self.acks.remove_where(|&owner| owner == socket) {
            self.settle(socket, id, Err(AckError::Disconnected));
        }
        self.events.push(match slot.pending {
            Some(_) => ConnectionEvent::Abandoned { socket },
            None => ConnectionEvent::Disconnect { socket, reason },
        });
    }

    fn settle(&mut self, socket: SocketKey, id: u64, result: Result<Args, AckError>) {
        let request = RequestId(id);
        self.events.push(match id % 2 {
            0 => ConnectionEvent::Ack {
                socket,
                request,
                result,
            },
            _ => ConnectionEvent::BroadcastAck { request, result },
        });
    }
}
