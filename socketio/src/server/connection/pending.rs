//! What a connection keeps for the sockets that wait for middleware.

use std::sync::Arc;

use engineio::Time;
use socketio_parser::Event;

use crate::deadline_table::DeadlineTable;
use crate::server::socket::{AckId, Handshake, SocketKey};

/// How many bytes of events a connection may send to namespaces that have not accepted it yet. The
/// limit is four times `max_payload` if that is more.
const MAX_EARLY_BYTES: usize = 4 << 20;
/// Added to each early event's size, so that the limit also bounds a flood of tiny events.
const EVENT_OVERHEAD: usize = 128;

#[derive(Debug, Default)]
pub(super) struct PendingSockets {
    by_serial: DeadlineTable<PendingSocket>,
    early_bytes: usize,
}

#[derive(Debug)]
struct PendingSocket {
    key: SocketKey,
    handshake: Arc<Handshake>,
    /// Events from a client that did not wait to be accepted.
    early: Vec<(Event, Option<AckId>)>,
}

impl PendingSockets {
    pub(super) fn insert(&mut self, key: SocketKey, handshake: Handshake, deadline: Time) {
        let socket = PendingSocket {
            key,
            handshake: Arc::new(handshake),
            early: Vec::new(),
        };
        self.by_serial.insert(key.serial, deadline, socket);
    }

    pub(super) fn handshake(&self, key: SocketKey) -> Option<&Arc<Handshake>> {
        Some(&self.by_serial.get(key.serial)?.handshake)
    }

    /// Keeps an event until its socket is accepted. Returns `false` if the connection's early
    /// events now exceed their limit.
    pub(super) fn keep_early(
        &mut self,
        key: SocketKey,
        event: Event,
        ack: Option<AckId>,
        max_payload: usize,
    ) -> bool {
        if let Some(socket) = self.by_serial.get_mut(key.serial) {
            self.early_bytes += event.size() + EVENT_OVERHEAD;
            // A copy, or a small event could keep a whole read buffer alive without counting it.
            socket.early.push((event.detached(), ack));
        }
        self.early_bytes <= MAX_EARLY_BYTES.max(max_payload.saturating_mul(4))
    }

    /// Forgets a socket, and gives its early events.
    pub(super) fn remove(&mut self, key: SocketKey) -> Vec<(Event, Option<AckId>)> {
        let early = self.by_serial.remove(key.serial).map(|it| it.early);
        let early = early.unwrap_or_default();
        let sizes = early.iter().map(|(event, _)| event.size() + EVENT_OVERHEAD);
        self.early_bytes -= sizes.sum::<usize>();
        early
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.by_serial.deadline()
    }

    pub(super) fn first_expired(&self, now: Time) -> Option<SocketKey> {
        Some(self.by_serial.get(self.by_serial.first_expired(now)?)?.key)
    }
}
