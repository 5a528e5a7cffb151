//! How a socket leaves its namespace.
//!
//! A Node.js server drops events that it reads together with a DISCONNECT. So after recent events,
//! the DISCONNECT is delayed until `disconnect_delay` after the send queue was seen empty. The
//! socket ends at once, and its namespace stays in `OpenConnection::unclaimed` meanwhile.

use std::time::Duration;

use engineio::Time;
use socketio_parser::{Body, Namespace, Packet};

use super::{Client, ManagerPhase, OpenConnection, UnclaimedNamespace};
use crate::client::event::{SocketEvent, SocketKey};
use crate::client::socket::{ClientSocketState, JoinStep, Socket};
use crate::flags::Flags;
use crate::reason::DisconnectReason;
use crate::wire;

/// The longest that a DISCONNECT is held back for a send queue that does not empty.
const LONGEST_HOLD: Duration = Duration::from_secs(10);

impl OpenConnection {
    /// When `expire_leaves` must next check a delayed DISCONNECT.
    pub(super) fn deadline(&self) -> Option<Time> {
        self.leaves.first().map(|&(check_at, _)| check_at)
    }

    /// Removes `namespace` from `unclaimed`, with its delayed DISCONNECT if it has one.
    fn release(&mut self, namespace: &Namespace) {
        if let Some(UnclaimedNamespace::Leaving { check_at, .. }) = self.unclaimed.remove(namespace)
        {
            self.leaves.remove(&(check_at, namespace.clone()));
        }
    }

    /// Delays the DISCONNECT from `namespace`, or moves its next check.
    fn hold(&mut self, namespace: Namespace, check_at: Time, flushed: bool, latest: Time) {
        self.release(&namespace);
        self.leaves.insert((check_at, namespace.clone()));
        let leaving = UnclaimedNamespace::Leaving {
            check_at,
            flushed,
            latest,
        };
        self.unclaimed.insert(namespace, leaving);
    }
}

impl Client {
    /// Takes a socket out of its namespace, after what it has sent, or stops connecting it. The
    /// connection closes with its last socket.
    ///
    /// Its pending acks fail. Other events in its buffer stay there until it connects again.
    pub fn disconnect(&mut self, now: Time, key: SocketKey) {
        self.catch_up(now);
        let Some(socket) = self.socket(key) else {
            return;
        };
        let namespace = socket.namespace.clone();
        let event = socket.is_connected().then_some(SocketEvent::Disconnected {
            reason: DisconnectReason::IoClientDisconnect,
            retrying: false,
        });
        if event.is_some() {
            self.leave(namespace);
        }
        self.forget_session(key);
        self.take_out(key, false, event);
        self.close_if_unused();
        self.catch_up(now);
    }

    /// Disconnects every socket.
    pub fn close(&mut self, now: Time) {
        // One that was never told to connect may hold acks too.
        for key in self.keys_where(|_| true) {
            self.disconnect(now, key);
        }
    }

    /// Handles a DISCONNECT packet from the server.
    pub(super) fn handle_dismissal(&mut self, namespace: &Namespace) {
        let key = self.keys.get(namespace).copied();
        if let Some(key) = key.filter(|&key| self.socket(key).is_some_and(Socket::is_connected)) {
            let event = SocketEvent::Disconnected {
                reason: DisconnectReason::IoServerDisconnect,
                retrying: false,
            };
            self.forget_session(key);
            self.take_out(key, false, Some(event));
        } else if let Some(open) = self.connection()
            && let Some(UnclaimedNamespace::Leaving { .. } | UnclaimedNamespace::Implicit { .. }) =
                open.unclaimed.get(namespace)
        {
            // Cancel our own delayed DISCONNECT: Node.js closes the connection on a packet for a
            // namespace that the client is no longer in.
            open.release(namespace);
            self.join_if_queued(namespace);
        }
        self.close_if_unused();
    }

    /// A socket that was disconnected on purpose must not get its state back.
    fn forget_session(&mut self, key: SocketKey) {
        if let Some(socket) = self.sockets.get_mut(key) {
            socket.recovery = None;
        }
    }

    /// Ends a socket's stay in its namespace, or its attempt to join: sets its state, reports
    /// `event`, and fails its acks. With `retrying`, the socket stays active and will join again.
    pub(super) fn take_out(&mut self, key: SocketKey, retrying: bool, event: Option<SocketEvent>) {
        let after = if retrying {
            ClientSocketState::Offline
        } else {
            ClientSocketState::Ended
        };
        let Some(before) = self.sockets.set_state(key, after) else {
            return;
        };
        // The server will still answer the CONNECT, and that answer must not be taken for the
        // answer to a later one.
        if let ClientSocketState::Joining { step, .. } = before
            && let Some(socket) = self.sockets.get(key)
            && let (JoinStep::Asked { .. }, ManagerPhase::Open(open)) = (step, &mut self.phase)
        {
            open.unclaimed
                .insert(socket.namespace.clone(), UnclaimedNamespace::Abandoned);
        }
        if let Some(event) = event {
            self.tell(key, event);
        }
        self.fail_acks(key, !retrying);
    }

    /// Sends a DISCONNECT, or delays it if events were sent just before.
    fn leave(&mut self, namespace: Namespace) {
        let (now, delay) = (self.now, self.config.disconnect_delay);
        let is_flushed = self.engine.is_flushed();
        let Some(open) = self.connection() else {
            return;
        };
        let is_recent = |sent: Time| !is_flushed || now < sent + delay;
        if delay.is_zero() || !open.last_sent.is_some_and(is_recent) {
            return self.send_disconnect(namespace);
        }
        let check_at = now + if is_flushed { delay } else { delay / 4 };
        open.hold(namespace, check_at, is_flushed, now + LONGEST_HOLD);
    }

    pub(super) fn send_disconnect(&mut self, namespace: Namespace) {
        let packet = Packet::new(namespace.clone(), Body::Disconnect);
        let parcel = wire::encode(&*self.config.codec, packet, self.revision, Flags::default());
        // If it cannot be sent, the connection is closing, and the server ends the socket anyway.
        if let Ok(parcel) = parcel {
            let _ = self.engine.send_past_limit(self.now, parcel);
        }
        if let Some(open) = self.connection() {
            open.release(&namespace);
        }
        self.join_if_queued(&namespace);
    }

    /// Checks the delayed DISCONNECTs that are due. One is sent if the send queue was empty at its
    /// previous check, or after `LONGEST_HOLD`. Otherwise it waits another `disconnect_delay`.
    pub(super) fn expire_leaves(&mut self) {
        let (now, delay) = (self.now, self.config.disconnect_delay);
        let is_flushed = self.engine.is_flushed();
        for namespace in self.leaves_until(now) {
            if let Some(open) = self.connection()
                && let Some(&UnclaimedNamespace::Leaving {
                    flushed: false,
                    latest,
                    ..
                }) = open.unclaimed.get(&namespace)
                && now < latest
            {
                open.hold(namespace, now + delay, is_flushed, latest);
            } else {
                self.send_disconnect(namespace);
            }
        }
        self.close_if_unused();
    }

    /// Sends every delayed DISCONNECT now.
    pub(super) fn finish_leaves(&mut self) {
        for namespace in self.leaves_until(Time::ZERO + Duration::MAX) {
            self.send_disconnect(namespace);
        }
        self.close_if_unused();
    }

    /// The namespaces whose `check_at` is no later than `time`.
    fn leaves_until(&mut self, time: Time) -> Vec<Namespace> {
        let leaves = self.connection().into_iter().flat_map(|open| &open.leaves);
        let due = leaves.take_while(|(check_at, _)| *check_at <= time);
        due.map(|(_, namespace)| namespace.clone()).collect()
    }
}
