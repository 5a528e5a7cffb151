//! Opening the connection, reading it, losing it and opening it again.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::time::Duration;

use engineio::client::{Attempt, ClientEvent as EngineEvent, ConnectError as EngineError};
use engineio::{Cause, CloseReason, Message, Time, Transport};
use socketio_parser::{Body, Namespace, Packet, Revision};

use super::{Client, ManagerPhase, OpenConnection, UnclaimedNamespace};
use crate::client::event::{ClientEvent, ConnectError, ManagerEvent, SocketEvent};
use crate::client::socket::Socket;
use crate::id::RequestId;
use crate::reason::DisconnectReason;
use crate::wire;

/// While the application is behind with its events, a reconnection or a join's timeout that falls
/// due is put off by at least this long.
pub(super) const BEHIND_RECHECK: Duration = Duration::from_millis(250);

impl Client {
    /// Answers a [`ClientEvent::Prepare`]. An error fails the attempt. An answer that comes too
    /// late is ignored.
    pub fn prepare(&mut self, now: Time, request: RequestId, attempt: Result<Attempt, Cause>) {
        self.catch_up(now);
        if matches!(self.phase, ManagerPhase::Preparing { request: asked, .. } if asked == request)
        {
            match attempt {
                Ok(attempt) => self.dial(attempt),
                Err(cause) => self.fail_attempt(ConnectError::Credentials(cause)),
            }
            self.catch_up(now);
        }
    }

    /// Drops the connection as though it had been lost, so that the client makes another. Use it
    /// when the machine's network has changed.
    pub fn drop_connection(&mut self, now: Time) {
        self.engine.abort(CloseReason::ForcedClose);
        self.catch_up(now);
    }

    pub(super) fn start_attempt(&mut self) {
        if !self.config.prepare_attempts {
            return self.dial(Attempt::default());
        }
        let (request, deadline) = (RequestId(self.next_number()), self.step_deadline());
        self.phase = ManagerPhase::Preparing { request, deadline };
        self.report(ClientEvent::Prepare(request));
    }

    fn dial(&mut self, attempt: Attempt) {
        self.phase = ManagerPhase::Opening;
        self.engine.connect_with(self.now, attempt);
    }

    /// Starts the next attempt when the backoff has passed, or fails one whose `Prepare` got no
    /// answer.
    pub(super) fn expire_phase(&mut self) {
        match self.phase {
            // Each attempt adds events, so retrying while none are taken would grow the queue
            // without bound.
            ManagerPhase::Waiting { until } if until <= self.now && self.is_behind() => {
                let until = self.now + BEHIND_RECHECK;
                self.phase = ManagerPhase::Waiting { until };
            }
            ManagerPhase::Waiting { until } if until <= self.now => {
                self.attempts = self.attempts.saturating_add(1);
                self.announce(ManagerEvent::ReconnectAttempt(self.attempts));
                self.start_attempt();
            }
            ManagerPhase::Preparing { deadline, .. } if deadline <= self.now => {
                self.fail_attempt(self.credentials_timeout());
            }
            _ => {}
        }
    }

    pub(super) fn credentials_timeout(&self) -> ConnectError {
        let limit = self.config.engine.get_connect_timeout();
        let cause = format!("they took more than {limit:?} (`connect_timeout`)");
        ConnectError::Credentials(Cause::new(cause))
    }

    pub(super) fn handle_engine_event(&mut self, event: EngineEvent) {
        match (event, &self.phase) {
            (EngineEvent::Opened(transport), ManagerPhase::Opening) => self.handle_open(transport),
            (EngineEvent::ConnectFailed(error), ManagerPhase::Opening) => {
                self.fail_attempt(error.into())
            }
            (EngineEvent::Message(message), ManagerPhase::Open(_)) => self.handle_message(message),
            (EngineEvent::Heartbeat, ManagerPhase::Open(_)) => self.announce(ManagerEvent::Ping),
            (EngineEvent::Upgraded(to), ManagerPhase::Open(_)) => {
                self.announce(ManagerEvent::Upgrade(to))
            }
            (EngineEvent::UpgradeFailed(to, reason), ManagerPhase::Open(_)) => {
                self.announce(ManagerEvent::UpgradeError(to, reason));
            }
            (EngineEvent::Closed(reason), ManagerPhase::Open(_)) => {
                let error = EngineError::from(reason.clone());
                self.lose_connection(reason, error.into());
            }
            // News of a connection that the client has already left.
            _ => {}
        }
    }

    fn handle_open(&mut self, transport: Transport) {
        let mut unclaimed = BTreeMap::new();
        // A 2.x server sends a CONNECT for `/` unasked, even if no socket here wants it.
        if self.revision == Revision::V4 {
            unclaimed.insert(
                Namespace::ROOT,
                UnclaimedNamespace::Implicit { accepted: false },
            );
        }
        let attempts = mem::take(&mut self.attempts);
        let max_payload = self.config.engine.get_max_payload();
        let limits = self.config.limits.for_max_payload(max_payload);
        self.phase = ManagerPhase::Open(OpenConnection {
            decoder: self.config.codec.decoder(self.revision, limits),
            unclaimed,
            leaves: BTreeSet::new(),
            attempts,
            last_sent: None,
        });
        self.announce(ManagerEvent::Open(transport));
        if attempts > 0 {
            self.announce(ManagerEvent::Reconnect(attempts));
        }
        for key in self.keys_where(Socket::is_active) {
            self.join(key);
        }
    }

    fn handle_message(&mut self, message: Message) {
        let Some(connection) = self.connection() else {
            return;
        };
        let Packet { namespace, body } = match connection.decoder.decode(wire::frame(message)) {
            Ok(Some(packet)) => packet,
            Ok(None) => return,
            Err(error) => return self.break_off(CloseReason::parse_error(error)),
        };
        match (body, self.keys.get(&namespace).copied()) {
            (Body::Connect(payload), _) => self.handle_acceptance(namespace, payload),
            (Body::ConnectError(payload), _) => self.handle_refusal(namespace, payload),
            (Body::Disconnect, _) => self.handle_dismissal(&namespace),
            (Body::Event { id, event }, Some(key)) => self.handle_event(key, id, event),
            (Body::Ack { id, args }, Some(key)) => self.handle_ack(key, id, args),
            // The namespace has no socket here, as after `remove_socket`.
            (_, None) => {}
        }
    }

    /// Ends the connection for a Socket.IO error, such as a packet that cannot be decoded.
    pub(super) fn break_off(&mut self, reason: CloseReason) {
        self.lose_connection(reason.clone(), EngineError::from(reason).into());
    }

    /// Aborts the connection, and schedules a reconnection if that is on. Connected sockets get
    /// `Disconnected` with `reason`, and those that were joining get `ConnectFailed` with `error`.
    pub(super) fn lose_connection(&mut self, reason: CloseReason, error: ConnectError) {
        self.engine.abort(reason.clone());
        self.announce(ManagerEvent::Close(reason.clone()));
        self.recover(Some(reason), error);
    }

    fn fail_attempt(&mut self, error: ConnectError) {
        self.announce(ManagerEvent::Error(error.clone()));
        if self.attempts > 0 {
            self.announce(ManagerEvent::ReconnectError(error.clone()));
        }
        self.recover(None, error);
    }

    /// Schedules the next attempt or gives up, and tells every active socket which. `lost` is set
    /// if a connection had been open.
    fn recover(&mut self, lost: Option<CloseReason>, error: ConnectError) {
        let (keys, backoff) = (self.keys_where(Socket::is_active), &self.config.backoff);
        let wants_to = backoff.enabled && !keys.is_empty();
        let retrying = wants_to && self.attempts < backoff.attempts;
        self.phase = match retrying {
            true => ManagerPhase::Waiting {
                until: self.now + backoff.wait(self.attempts, &mut self.random),
            },
            false => ManagerPhase::Closed,
        };
        for key in keys {
            let was_connected = self.socket(key).is_some_and(Socket::is_connected);
            let event = match lost.clone().filter(|_| was_connected) {
                Some(reason) => SocketEvent::Disconnected {
                    reason: DisconnectReason::Connection(reason),
                    retrying,
                },
                None => SocketEvent::ConnectFailed {
                    error: error.clone(),
                    retrying,
                },
            };
            self.take_out(key, retrying, Some(event));
        }
        if wants_to && !retrying {
            self.announce(ManagerEvent::ReconnectFailed);
        }
    }

    /// Closes the connection, or stops making one, if no socket needs it.
    pub(super) fn close_if_unused(&mut self) {
        // A delayed DISCONNECT still needs the connection.
        let is_leaving = self
            .connection()
            .is_some_and(|open| open.deadline().is_some());
        if is_leaving || self.sockets.active() > 0 {
            return;
        }
        self.engine.close(self.now);
        if let ManagerPhase::Open(_) = mem::replace(&mut self.phase, ManagerPhase::Closed) {
            self.announce(ManagerEvent::Close(CloseReason::ForcedClose));
        }
    }
}
