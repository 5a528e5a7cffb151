//! This node's in-memory logs: of events, and of *revocations*, which are the calls to
//! `sockets_leave`, `disconnect_sockets` and `remove_namespace` that must also hold for absent
//! clients.

use std::collections::BTreeSet;
use std::time::Duration;

use engineio::Time;
use socketio_adapter_memory::{Entry, Log, Offset};
use socketio_parser::Namespace;

use super::outcome::RecoveryFailure;
use super::replay::Addressee;
use crate::server::cluster::Logged;
use crate::server::config::Config;
use crate::server::recovery::Recovery;
use crate::server::socket::SocketKey;

/// Entries expire in batches, so that a busy log does not keep a timer busy.
const SWEEP: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct History {
    /// With a local store, the whole log. With a shared one, only the events that arrive while a
    /// socket is in `returning`.
    events: Log<Logged>,
    /// Not in `events`, because they must be kept even while no socket is returning.
    revocations: Log<Logged>,
    retention: Duration,
    /// The sockets between their request to recover and their acceptance. Each needs `events` to be
    /// complete for that time. `note_gap` empties the set, which fails their recovery.
    returning: BTreeSet<SocketKey>,
}

impl History {
    pub(super) fn new(start: Offset, options: Recovery, config: &Config) -> Self {
        let engine = config.get_engine();
        // A connection can be dead for a whole heartbeat before its client counts as away.
        let heartbeat = (engine.get_ping_interval()).saturating_add(engine.get_ping_timeout());
        let by_default = engine.get_max_payload().saturating_mul(16).max(64 << 20);
        let max_bytes = options.max_log_bytes.unwrap_or(by_default);
        Self {
            events: Log::new(start, max_bytes),
            revocations: Log::new(start, max_bytes),
            retention: options.max_disconnection.saturating_add(heartbeat),
            returning: BTreeSet::new(),
        }
    }

    /// The latest offset that this node has given out or read.
    pub(super) fn head(&self) -> Offset {
        self.events.head()
    }

    pub(super) fn advance(&mut self, offset: Offset) {
        self.events.advance(offset);
    }

    pub(super) fn push_event(&mut self, now: Time, namespace: &Namespace, entry: Entry<Logged>) {
        let size = entry.value.size();
        (self.events).push_in(namespace.as_str(), now.since_epoch(), entry, size);
    }

    /// Takes an event of the shared log. It is copied only while a socket is returning: the event
    /// may be later than the backlog that the bus read for that socket, and must be added to its
    /// replay.
    pub(super) fn push_shared(&mut self, now: Time, namespace: &Namespace, entry: Entry<Logged>) {
        match self.returning.is_empty() {
            true => self.events.restart(entry.offset),
            false => self.push_event(now, namespace, entry),
        }
    }

    pub(super) fn push_revocation(
        &mut self,
        now: Time,
        namespace: &Namespace,
        mut entry: Entry<Logged>,
    ) {
        // Keep the entries in order: a shared log that has lost its data may start again from a
        // lower offset.
        entry.offset = entry.offset.max(self.revocations.head());
        let size = entry.value.size();
        (self.revocations).push_in(namespace.as_str(), now.since_epoch(), entry, size);
    }

    pub(super) fn events_for(
        &self,
        addressee: &Addressee<'_>,
        after: Offset,
    ) -> Result<Vec<&Entry<Logged>>, RecoveryFailure> {
        addressee.find(&self.events, after)
    }

    /// The offset after which no revocation has been forgotten.
    pub(super) fn revocations_start(&self) -> Offset {
        self.revocations.start()
    }

    /// Fails if a revocation later than `after` applies to the socket, or if some have been
    /// forgotten.
    pub(super) fn check_revocations(
        &self,
        addressee: &Addressee<'_>,
        after: Offset,
    ) -> Result<(), RecoveryFailure> {
        addressee.check_revocations(&addressee.find(&self.revocations, after)?)
    }

    pub(super) fn begin_return(&mut self, socket: SocketKey) {
        self.returning.insert(socket);
    }

    pub(super) fn end_return(&mut self, socket: SocketKey) {
        self.returning.remove(&socket);
    }

    /// Notes that `events` lacks an event. It may have been for any returning socket, so none of
    /// those can recover.
    pub(super) fn note_gap(&mut self) {
        self.returning.clear();
    }

    /// Fails if there has been a gap since the socket began to return.
    pub(super) fn check_no_gap(&self, socket: SocketKey) -> Result<(), RecoveryFailure> {
        match self.returning.contains(&socket) {
            true => Ok(()),
            false => Err(RecoveryFailure::EventNotLogged),
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        if let Some(time) = now.since_epoch().checked_sub(self.retention) {
            self.events.expire(time);
            self.revocations.expire(time);
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        let oldest = [&self.events, &self.revocations].map(|log| log.oldest().map(Time::new));
        Time::earliest(oldest).map(|added| added + self.retention + SWEEP)
    }
}
