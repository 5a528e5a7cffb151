//! One socket's way in and out, and what can be done with it meanwhile.

use std::sync::Arc;

use engineio::Time;
use socketio_parser::{Args, Event, Namespace, Payload};

use super::rooms::Move;
use super::{Connections, Hub, Member, NamespaceKind};
use crate::error::{EmitError, Refusal};
use crate::flags::Flags;
use crate::id::RequestId;
use crate::reason::DisconnectReason;
use crate::server::life::SocketLife;
use crate::server::socket::{AckId, Handshake, SocketId, SocketInfo, SocketKey, empty_object};

impl<C: Connections> Hub<C> {
    /// Gives a socket that asked to connect an id and a place, for middleware to work with.
    ///
    /// With `dynamic`, a namespace that is not [static](Self::is_static) is allowed, and is made
    /// if need be. Returns `false` if the socket has gone, or has just been refused.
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
        if self.sockets.contains_key(&socket) {
            return true;
        }
        if let Err(error) = self.open_namespace(&name, dynamic) {
            self.connections.with(&connection, |connection, session| {
                connection.reject(session, socket, error);
            });
            return false;
        }
        let Some(space) = self.namespaces.get_mut(&name) else {
            return false;
        };
        let member = space.members.insert(Member {
            key: socket,
            connection,
            life,
            id: self.random.id().as_str().into(),
            handshake,
            data: empty_object(),
            tracked: None,
            is_watched: false,
            is_looking_up: false,
            is_recovered: false,
        });
        self.sockets.insert(socket, (name.clone(), member));
        self.begin_session(socket, &name);
        true
    }

    fn open_namespace(&mut self, name: &Namespace, dynamic: bool) -> Result<(), Refusal> {
        let limit = self.config.max_dynamic_namespaces;
        match self.namespaces.get(name).map(|space| space.kind) {
            Some(NamespaceKind::Static) => {}
            _ if !dynamic => return Err(Refusal::new("Invalid namespace")),
            Some(NamespaceKind::Dynamic) => {}
            _ if self.dynamic_namespaces >= limit => {
                return Err(format!("Too many dynamic namespaces: the limit is {limit}").into());
            }
            _ => self.set_kind(name.clone(), NamespaceKind::Dynamic),
        }
        Ok(())
    }

    /// Lets a prepared socket in. Returns `false` if it has gone meanwhile.
    ///
    /// A recovered socket is sent what it missed. If that has become impossible since it was
    /// prepared, its connection is closed, and its client comes back to a new session.
    pub fn accept(&mut self, socket: SocketKey) -> bool {
        let Some(id) = self
            .id(socket)
            .filter(|_| !self.is_looking_up(socket))
            .cloned()
        else {
            return false;
        };
        let Some(missed) = self.take_missed(socket) else {
            self.end_session(socket);
            self.cut_off(socket);
            return false;
        };
        let pid = self.tracked_mut(socket).map(|tracked| tracked.pid.clone());
        let accept = self.with_connection(socket, |connection, session| {
            connection.accept(session, socket, &id, pid.as_deref())
        });
        let accepted = accept == Some(true);
        if accepted {
            if !self.is_recovered(socket) {
                self.join(socket, id);
            }
            self.resume(socket, &missed);
        }
        accepted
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
            self.end_session(socket);
            self.remove(socket);
        }
    }

    /// Puts a socket out of its namespace. Its connection stays open.
    ///
    /// None of its events starts from now on, even if its client has left first.
    pub fn disconnect(&mut self, socket: SocketKey) {
        self.expel(socket, DisconnectReason::ServerNamespaceDisconnect);
    }

    pub(super) fn expel(&mut self, socket: SocketKey, reason: DisconnectReason) {
        self.with_connection(socket, |connection, session| {
            connection.expel(session, socket, reason)
        });
        self.mark_expelled(socket);
    }

    /// Disconnects every socket on this one's connection, then closes the connection.
    pub fn close(&mut self, now: Time, socket: SocketKey) {
        if self.member(socket).is_none() {
            return;
        }
        self.with_connection(socket, |connection, session| {
            connection.expel_all(now, session)
        });
        let siblings = self.sockets.range(socket.of_same_connection());
        for sibling in siblings.map(|(&key, _)| key).collect::<Vec<_>>() {
            // A sibling that is still in middleware keeps the session that it came to recover.
            if sibling == socket || self.life(sibling).is_some_and(SocketLife::was_accepted) {
                self.mark_expelled(sibling);
            }
        }
    }

    /// A connection forgets a socket as soon as its client leaves, but its events may still wait
    /// in the driver. So the hub, which knows it until they are done, has the last word.
    fn mark_expelled(&mut self, socket: SocketKey) {
        if let Some(life) = self.life(socket) {
            life.expel();
        }
        self.end_session(socket);
    }

    /// Forgets a socket that has disconnected, with the rooms and the namespace that only it kept.
    pub fn remove(&mut self, socket: SocketKey) {
        let Some(id) = self.id(socket).cloned() else {
            return;
        };
        self.store_session(socket);
        let Some((name, member)) = self.sockets.remove(&socket) else {
            return;
        };
        let mut moves = Vec::new();
        if let Some(space) = self.namespaces.get_mut(&name) {
            let joined = false;
            let left = |room, change| {
                moves.push(Move {
                    room,
                    change,
                    joined,
                })
            };
            space.members.remove(member, left);
        }
        for step in moves {
            self.announce(&name, &id, step);
        }
        self.reap(&name);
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
        let is_logged = |member: &Member<_>| member.tracked.is_some() && member.life.was_accepted();
        if !flags.volatile && self.member(socket).is_some_and(is_logged) {
            return self.emit_direct(now, socket, event, flags);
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
        if let Some(member) = self.member_mut(socket) {
            member.is_watched = watch;
        }
        self.with_connection(socket, |connection, _| {
            connection.watch_outgoing(socket, watch)
        });
    }

    /// Stores the application's data on a socket, for [`fetch_sockets`](Self::fetch_sockets).
    pub fn set_data(&mut self, socket: SocketKey, data: Payload) {
        if let Some(member) = self.member_mut(socket) {
            member.data = data;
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
        Some(&self.sockets.get(&socket)?.0)
    }

    /// How a socket came to connect.
    pub fn handshake(&self, socket: SocketKey) -> Option<&Arc<Handshake>> {
        Some(&self.member(socket)?.handshake)
    }

    /// The driver's key for the connection that a socket is on.
    pub fn connection_of(&self, socket: SocketKey) -> Option<&C::Key> {
        Some(&self.member(socket)?.connection)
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
            data: data.clone(),
            handshake: handshake.clone(),
        })
    }
}
