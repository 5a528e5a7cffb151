//! With recovery on: storing the session of a socket that has dropped, or is being taken over.

use engineio::{CloseReason, Time};
use socketio_parser::Namespace;

use super::recorder::{Absent, Phase, Tracked};
use super::{Connections, Hub};
use crate::reason::DisconnectReason;
use crate::server::cluster::Command;
use crate::server::recovery::SessionRecord;
use crate::server::socket::SocketKey;

/// Upstream's reasons, and a full send queue: neither side meant the socket to end.
fn is_recoverable(reason: &DisconnectReason) -> bool {
    matches!(
        reason,
        DisconnectReason::ForcedServerClose
            | DisconnectReason::Connection(
                CloseReason::TransportClose
                    | CloseReason::TransportError(_)
                    | CloseReason::PingTimeout
                    | CloseReason::ForcedClose
                    | CloseReason::ServerShuttingDown
                    | CloseReason::SendQueueFull { .. }
            )
    )
}

impl<C: Connections> Hub<C> {
    /// Starts the time that a client has to come back. Its session is stored when the socket is
    /// removed, with what its last handlers did.
    pub(super) fn note_disconnect(&mut self, socket: SocketKey, reason: &DisconnectReason) {
        let expires = self.expiry();
        match self.tracked_mut(socket) {
            Some(tracked) if is_recoverable(reason) => tracked.phase = Phase::Dropped { expires },
            _ => self.end_session(socket),
        }
    }

    /// Makes sure that nobody recovers a socket.
    pub(super) fn end_session(&mut self, socket: SocketKey) {
        self.untrack(socket);
    }

    /// Ends the socket that has this private id, and stores its session for the client's new
    /// connection. Returns whether there was one.
    pub(super) fn surrender(&mut self, namespace: &Namespace, pid: &str) -> bool {
        let socket = self.recorder.as_ref().and_then(|it| it.by_pid.get(pid));
        let Some(&socket) = socket.filter(|&&socket| self.namespace(socket) == Some(namespace))
        else {
            return false;
        };
        self.store_session(socket);
        self.cut_off(socket);
        true
    }

    /// Closes a socket's connection as the network would, so that a live client reconnects.
    pub(super) fn cut_off(&mut self, socket: SocketKey) {
        let (now, reason) = (
            self.now,
            DisconnectReason::Connection(CloseReason::TransportClose),
        );
        self.with_connection(socket, |connection, session| {
            if connection.is_connected(socket) || connection.pending(socket).is_some() {
                connection.close(now, session, reason);
            }
        });
    }

    /// Moves a socket's session, if it has one, to the store.
    pub(super) fn store_session(&mut self, socket: SocketKey) {
        let Some(tracked) = self.untrack(socket) else {
            return;
        };
        let (Some(recorder), Some(member), Some(namespace)) = (
            &self.recorder,
            self.member(socket),
            self.namespace(socket).cloned(),
        ) else {
            return;
        };
        let Tracked {
            pid,
            mut journal,
            replayed,
            phase,
        } = *tracked;
        let expires = match phase {
            Phase::New(_) => return,
            Phase::Restored {
                record, expires, ..
            } if journal.is_resumable() || recorder.is_shared => {
                return self.store(Absent {
                    namespace,
                    record,
                    expires,
                });
            }
            Phase::Restored { .. } => return,
            Phase::Accepted => self.expiry(),
            Phase::Dropped { expires } => expires,
        };
        let mut unlogged = recorder.held.iter().filter(|held| !held.is_published);
        if !journal.is_resumable()
            || unlogged.any(|held| held.receivers.iter().any(|it| it.1 == socket))
        {
            return;
        }
        journal.note_silence(recorder.log.head().max(replayed));
        let (ids, rooms) = ((member.id.clone(), pid), self.rooms_of(socket));
        let record = Box::new(SessionRecord::new(
            &namespace,
            ids,
            rooms,
            member.data.clone(),
            journal,
        ));
        self.store(Absent {
            namespace,
            record,
            expires,
        });
    }

    fn store(&mut self, absent: Absent) {
        if absent.expires <= self.now {
            return;
        }
        if self.recorder.as_ref().is_some_and(|it| it.is_shared) {
            return self.store_on_bus(absent.record, absent.expires);
        }
        self.listen_for(&absent, true);
        if let Some(recorder) = &mut self.recorder {
            recorder.away.insert(absent);
        }
        while let Some(oldest) = self
            .recorder
            .as_mut()
            .filter(|it| it.away.bytes > it.options.max_session_bytes)
            .and_then(|it| it.away.pop_oldest())
        {
            self.listen_for(&oldest, false);
        }
    }

    pub(super) fn store_on_bus(&mut self, record: Box<SessionRecord>, expires: Time) {
        if let Some(node) = &mut self.node {
            node.command(Command::SaveSession {
                record,
                lifetime: expires - self.now,
            });
        }
    }

    /// The log must go on getting what an absent client would.
    pub(super) fn listen_for(&mut self, absent: &Absent, more: bool) {
        self.listen(&absent.namespace, None, more);
        for room in &absent.record.rooms {
            self.listen(&absent.namespace, Some(room), more);
        }
    }

    /// When the session of a socket that drops now ends.
    pub(super) fn expiry(&self) -> Time {
        let window = self
            .recorder
            .as_ref()
            .map(|it| it.options.max_disconnection);
        self.now + window.unwrap_or_default()
    }

    pub(super) fn tracked_mut(&mut self, socket: SocketKey) -> Option<&mut Tracked> {
        self.member_mut(socket)?.tracked.as_deref_mut()
    }

    fn untrack(&mut self, socket: SocketKey) -> Option<Box<Tracked>> {
        self.recorder.as_mut()?.restoring.remove(&socket);
        let member = self.member_mut(socket)?;
        let (tracked, id) = (member.tracked.take()?, member.id.clone());
        let recorder = self.recorder.as_mut()?;
        recorder.by_pid.remove(&tracked.pid);
        recorder.by_id.remove(id.as_str());
        Some(tracked)
    }
}
