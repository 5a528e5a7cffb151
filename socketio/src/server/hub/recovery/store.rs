//! The two places where the log and the sessions can be kept, and how an event gets into each.

use engineio::Time;
use socketio_adapter_memory::{Mark, Offset, Target};
use socketio_parser::{EncodeError, Namespace};

use super::held::HeldQueue;
use super::history::History;
use super::local_store::{LocalStore, StoredSession};
use super::outcome::{LostSessions, RecoveryFailure};
use super::sending::{AddressedEvent, LogPosition};
use super::shared_store::SharedStore;
use crate::server::cluster::{Author, Body, Command, Logged};
use crate::server::hub::outbox::Outbox;
use crate::server::hub::{Connections, Context};

#[derive(Debug)]
pub(super) enum Store {
    /// This node keeps the sessions, and its [`History`] is the log.
    Local(LocalStore),
    /// The bus keeps both, for all nodes.
    Shared(SharedStore, HeldQueue),
}

/// Which nodes an event is meant for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::server::hub) enum Reach {
    AllNodes,
    /// Its target is only ids of sockets on this node. It is published only to a shared log, since
    /// those clients may return to another node.
    SocketsHere,
    /// It has the `local` flag, or there is no cluster.
    ThisNode,
}

/// The offset of another node's message in the shared log, and who wrote it.
pub(in crate::server::hub) type LogOrigin = (Offset, Author);

impl Store {
    pub(super) fn deadline(&self) -> Option<Time> {
        match self {
            Self::Local(store) => store.deadline(),
            Self::Shared(store, held) => Time::earliest([store.deadline(), held.deadline()]),
        }
    }

    /// A mark for a change made now, such as a join. It lies after all events that this node has
    /// emitted, held ones included, since their receivers are already chosen.
    pub(super) fn mark(&self, history: &History, outbox: &Outbox) -> Mark {
        let mut mark = Mark::new(history.head());
        if let (Self::Shared(..), Some(node)) = (self, &outbox.node) {
            mark.author = Some(node.author(node.serial()));
        }
        mark
    }

    /// Logs and sends one of this node's events.
    pub(super) fn emit<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        history: &mut History,
        event: AddressedEvent,
        reach: Reach,
    ) -> Result<(), EncodeError> {
        match self {
            Self::Local(_) => {
                let namespace = event.namespace.clone();
                let copy = (reach == Reach::AllNodes).then(|| event.emission.clone());
                send_and_log_locally(cx, history, event)?;
                if let Some(emission) = copy {
                    cx.outbox.publish(&namespace, Body::Broadcast(emission));
                }
            }
            Self::Shared(_, held) => {
                // A held event is encoded later, when the caller can no longer be given the error.
                (cx.config.codec).check_event(&event.namespace, &event.emission.event)?;
                held.hold(cx, history, event, reach == Reach::ThisNode);
            }
        }
        Ok(())
    }

    /// Logs and sends another node's event.
    pub(super) fn receive<C: Connections>(
        &self,
        cx: &mut Context<'_, C>,
        history: &mut History,
        event: AddressedEvent,
        origin: Option<LogOrigin>,
    ) -> Result<(), EncodeError> {
        match (self, origin) {
            (Self::Local(_), _) => send_and_log_locally(cx, history, event),
            (Self::Shared(..), Some((offset, author))) => {
                let previous = history.head();
                event.send(cx, &LogPosition::At { offset, previous })?;
                let entry = Logged::entry_of_emission(offset, author, event.emission);
                history.push_shared(cx.now, &event.namespace, entry);
                Ok(())
            }
            // The bus delivered it outside the log, so it has no offset.
            (Self::Shared(_, held), None) => {
                let mark = held.delivered_mark(history, cx.outbox);
                event.send(cx, &LogPosition::Unlogged(mark))
            }
        }
    }

    /// Logs that sockets are disconnected or taken out of rooms.
    pub(super) fn revoke<C: Connections>(
        &self,
        cx: &mut Context<'_, C>,
        history: &mut History,
        (namespace, target): (&Namespace, &Target),
        revocation: Logged,
        origin: Option<LogOrigin>,
    ) {
        let next = history.head().next();
        let (offset, author) = match (self, origin, &mut cx.outbox.node) {
            (Self::Shared(..), Some(origin), _) => origin,
            // This node's own revocation. Only the bus gives out offsets, so the head stays, and a
            // new serial orders the entry against the marks in this node's journals.
            (Self::Shared(..), None, Some(node)) => {
                node.skip_serial();
                (next, Some(node.author(node.serial())))
            }
            // A local log. The revocation takes an offset of its own, so that it is strictly before
            // or after the point at which each session was stored.
            _ => {
                history.advance(next);
                (next, None)
            }
        };
        let entry = revocation.entry(offset, author, target.clone());
        history.push_revocation(cx.now, namespace, entry);
    }

    pub(super) fn save<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        stored: StoredSession,
        lost: &mut LostSessions,
    ) {
        match self {
            _ if stored.expires <= cx.now => {
                lost.insert(&stored.record.pid, RecoveryFailure::Expired);
            }
            Self::Local(store) => store.insert(stored, lost, cx.outbox),
            Self::Shared(..) => {
                let (record, lifetime) = (stored.record, stored.expires - cx.now);
                cx.outbox.command(Command::SaveSession { record, lifetime });
            }
        }
    }

    /// Handles `Input::Missed`. The lost messages may have been for anyone, so no session may be
    /// replayed across this point: locally stored ones are dropped, and live journals restart here.
    pub(super) fn handle_missed<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        history: &mut History,
        lost: &mut LostSessions,
    ) {
        history.note_gap();
        let mark = match self {
            Self::Local(store) => {
                store.drop_oldest_while(|_| true, RecoveryFailure::EventNotLogged, lost, cx.outbox);
                Mark::new(history.head())
            }
            Self::Shared(_, held) => held.delivered_mark(history, cx.outbox),
        };
        cx.directory.for_each_member(|member| {
            if let Some(session) = &mut member.session {
                session.journal.note_loss(mark.clone());
            }
        });
    }
}

fn send_and_log_locally<C: Connections>(
    cx: &mut Context<'_, C>,
    history: &mut History,
    event: AddressedEvent,
) -> Result<(), EncodeError> {
    let (previous, offset) = (history.head(), history.head().next());
    // Send first, so that an event which the codec refuses is not logged.
    event.send(cx, &LogPosition::At { offset, previous })?;
    let entry = Logged::entry_of_emission(offset, None, event.emission);
    history.push_event(cx.now, &event.namespace, entry);
    Ok(())
}
