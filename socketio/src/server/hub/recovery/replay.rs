//! Telling which entries of a log were for one socket, and sending them to it.

use std::collections::BTreeSet;

use socketio_adapter_memory::{Entry, Journal, Log, Offset, Room};
use socketio_parser::{Namespace, Revision};

use super::outcome::RecoveryFailure;
use crate::error::EmitError;
use crate::flags::Flags;
use crate::server::cluster::Logged;
use crate::server::config::Config;
use crate::server::hub::delivery::EncodedEvent;
use crate::server::hub::{Connections, Context};
use crate::server::socket::{SocketId, SocketKey};

/// An upper bound on what a frame adds to an event's size in the send queue: its header, the offset
/// and the queue's own entry. It must not be too low, or an accepted replay could overflow the
/// queue.
const FRAME_OVERHEAD: usize = 128;

/// What decides whether a log entry was for a returning socket: its id, its present rooms, and the
/// journal of when it joined and left them.
pub(super) struct Addressee<'a> {
    pub(super) namespace: &'a Namespace,
    pub(super) id: &'a SocketId,
    pub(super) rooms: &'a [Room],
    pub(super) journal: &'a Journal,
}

impl Addressee<'_> {
    /// Keeps the entries that were for the socket. All of `entries` must be of its namespace.
    pub(super) fn select<'e, V>(
        &self,
        entries: impl IntoIterator<Item = &'e Entry<V>>,
    ) -> Result<Vec<&'e Entry<V>>, RecoveryFailure> {
        let selected = (self.journal).select(self.id.as_str(), self.rooms, entries.into_iter());
        selected.ok_or(RecoveryFailure::TooManyRoomChanges)
    }

    /// The entries of `log` later than `after` that were for the socket. It uses the log's index by
    /// room, so entries for other sockets are not read.
    pub(super) fn find<'e, V>(
        &self,
        log: &'e Log<V>,
        after: Offset,
    ) -> Result<Vec<&'e Entry<V>>, RecoveryFailure> {
        if after >= log.head() {
            return Ok(Vec::new());
        }
        let interest = self.journal.interest(self.id.as_str(), self.rooms);
        let found = log.find(self.namespace.as_str(), after, &interest);
        self.select(found.ok_or(RecoveryFailure::LogTrimmed)?)
    }

    /// Fails if one of `entries`, which were all for the socket, disconnects it or takes it out of
    /// a room that it still has.
    pub(super) fn check_revocations(
        &self,
        entries: &[&Entry<Logged>],
    ) -> Result<(), RecoveryFailure> {
        let mut taken = BTreeSet::new();
        // A later room change in the journal shows that the socket was still live at that entry, so
        // the revocation has been applied to it already.
        for entry in (entries.iter()).filter(|it| !self.journal.has_changed_since(it)) {
            match &entry.value {
                Logged::Disconnect => return Err(RecoveryFailure::Revoked),
                Logged::Leave(rooms) => taken.extend(rooms),
                Logged::Event { .. } => {}
            }
        }
        match self.rooms.iter().any(|room| taken.contains(room)) {
            true => Err(RecoveryFailure::Revoked),
            false => Ok(()),
        }
    }
}

/// The events that a client missed, in order. They all fit in its send queue.
#[derive(Debug, Default)]
pub(super) struct Replay {
    events: Vec<(Offset, socketio_parser::Event, Flags)>,
    size: usize,
}

impl Replay {
    /// Appends the events among `entries`. Fails if the replay would exceed `max_send_queue`, since
    /// it is queued all at once.
    pub(super) fn extend(
        &mut self,
        config: &Config,
        namespace: &Namespace,
        entries: &[&Entry<Logged>],
    ) -> Result<(), RecoveryFailure> {
        for entry in entries {
            if let Logged::Event { event, compress } = &entry.value {
                let frames = 1 + event.args().attachments().len();
                self.size += event.size() + namespace.as_str().len() + frames * FRAME_OVERHEAD;
                if self.size > config.get_engine().get_max_send_queue() {
                    return Err(RecoveryFailure::ReplayTooLarge);
                }
                let flags = Flags::default().compress(*compress);
                self.events.push((entry.offset, event.clone(), flags));
            }
        }
        Ok(())
    }

    pub(super) fn offsets(&self) -> impl Iterator<Item = Offset> {
        self.events.iter().map(|&(offset, ..)| offset)
    }

    /// Queues the events, and returns whether the connection took them.
    pub(super) fn send<C: Connections>(&self, cx: &mut Context<'_, C>, socket: SocketKey) -> bool {
        let Some(namespace) = cx.directory.namespace(socket).cloned() else {
            return false;
        };
        let config = cx.config;
        let sent = cx.with_connection(socket, |connection, session| {
            for (offset, event, flags) in &self.events {
                // Another node's event that our codec refuses reached no connected client either.
                if let Ok(mut encoded) =
                    EncodedEvent::with_offset(config, &namespace, event, *flags, offset)
                {
                    let parcel = encoded.parcel(config, Revision::V5)?;
                    connection.deliver(session, socket, parcel, event, true)?;
                }
            }
            Ok::<_, EmitError>(())
        });
        matches!(sent, Some(Ok(())))
    }
}
