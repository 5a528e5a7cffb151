//! The commands for one socket: admitting it, disconnecting it, its rooms, and emitting to it.

use std::sync::Arc;

use engineio::Time;
use socketio_adapter_memory::{IntoRooms, Room, Target};
use socketio_parser::{Args, Event, Namespace, Payload};

use super::directory::{Member, NamespaceKind, RoomLimitReached};
use super::recovery::{Acceptance, Reach, RecoveryFailure, RecoveryStatus};
use super::{Connections, Hub};
use crate::error::{EmitError, Refusal};
use crate::flags::Flags;
use crate::id::RequestId;
use crate::reason::DisconnectReason;
use crate::server::cluster::Emission;
use crate::server::life::SocketLife;
use crate::server::socket::{AckId, CompactPayload, Handshake, SocketId, SocketInfo, SocketKey};

impl<C: Connections> Hub<C> {
    /// Registers a socket that asked to connect, so that middleware can read its id and put it in
    /// rooms.
    ///
    /// With `dynamic`, a namespace that is not [static](Self::is_static) is allowed, and is made if
    /// need be. Returns `false` if the socket has gone, or has just been refused.
    pub fn prepare(
        &mut self,
        now: Time,
        connection: C::Key,
        socket: SocketKey,
        dynamic: bool,
    ) -> bool {
        self.now = self.now.max(now);
        let pending = self
            .connections
            .with(&connection, |connection, _| connection.pending(socket));
        let Some((name, handshake, life)) = pending.flatten() else {
            return false;
        };
        if self.member(socket).is_some() {
            return true;
        }
        if let Err(error) = self.open_namespace(&name, dynamic) {
            self.connections.with(&connection, |connection, session| {
                connection.reject(session, socket, error);
            });
            return false;
        }
        let member = Member {
            key: socket,
            connection,
            life,
            id: self.random.id().as_str().into(),
            handshake,
            data: CompactPayload::default(),
            is_watched: false,
            recovery: RecoveryStatus::NotAttempted,
            is_handed_over: false,
            session: None,
        };
        self.directory.insert(name, member);
        self.with_recorder(|recorder, cx| recorder.prepare(cx, socket));
        true
    }

    /// Checks that a new socket may enter the namespace, and creates a dynamic one if need be.
    fn open_namespace(&mut self, name: &Namespace, dynamic: bool) -> Result<(), Refusal> {
        let limit = self.config.max_dynamic_namespaces;
        match self.directory.kind(name) {
            NamespaceKind::Static => {}
            // This comes before `Dynamic`: each client needs the application's consent, even if the
            // namespace exists already.
            _ if !dynamic => return Err(Refusal::new("Invalid namespace")),
            NamespaceKind::Dynamic => {}
            _ if self.directory.dynamic_count() >= limit => {
                return Err(Refusal::new(format!(
                    "Too many dynamic namespaces: the limit is {limit} (`max_dynamic_namespaces`)"
                )));
            }
            _ => {
                let kind = NamespaceKind::Dynamic;
                (self.directory).open(name.clone(), kind, &mut self.random, &mut self.outbox);
            }
        }
        Ok(())
    }

    /// Whether a prepared socket's session is being looked up. If so, it has no id yet: leave it
    /// alone until [`HubEvent::Prepared`](super::HubEvent::Prepared).
    pub fn is_looking_up(&self, socket: SocketKey) -> bool {
        self.recovery_status(socket) == RecoveryStatus::LookingUp
    }

    /// Whether a socket has resumed an earlier session: it has that session's id, rooms and data,
    /// and is sent the events that its client missed.
    pub fn is_recovered(&self, socket: SocketKey) -> bool {
        matches!(
            self.recovery_status(socket),
            RecoveryStatus::Recovered { .. }
        )
    }

    /// Why a socket has a new session, although its client asked for an old one.
    pub fn recovery_failure(&self, socket: SocketKey) -> Option<RecoveryFailure> {
        match self.recovery_status(socket) {
            RecoveryStatus::Failed(cause) => Some(cause),
            _ => None,
        }
    }

    /// Whether a prepared socket should be accepted without middleware: see
    /// [`Recovery::skip_middleware`](crate::server::Recovery::skip_middleware).
    pub fn skips_middleware(&self, socket: SocketKey) -> bool {
        // A record from Node.js names no namespace, so another one's middleware may have passed it.
        let names_namespace = true;
        self.config.recovery.is_some_and(|it| it.skip_middleware)
            && self.recovery_status(socket) == RecoveryStatus::Recovered { names_namespace }
    }

    fn recovery_status(&self, socket: SocketKey) -> RecoveryStatus {
        (self.member(socket)).map_or(RecoveryStatus::NotAttempted, |member| member.recovery)
    }

    /// Lets a prepared socket in. Returns `false` if it has gone meanwhile.
    ///
    /// A recovered socket is sent what it missed. If that has become impossible since it was
    /// prepared, its connection is closed, and its client comes back to a new session.
    pub fn accept(&mut self, socket: SocketKey) -> bool {
        let id = self.id(socket).filter(|_| !self.is_looking_up(socket));
        let Some(id) = id.cloned() else {
            return false;
        };
        let acceptance = self.with_recorder(|recorder, cx| recorder.before_accept(cx, socket));
        let Some(acceptance) = acceptance.unwrap_or(Some(Acceptance::default())) else {
            return false;
        };
        let accepted = self.with_connection(socket, |connection, session| {
            connection.accept(session, socket, &id, acceptance.private_id.as_deref())
        });
        if accepted != Some(true) {
            return false;
        }
        // A recovered socket has exactly its old rooms, which lack its own if it had left that.
        if !self.is_recovered(socket) {
            self.join(socket, id);
        }
        // The replay must follow the CONNECT reply, which `connection.accept` has queued.
        self.with_recorder(|recorder, cx| recorder.after_accept(cx, socket, acceptance));
        true
    }

    /// Refuses a prepared socket. It leaves whatever rooms middleware put it in.
    pub fn reject(&mut self, socket: SocketKey, error: Refusal) {
        if self
            .member(socket)
            .is_some_and(|member| !member.life.was_accepted())
        {
            self.with_connection(socket, |connection, session| {
                connection.reject(session, socket, error)
            });
            // Before `remove`, which would store the session for the client to recover.
            self.with_recorder(|recorder, cx| recorder.end_session(cx, socket));
            self.remove(socket);
        }
    }

    /// Puts a socket out of its namespace. Its connection stays open.
    ///
    /// None of its events starts from now on, even if its client has left first.
    pub fn disconnect(&mut self, socket: SocketKey) {
        self.expel(socket, DisconnectReason::ServerNamespaceDisconnect);
        self.disconnect_successor(self.now, socket, false);
    }

    /// Also disconnects the socket that has taken over this one's session, here or on another node.
    /// A handler of the old socket may call `disconnect` just after the client has recovered on a
    /// new connection, and the client must not escape it that way.
    fn disconnect_successor(&mut self, now: Time, socket: SocketKey, close: bool) {
        let member = self.member(socket).filter(|member| member.is_handed_over);
        if let Some((member, namespace)) = member.zip(self.namespace(socket).cloned()) {
            let target = Target::default().to(&member.id);
            self.disconnect_sockets(now, &namespace, &target, close, Flags::default());
        }
    }

    /// Disconnects a socket on the server's initiative, drops its queued events, and ends its
    /// session.
    pub(super) fn expel(&mut self, socket: SocketKey, reason: DisconnectReason) {
        self.with_connection(socket, |connection, session| {
            connection.expel(session, socket, reason)
        });
        self.mark_expelled(socket);
    }

    /// Disconnects every socket on this one's connection, then closes the connection.
    pub fn close(&mut self, now: Time, socket: SocketKey) {
        self.expel_with_siblings(now, socket);
        self.disconnect_successor(now, socket, true);
    }

    /// Expels every socket on this one's connection, and closes the connection.
    pub(super) fn expel_with_siblings(&mut self, now: Time, socket: SocketKey) {
        if self.member(socket).is_none() {
            return;
        }
        self.with_connection(socket, |connection, session| {
            connection.expel_all(now, session)
        });
        for sibling in self.directory.siblings(socket) {
            // A sibling that is still in middleware keeps the session that it came to recover.
            if sibling == socket || self.life(sibling).is_some_and(SocketLife::was_accepted) {
                self.mark_expelled(sibling);
            }
        }
    }

    /// Sets a socket's life to `Expelled`, and ends its session. The connection cannot always do
    /// that: it forgets a socket as soon as the client leaves, while the driver may still have the
    /// socket's events queued. The hub knows the socket until those are done.
    fn mark_expelled(&mut self, socket: SocketKey) {
        if let Some(life) = self.life(socket) {
            life.expel();
        }
        self.with_recorder(|recorder, cx| recorder.end_session(cx, socket));
    }

    /// Forgets a socket that has disconnected. Rooms that become empty go too, as does an emptied
    /// namespace that is not static. With recovery on, this is when the socket's session is stored.
    pub fn remove(&mut self, socket: SocketKey) {
        self.with_recorder(|recorder, cx| recorder.store_session(cx, socket));
        self.directory.remove(socket, &mut self.outbox);
    }

    /// Puts a socket in rooms. A room beyond
    /// [`max_rooms_per_socket`](crate::server::Config::max_rooms_per_socket) disconnects it. Does
    /// nothing for a socket that has been removed.
    pub fn join(&mut self, socket: SocketKey, rooms: impl IntoRooms) {
        let limit = self.config.max_rooms_per_socket;
        for room in rooms.into_rooms() {
            match self.directory.join(socket, &room, limit, &mut self.outbox) {
                Ok(true) => self.note_room(socket, room, true),
                Ok(false) => {}
                Err(RoomLimitReached) => {
                    return self.expel(socket, DisconnectReason::TooManyRooms { limit });
                }
            }
        }
    }

    /// Takes a socket out of rooms.
    pub fn leave(&mut self, socket: SocketKey, rooms: impl IntoRooms) {
        for room in rooms.into_rooms() {
            if self.directory.leave(socket, &room, &mut self.outbox) {
                self.note_room(socket, room, false);
            }
        }
    }

    /// Records a join or a leave in the socket's recovery journal.
    fn note_room(&mut self, socket: SocketKey, room: Room, joined: bool) {
        self.with_recorder(|recorder, cx| recorder.note_room(cx, socket, room, joined));
    }

    /// The rooms that a socket is in, its own among them.
    pub fn rooms_of(&self, socket: SocketKey) -> Vec<Room> {
        self.directory.rooms_of(socket)
    }

    /// Queues an event for one socket: see [`Connection::emit`](crate::server::Connection::emit).
    ///
    /// With recovery on it is logged, also for a socket that has dropped and is not yet removed.
    pub fn emit(
        &mut self,
        now: Time,
        socket: SocketKey,
        event: Event,
        flags: Flags,
    ) -> Result<(), EmitError> {
        self.now = self.now.max(now);
        if let (mut cx, Some(recorder)) = self.split()
            && let Some(member) = cx.directory.member(socket)
            && member.session.is_some()
            && member.life.was_accepted()
            && !flags.volatile
            && let Some(namespace) = cx.directory.namespace(socket).cloned()
        {
            let mut emission = Emission::new(Target::default().to(&member.id), event, flags);
            // For this socket alone, even if others have joined the room of its id or it has left
            // it.
            emission.direct = true;
            return Ok(recorder.emit(&mut cx, &namespace, emission, Reach::SocketsHere)?);
        }
        self.with_connection(socket, |connection, session| {
            connection.emit(session, socket, event, flags)
        })
        .unwrap_or(Err(EmitError::Disconnected))
    }

    /// Queues an event that asks for an ack: see
    /// [`Connection::emit_with_ack`](crate::server::Connection::emit_with_ack).
    pub fn emit_with_ack(
        &mut self,
        now: Time,
        socket: SocketKey,
        event: Event,
        flags: Flags,
    ) -> Result<RequestId, EmitError> {
        self.with_connection(socket, |connection, session| {
            connection.emit_with_ack(now, session, socket, event, flags)
        })
        .unwrap_or(Err(EmitError::Disconnected))
    }

    /// Answers one of a socket's events: see [`Connection::ack`](crate::server::Connection::ack).
    pub fn ack(&mut self, socket: SocketKey, ack: AckId, args: Args) -> Result<(), EmitError> {
        self.with_connection(socket, |connection, session| {
            connection.ack(session, socket, ack, args)
        })
        .unwrap_or(Err(EmitError::Disconnected))
    }

    /// Whether to report what is sent to this socket, as
    /// [`ConnectionEvent::Outgoing`](crate::server::ConnectionEvent::Outgoing).
    pub fn watch_outgoing(&mut self, socket: SocketKey, watch: bool) {
        if let Some(member) = self.directory.member_mut(socket) {
            member.is_watched = watch;
        }
        self.with_connection(socket, |connection, _| {
            connection.watch_outgoing(socket, watch)
        });
    }

    /// Stores the application's data on a socket, for [`fetch_sockets`](Self::fetch_sockets).
    pub fn set_data(&mut self, socket: SocketKey, data: Payload) {
        if let Some(member) = self.directory.member_mut(socket) {
            member.data = data.into();
        }
    }

    /// The application's data on a socket.
    pub fn data(&self, socket: SocketKey) -> Option<&Payload> {
        Some(&self.member(socket)?.data)
    }

    /// Where a socket is in its life.
    pub fn life(&self, socket: SocketKey) -> Option<&SocketLife> {
        Some(&self.member(socket)?.life)
    }

    /// A socket's public id.
    pub fn id(&self, socket: SocketKey) -> Option<&SocketId> {
        Some(&self.member(socket)?.id)
    }

    /// A socket's namespace.
    pub fn namespace(&self, socket: SocketKey) -> Option<&Namespace> {
        self.directory.namespace(socket)
    }

    /// The request and the auth payload that a socket connected with.
    pub fn handshake(&self, socket: SocketKey) -> Option<&Arc<Handshake>> {
        Some(&self.member(socket)?.handshake)
    }

    /// The driver's key for the connection that a socket is on.
    pub fn connection_of(&self, socket: SocketKey) -> Option<&C::Key> {
        Some(&self.member(socket)?.connection)
    }

    fn member(&self, socket: SocketKey) -> Option<&Member<C::Key>> {
        self.directory.member(socket)
    }

    pub(super) fn info(&self, socket: SocketKey) -> Option<SocketInfo> {
        let Member {
            id,
            data,
            handshake,
            ..
        } = self.member(socket)?;
        let rooms = self.rooms_of(socket);
        Some(SocketInfo {
            id: id.clone(),
            rooms,
            data: Payload::clone(data),
            handshake: handshake.clone(),
        })
    }
}
