//! What a connection sends.

use engineio::server::Session;
use engineio::{Parcel, Time};
use serde::Serialize;
use socketio_parser::{Args, Body, Event, Namespace, Packet, Payload, Revision};

use super::{Connection, ConnectionEvent};
use crate::error::{EmitError, Refusal};
use crate::flags::Flags;
use crate::id::RequestId;
use crate::reason::DisconnectReason;
use crate::server::recovery::NO_OFFSET;
use crate::server::socket::{AckId, SocketId, SocketKey};
use crate::wire;

/// The payload of the server's CONNECT packet. `pid` is the private id, if recovery is on.
#[derive(Serialize)]
struct ConnectReply<'a> {
    sid: &'a SocketId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pid: Option<&'a str>,
}

impl Connection {
    /// Queues an event. If the send queue is full, the session is closed.
    ///
    /// The event is in no recovery log: with recovery on, use [`Hub::emit`](crate::server::Hub::emit).
    pub fn emit(
        &mut self,
        session: &mut Session,
        socket: SocketKey,
        event: Event,
        flags: Flags,
    ) -> Result<(), EmitError> {
        self.write_event(session, socket, None, event, flags)
    }

    /// Queues an event that asks for an ack. Exactly one [`ConnectionEvent::Ack`] follows, unless
    /// the request is [cancelled](Self::cancel).
    pub fn emit_with_ack(
        &mut self,
        now: Time,
        session: &mut Session,
        socket: SocketKey,
        event: Event,
        flags: Flags,
    ) -> Result<RequestId, EmitError> {
        self.check_pending_acks()?;
        let id = self.next_ack;
        self.next_ack += 2;
        self.write_event(session, socket, Some(id), event, flags)?;
        self.acks.insert(
            id,
            now + flags.timeout.unwrap_or(self.config.ack_timeout),
            socket,
        );
        Ok(RequestId(id))
    }

    /// Stops waiting for an ack.
    pub fn cancel(&mut self, request: RequestId) {
        self.acks.remove(request.0);
    }

    /// Answers one of the client's events. A socket that has left cannot, even if the client has
    /// joined the namespace again.
    #[inline]
    pub fn ack(
        &mut self,
        session: &mut Session,
        socket: SocketKey,
        ack: AckId,
        args: Args,
    ) -> Result<(), EmitError> {
        self.write_to(
            session,
            socket,
            Body::Ack { id: ack.0, args },
            Flags::default(),
        )
    }

    /// Refuses a socket that waits to be accepted.
    pub fn reject(&mut self, session: &mut Session, socket: SocketKey, error: Refusal) {
        let entry = self.sockets.get(socket);
        if let Some(entry) = entry.filter(|entry| !entry.life.was_accepted()) {
            self.write_refusal(session, entry.namespace.clone(), error);
            self.remove(socket, DisconnectReason::ServerNamespaceDisconnect);
        }
    }

    /// Sends the CONNECT reply, and releases the events that the client sent early. Returns `false`
    /// if the socket no longer waits to be accepted.
    pub(in crate::server) fn accept(
        &mut self,
        session: &mut Session,
        socket: SocketKey,
        id: &SocketId,
        pid: Option<&str>,
    ) -> bool {
        let entry = self.sockets.get(socket);
        let Some(entry) = entry.filter(|entry| !entry.life.was_accepted()) else {
            return false;
        };
        entry.life.accept();
        let reply = match self.revision {
            // In revision 4, CONNECT has no payload.
            Revision::V4 => None,
            _ => Payload::new(&ConnectReply { sid: id, pid }).ok(),
        };
        self.write_control(session, entry.namespace.clone(), Body::Connect(reply));
        self.connect_deadline = None;
        for (event, ack) in self.pending.remove(socket) {
            self.events
                .push(ConnectionEvent::Event { socket, event, ack });
        }
        true
    }

    /// Puts a socket out, and drops its events, even if its client has left first. One that waits
    /// to be accepted is refused.
    pub(in crate::server) fn expel(
        &mut self,
        session: &mut Session,
        socket: SocketKey,
        reason: DisconnectReason,
    ) {
        self.events.drop_from(|sender| sender == socket);
        // At most one of these two acts, depending on whether the socket has been accepted.
        self.reject(session, socket, Refusal::new(reason.to_string()));
        self.disconnect(session, socket, reason);
    }

    /// Puts every socket out, and closes the connection.
    pub(in crate::server) fn expel_all(&mut self, now: Time, session: &mut Session) {
        self.events.drop_from(|_| true);
        for socket in self.sockets.keys() {
            self.disconnect(session, socket, DisconnectReason::ServerNamespaceDisconnect);
        }
        self.close(now, session, DisconnectReason::ForcedServerClose);
    }

    fn disconnect(&mut self, session: &mut Session, socket: SocketKey, reason: DisconnectReason) {
        // What was emitted before must reach the client ahead of the DISCONNECT packet.
        self.flush_held(session, socket);
        if let Some(entry) = self.connected(socket) {
            self.write_control(session, entry.namespace.clone(), Body::Disconnect);
            self.remove(socket, reason);
        }
    }

    /// Reserves a place in a socket's packet order for an event that has no offset yet. Later
    /// packets wait behind it until `release`.
    pub(in crate::server) fn hold(&mut self, socket: SocketKey, event: &Event) {
        if let Ok(entry) = self.connected_mut(socket) {
            entry.held.hold(event.clone());
        }
    }

    /// Sends what waited behind a socket's first held event.
    pub(in crate::server) fn release(&mut self, session: &mut Session, socket: SocketKey) {
        if let Ok(entry) = self.connected_mut(socket) {
            entry.held.release_first(session);
        }
    }

    /// Sends a socket's held events without their offsets, since it is about to end.
    pub(super) fn flush_held(&mut self, session: &mut Session, socket: SocketKey) {
        let Some(entry) = self.sockets.get_mut(socket) else {
            return;
        };
        entry.held.flush(session, |mut event| {
            if self.revision != Revision::V4 {
                event.push(NO_OFFSET).ok()?;
            }
            let packet = Packet::new(entry.namespace.clone(), Body::Event { id: None, event });
            wire::encode(&*self.config.codec, packet, self.revision, Flags::default()).ok()
        });
    }

    /// Queues an event that the hub has encoded. With `ahead` it skips the socket's held packets,
    /// as events from the log must: the log has put them before those that still await an offset.
    pub(in crate::server) fn deliver(
        &mut self,
        session: &mut Session,
        socket: SocketKey,
        parcel: Parcel,
        event: &Event,
        ahead: bool,
    ) -> Result<(), EmitError> {
        let entry = self.connected_mut(socket)?;
        match ahead {
            true => session.send(parcel)?,
            false => entry.held.send(session, parcel)?,
        }
        if entry.watch_outgoing {
            self.events.push(ConnectionEvent::Outgoing {
                socket,
                event: event.clone(),
            });
        }
        Ok(())
    }

    /// Waits for a socket's ack of a broadcast.
    pub(in crate::server) fn expect_ack(
        &mut self,
        socket: SocketKey,
        request: RequestId,
        deadline: Time,
    ) {
        self.acks.insert(request.0, deadline, socket);
    }

    pub(in crate::server) fn check_pending_acks(&self) -> Result<(), EmitError> {
        match self.config.max_pending_acks {
            limit if self.acks.len() >= limit => Err(EmitError::TooManyAcks { limit }),
            _ => Ok(()),
        }
    }

    pub(in crate::server) fn revision(&self) -> Revision {
        self.revision
    }

    fn write_event(
        &mut self,
        session: &mut Session,
        socket: SocketKey,
        id: Option<u64>,
        event: Event,
        flags: Flags,
    ) -> Result<(), EmitError> {
        let entry = self.connected(socket).ok_or(EmitError::Disconnected)?;
        let watched = entry.watch_outgoing.then(|| event.clone());
        self.write_to(session, socket, Body::Event { id, event }, flags)?;
        if let Some(event) = watched {
            self.events
                .push(ConnectionEvent::Outgoing { socket, event });
        }
        Ok(())
    }

    pub(super) fn write_refusal(
        &self,
        session: &mut Session,
        namespace: Namespace,
        error: Refusal,
    ) {
        let payload = match (self.revision, &error.data) {
            // Revision 4 has one value in place of `{message, data}`. Like upstream, prefer the
            // data.
            (Revision::V4, Some(data)) => Ok(data.clone()),
            (Revision::V4, None) => Payload::new(&error.message),
            _ => Payload::new(&error),
        };
        self.write_control(
            session,
            namespace,
            Body::ConnectError(payload.unwrap_or_default()),
        );
    }

    /// Sends CONNECT, CONNECT_ERROR or DISCONNECT. If that fails, the session is aborted, since the
    /// client would no longer agree with the server on which sockets are connected.
    fn write_control(&self, session: &mut Session, namespace: Namespace, body: Body) {
        match self.write(session, Packet::new(namespace, body), Flags::default()) {
            Ok(()) | Err(EmitError::Disconnected) => {}
            Err(error) => session.abort(engineio::CloseReason::transport_error(error)),
        }
    }

    fn write_to(
        &mut self,
        session: &mut Session,
        socket: SocketKey,
        body: Body,
        flags: Flags,
    ) -> Result<(), EmitError> {
        let entry = (self.sockets.get_mut(socket))
            .filter(|entry| entry.life.is_connected())
            .ok_or(EmitError::Disconnected)?;
        let packet = Packet::new(entry.namespace.clone(), body);
        entry.held.send(
            session,
            wire::encode(&*self.config.codec, packet, self.revision, flags)?,
        )
    }

    fn write(&self, session: &mut Session, packet: Packet, flags: Flags) -> Result<(), EmitError> {
        Ok(session.send(wire::encode(
            &*self.config.codec,
            packet,
            self.revision,
            flags,
        )?)?)
    }
}
