//! One client's sockets. This file has the state and its teardown; the others add what comes in
//! and what goes out.

mod acks;
mod event;
mod held;
mod incoming;
mod outgoing;
mod pending;
mod socket_table;

use std::collections::VecDeque;
use std::sync::Arc;

use engineio::server::Session;
use engineio::{CloseReason, Time};
use socketio_parser::{Args, Decode, Namespace, Revision};

use acks::AwaitedAcks;
pub use event::ConnectionEvent;
use event::EventQueue;
use pending::PendingSockets;
use socket_table::{SocketEntry, SocketTable};

use super::config::Config;
use super::life::SocketLife;
use super::socket::{Handshake, SocketKey};
use crate::error::{AckError, EmitError, Refusal};
use crate::id::RequestId;
use crate::reason::DisconnectReason;
use crate::wire;

/// How many namespaces `Connection::left` remembers.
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
    /// When the connection is closed, unless some namespace has accepted the client by then.
    connect_deadline: Option<Time>,
    is_closed: bool,
    /// When a packet that awaits its attachments is given up.
    assembly_deadline: Option<Time>,
    next_key: SocketKey,
    sockets: SocketTable,
    pending: PendingSockets,
    /// The namespaces that were last left or refused, newest first. Packets for them may still be
    /// on their way, and are dropped instead of closing the connection.
    left: VecDeque<Namespace>,
    /// The next id for `emit_with_ack`, always even. The hub uses odd ids, so that a broadcast can
    /// have the same id on every connection.
    next_ack: u64,
    acks: AwaitedAcks,
    events: EventQueue,
}

impl Connection {
    pub(super) fn new(config: Arc<Config>, number: u64, now: Time, session: &mut Session) -> Self {
        let revision = wire::revision(session.revision());
        let mut connection = Self {
            revision,
            decoder: config.codec.decoder(revision, config.limits),
            connect_deadline: Some(now + config.connect_timeout),
            is_closed: false,
            assembly_deadline: None,
            next_key: SocketKey {
                connection: number,
                serial: 0,
            },
            sockets: SocketTable::default(),
            pending: PendingSockets::default(),
            left: VecDeque::new(),
            next_ack: 0,
            acks: AwaitedAcks::default(),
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
        if self
            .connect_deadline
            .is_some_and(|deadline| deadline <= now)
        {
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
                format!("attachments took more than {limit:?} (`attachment_timeout`)"),
            );
        }
        while let Some(key) = self.pending.first_expired(now) {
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
        Time::earliest([
            self.connect_deadline,
            self.pending.deadline(),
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
            .filter(|entry| entry.life.is_connected())
            .map(|entry| entry.key)
    }

    /// Whether an ack is awaited from the client. A driver should then go on reading, even if it
    /// would otherwise pause for the running handlers: one of them may be waiting for that ack.
    pub fn awaits_ack(&self) -> bool {
        self.acks.len() > 0
    }

    pub(super) fn watch_outgoing(&mut self, socket: SocketKey, watch: bool) {
        if let Some(entry) = self.sockets.get_mut(socket) {
            entry.watch_outgoing = watch;
        }
    }

    /// What the hub needs to know of a socket that waits to be accepted.
    pub(super) fn pending(
        &self,
        socket: SocketKey,
    ) -> Option<(Namespace, Arc<Handshake>, SocketLife)> {
        let (entry, handshake) = (self.sockets.get(socket)?, self.pending.handshake(socket)?);
        Some((
            entry.namespace.clone(),
            handshake.clone(),
            entry.life.clone(),
        ))
    }

    fn connected(&self, socket: SocketKey) -> Option<&SocketEntry> {
        let entry = self.sockets.get(socket);
        entry.filter(|entry| entry.life.is_connected())
    }

    fn connected_mut(&mut self, socket: SocketKey) -> Result<&mut SocketEntry, EmitError> {
        let entry = self.sockets.get_mut(socket);
        entry
            .filter(|entry| entry.life.is_connected())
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

    /// Closes the connection. Its sockets end at once, and the session stays until it has written
    /// what is queued.
    pub(super) fn close(&mut self, now: Time, session: &mut Session, reason: DisconnectReason) {
        // Before `teardown`, which drops each socket's held packets.
        for socket in self.sockets.keys() {
            self.flush_held(session, socket);
        }
        self.teardown(&reason);
        match reason {
            DisconnectReason::Connection(reason) => session.close(now, reason),
            _ => session.close(now, CloseReason::ForcedClose),
        }
    }

    /// Fails every awaited ack and removes every socket, however the connection ended.
    fn teardown(&mut self, reason: &DisconnectReason) {
        self.is_closed = true;
        (self.connect_deadline, self.assembly_deadline) = (None, None);
        for (id, socket) in self.acks.remove_all() {
            self.settle(socket, id, Err(AckError::Disconnected));
        }
        for socket in self.sockets.keys() {
            self.remove(socket, reason.clone());
        }
    }

    fn remember_left(&mut self, namespace: Namespace) {
        self.left.retain(|left| *left != namespace);
        self.left.truncate(RECENTLY_LEFT - 1);
        self.left.push_front(namespace);
    }

    /// Ends a socket: fails its acks, and reports `Disconnect` or `Abandoned`. Every way for a
    /// socket to end comes through here, so exactly one of those is reported.
    fn remove(&mut self, socket: SocketKey, reason: DisconnectReason) {
        let Some(entry) = self.sockets.remove(socket) else {
            return;
        };
        match reason.is_expulsion() {
            true => entry.life.expel(),
            false => entry.life.leave(),
        }
        if !self.is_closed {
            self.remember_left(entry.namespace);
        }
        self.pending.remove(socket);
        for (id, _) in self.acks.remove_of(socket) {
            self.settle(socket, id, Err(AckError::Disconnected));
        }
        self.events.push(match entry.life.was_accepted() {
            true => ConnectionEvent::Disconnect { socket, reason },
            false => ConnectionEvent::Abandoned { socket },
        });
    }

    /// Reports the outcome of an awaited ack: to the driver for an even id, to the hub for an odd
    /// one.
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
