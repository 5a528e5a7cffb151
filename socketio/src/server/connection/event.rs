use std::collections::VecDeque;

use socketio_parser::{Args, Event, Namespace, Payload};

use crate::error::AckError;
use crate::id::RequestId;
use crate::reason::DisconnectReason;
use crate::server::socket::{AckId, SocketKey};

/// Something that happened on a [`Connection`](super::Connection).
///
/// Each `Connect` is followed by exactly one `Abandoned` or, if accepted, one `Disconnect`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConnectionEvent {
    /// The client asks to join a namespace. Answer with
    /// [`Hub::prepare`](crate::server::Hub::prepare).
    #[non_exhaustive]
    Connect {
        /// The socket that it would be.
        socket: SocketKey,
        /// The namespace, which need not exist.
        namespace: Namespace,
        /// The client's credentials.
        auth: Payload,
    },
    /// A socket ended without being accepted.
    #[non_exhaustive]
    Abandoned {
        /// The socket.
        socket: SocketKey,
    },
    /// The client sent an event.
    #[non_exhaustive]
    Event {
        /// The socket that it came from.
        socket: SocketKey,
        /// Its name and arguments.
        event: Event,
        /// Set if the client wants an ack.
        ack: Option<AckId>,
    },
    /// The outcome of [`Connection::emit_with_ack`](super::Connection::emit_with_ack).
    #[non_exhaustive]
    Ack {
        /// The socket that was asked. Request ids are unique only within its connection.
        socket: SocketKey,
        /// What that call returned.
        request: RequestId,
        /// The client's answer.
        result: Result<Args, AckError>,
    },
    /// This connection's part in a broadcast with acks, which the hub counts.
    #[non_exhaustive]
    BroadcastAck {
        /// The broadcast.
        request: RequestId,
        /// The client's answer.
        result: Result<Args, AckError>,
    },
    /// An event was queued for a socket that is [watched](crate::server::Hub::watch_outgoing).
    #[non_exhaustive]
    Outgoing {
        /// The socket.
        socket: SocketKey,
        /// Its name and arguments.
        event: Event,
    },
    /// A socket left. Its rooms are known until [`Hub::remove`](crate::server::Hub::remove).
    #[non_exhaustive]
    Disconnect {
        /// The socket.
        socket: SocketKey,
        /// Why.
        reason: DisconnectReason,
    },
}

impl ConnectionEvent {
    /// Whether [`Hub::handle_event`](crate::server::Hub::handle_event) must see it.
    #[inline]
    pub fn concerns_hub(&self) -> bool {
        matches!(
            self,
            Self::Abandoned { .. } | Self::BroadcastAck { .. } | Self::Disconnect { .. }
        )
    }
}

/// A queue with its first event inline. It nearly always holds one event or none, and then needs no
/// allocation.
#[derive(Debug, Default)]
pub(super) struct EventQueue {
    first: Option<ConnectionEvent>,
    rest: VecDeque<ConnectionEvent>,
}

impl EventQueue {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    #[inline]
    pub(super) fn push(&mut self, event: ConnectionEvent) {
        match self.first {
            None => self.first = Some(event),
            Some(_) => self.rest.push_back(event),
        }
    }

    /// Drops the events that the client has sent on these sockets.
    pub(super) fn drop_from(&mut self, is_sender: impl Fn(SocketKey) -> bool) {
        let Self { first, rest } = std::mem::take(self);
        for event in first.into_iter().chain(rest) {
            if !matches!(event, ConnectionEvent::Event { socket, .. } if is_sender(socket)) {
                self.push(event);
            }
        }
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<ConnectionEvent> {
        let event = self.first.take()?;
        if let Some(next) = self.rest.pop_front() {
            self.first = Some(next);
            if self.rest.is_empty() {
                // Free the buffer, so that an idle connection does not keep it.
                self.rest = VecDeque::new();
            }
        }
        Some(event)
    }
}
