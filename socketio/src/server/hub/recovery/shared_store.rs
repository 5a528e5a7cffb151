//! The sessions of absent clients, where the bus keeps them for all nodes.
//!
//! A look-up takes the record from the store. If there is none, the old connection may be
//! half-open on another node, so the nodes are asked to store it and the store is asked again.
//! With the record, the bus reads what the client missed from the log.

use std::time::Duration;

use engineio::Time;
use socketio_adapter_memory::Offset;

use super::claim::Claim;
use super::history::History;
use super::local_store::StoredSession;
use super::outcome::RecoveryFailure;
use super::sessions::LogSource;
use crate::deadline_table::DeadlineTable;
use crate::id::RequestId;
use crate::server::cluster::{Backlog, Command};
use crate::server::hub::{Connections, Context};
use crate::server::recovery::SessionRecord;
use crate::server::socket::SocketKey;

#[derive(Debug)]
pub(super) struct SharedStore {
    lookups: DeadlineTable<Lookup>,
    max_disconnection: Duration,
}

#[derive(Debug)]
struct Lookup {
    socket: SocketKey,
    claim: Claim,
    /// How far this node had read the log when the client asked.
    started_at: Offset,
    step: LookupStep,
}

/// Which answer of the bus a look-up waits for.
#[derive(Debug)]
enum LookupStep {
    /// That to the first `TakeSession`.
    FirstTry,
    /// That to the second `TakeSession`, which follows the request for a handover.
    AfterHandover,
    /// That to `ReadLog`, for the session that was found.
    ReadingLog(Box<SessionRecord>),
}

/// What a look-up that succeeds has found.
type Found = (StoredSession, LogSource);

impl SharedStore {
    pub(super) fn new(max_disconnection: Duration) -> Self {
        Self {
            lookups: DeadlineTable::default(),
            max_disconnection,
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.lookups.deadline()
    }

    pub(super) fn look_up<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        socket: SocketKey,
        claim: Claim,
        started_at: Offset,
    ) -> Result<(), RecoveryFailure> {
        let request = cx.requests.next_id();
        let private_id = claim.private_id.clone().unwrap_or_default();
        if !cx.outbox.command(Command::TakeSession {
            request,
            private_id,
        }) {
            return Err(RecoveryFailure::Unreachable);
        }
        let lookup = Lookup {
            socket,
            claim,
            started_at,
            step: LookupStep::FirstTry,
        };
        (self.lookups).insert(request.0, cx.now + cx.config.cluster_timeout, lookup);
        Ok(())
    }

    /// Takes the answer to `TakeSession`, and starts the look-up's next step. If the look-up has
    /// failed instead, returns its socket and the cause.
    pub(super) fn handle_record<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        request: RequestId,
        record: Option<Box<SessionRecord>>,
    ) -> Option<(SocketKey, RecoveryFailure)> {
        let lookup = self.lookups.get_mut(request.0);
        let namespace = (lookup.as_ref()).and_then(|it| cx.directory.namespace(it.socket).cloned());
        let failure = match (record, lookup.zip(namespace)) {
            (Some(record), Some((lookup, namespace))) if record.belongs_to(&namespace) => {
                match lookup.claim.resume_point(&record) {
                    Ok((journal, after)) => {
                        let interest = journal.interest(record.sid.as_str(), &record.rooms);
                        lookup.step = LookupStep::ReadingLog(record);
                        if cx.outbox.command(Command::ReadLog {
                            request,
                            namespace,
                            after,
                            interest,
                        }) {
                            return None;
                        }
                        RecoveryFailure::Unreachable
                    }
                    Err(failure) => failure,
                }
            }
            // The record is another namespace's, or the look-up has timed out, or its socket has
            // gone. Taking it deleted it from the store, and its client may still need it.
            (Some(record), _) => {
                self.put_back(cx, record);
                RecoveryFailure::UnknownSession
            }
            (None, Some((lookup, namespace))) if matches!(lookup.step, LookupStep::FirstTry) => {
                lookup.step = LookupStep::AfterHandover;
                let private_id = lookup.claim.private_id.clone().unwrap_or_default();
                (cx.requests).ask_for_handover(cx.now, request, &namespace, private_id, cx.outbox);
                return None;
            }
            (None, _) => RecoveryFailure::UnknownSession,
        };
        Some((self.lookups.remove(request.0)?.socket, failure))
    }

    /// Takes the answer to `ReadLog`, which ends a look-up. Returns its socket and the outcome.
    pub(super) fn handle_backlog<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        history: &History,
        request: RequestId,
        backlog: Option<Backlog>,
    ) -> Option<(SocketKey, Result<Found, RecoveryFailure>)> {
        let Lookup {
            socket,
            started_at,
            step,
            ..
        } = self.lookups.remove(request.0)?;
        let (LookupStep::ReadingLog(record), Some(backlog)) = (step, backlog) else {
            return Some((socket, Err(RecoveryFailure::LogTrimmed)));
        };
        let namespace = cx.directory.namespace(socket).cloned();
        let (Some(namespace), Ok(())) = (namespace, history.check_no_gap(socket)) else {
            // The client has dropped again, or this node has missed an event. The session is still
            // good for a later attempt, or on another node.
            self.put_back(cx, record);
            return Some((socket, Err(RecoveryFailure::EventNotLogged)));
        };
        let stored = StoredSession {
            namespace,
            record,
            expires: cx.now + self.max_disconnection,
        };
        let source = LogSource::Shared {
            backlog,
            started_at,
        };
        Some((socket, Ok((stored, source))))
    }

    /// Ends a look-up that has taken too long, and gives its socket.
    pub(super) fn pop_expired(&mut self, now: Time) -> Option<SocketKey> {
        Some(self.lookups.pop_expired(now)?.1.socket)
    }

    /// Stores a record again that was taken but not used. The store does not say how long it had
    /// left, so it gets the whole time.
    fn put_back<C: Connections>(&self, cx: &mut Context<'_, C>, record: Box<SessionRecord>) {
        let lifetime = self.max_disconnection;
        cx.outbox.command(Command::SaveSession { record, lifetime });
    }
}
