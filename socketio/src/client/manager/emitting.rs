//! Events and acks, both ways.
//!
//! An event goes straight to the connection if its socket is connected. Otherwise it waits in the
//! socket's `SendBuffer` until `flush`. With `retries`, every event that is not volatile goes
//! through that buffer and stays there until it is acked, and only the first is in flight.

use std::time::Duration;

use engineio::client::{ConnectError as EngineError, ConnectErrorKind};
use engineio::{CloseReason, Parcel, SendError, Time};
use socketio_parser::{Args, Body, Event, Packet};

use super::{Client, PendingAck};
use crate::client::event::{AckId, ENTRY_OVERHEAD, SocketEvent, SocketKey};
use crate::client::send_buffer::BufferedEvent;
use crate::client::socket::{ClientSocketState, JoinStep, Socket};
use crate::error::{AckError, EmitError};
use crate::flags::Flags;
use crate::id::RequestId;
use crate::wire;

impl Client {
    /// Sends an event, or buffers it until the socket connects. A volatile event is dropped
    /// instead, and that is no error. An error leaves the connection as it was.
    ///
    /// A socket that has stopped connecting, for whatever reason, takes no events until it is
    /// told to [`connect`](Self::connect) again.
    pub fn emit(
        &mut self,
        now: Time,
        key: SocketKey,
        event: Event,
        flags: Flags,
    ) -> Result<(), EmitError> {
        self.submit(now, key, event, flags, false).map(drop)
    }

    /// Like [`emit`](Self::emit), and asks for an ack. Unless it is [cancelled](Self::cancel),
    /// exactly one [`SocketEvent::Ack`] gives the outcome. A volatile event is never dropped
    /// silently: this call fails if the socket is not connected.
    pub fn emit_with_ack(
        &mut self,
        now: Time,
        key: SocketKey,
        event: Event,
        flags: Flags,
    ) -> Result<RequestId, EmitError> {
        self.submit(now, key, event, flags, true).map(RequestId)
    }

    /// Stops waiting for an ack. The event is still sent.
    pub fn cancel(&mut self, key: SocketKey, RequestId(id): RequestId) {
        let Some(socket) = self.sockets.get_mut(key) else {
            return;
        };
        let is_retried = socket.retries();
        if let Some(entry) = socket.send_buffer.get_mut(id) {
            entry.awaited = false;
            // The retries still need the ack, to know when to send the next event.
            if is_retried {
                return;
            }
        }
        if self.acks.get_mut(id).is_some_and(|ack| ack.socket == key) {
            self.acks.remove(id);
        }
    }

    /// Answers an event of the server's.
    pub fn ack(&mut self, now: Time, ack: AckId, args: Args) -> Result<(), EmitError> {
        self.catch_up(now);
        let AckId { socket, id, .. } = ack;
        if self.ack_id(socket, id) != Some(ack) {
            return Err(EmitError::Disconnected);
        }
        let parcel = self.encode(socket, Body::Ack { id, args }, Flags::default())?;
        self.send(parcel)
    }

    /// Whether a sender that can wait should emit an event of `size` bytes now. True too when
    /// waiting is pointless, because the emit would fail.
    pub fn has_room(&self, key: SocketKey, size: usize) -> bool {
        self.socket(key).is_none_or(|socket| match socket.state {
            ClientSocketState::Ended => true,
            ClientSocketState::Connected { .. } if !socket.retries() && self.engine.is_open() => {
                self.engine.has_room(size)
            }
            _ => {
                let limit = socket
                    .config
                    .max_buffer
                    .unwrap_or(self.default_max_buffer());
                socket.send_buffer.has_room(size, limit)
            }
        })
    }

    fn default_max_buffer(&self) -> usize {
        self.engine.max_send_queue().max(16 << 20)
    }

    /// How many events wait for their acks.
    pub fn pending_acks(&self) -> usize {
        self.acks.len()
    }

    /// Sends or buffers an event, and returns its id. `awaited` says that the application wants the
    /// ack.
    fn submit(
        &mut self,
        now: Time,
        key: SocketKey,
        event: Event,
        mut flags: Flags,
        awaited: bool,
    ) -> Result<u64, EmitError> {
        // Check the heartbeat first. After the machine was suspended, the connection may be long
        // dead, and the event then belongs in the buffer.
        self.engine.handle_timeout(now);
        self.catch_up(now);
        let id = self.next_number();
        let socket = self.socket(key);
        let socket = socket.filter(|socket| !matches!(socket.state, ClientSocketState::Ended));
        let socket = socket.ok_or(EmitError::Disconnected)?;
        let is_online = socket.is_connected() && self.engine.is_open();
        let is_retried = socket.retries() && !flags.volatile;
        let timeout = flags.timeout.or(socket.config.ack_timeout);
        let limit = self.config.max_pending_acks;
        match (flags.volatile && !is_online, awaited) {
            (true, true) => return Err(EmitError::Disconnected),
            (true, false) => return Ok(id),
            (_, true) if self.acks.len() >= limit => return Err(EmitError::TooManyAcks { limit }),
            // The connection may drop a volatile packet silently, and its ack would then never
            // come.
            _ => flags.volatile &= !awaited,
        }

        // `Some` if the event is to be buffered. The name is for `SocketEvent::Undelivered`.
        let name = (is_retried || !is_online).then(|| event.name().into_owned());
        let wire_id = (awaited || is_retried).then_some(id);
        let parcel = self.encode(key, Body::Event { id: wire_id, event }, flags)?;
        let sent = name.is_none();
        match name {
            None => self.send(parcel)?,
            Some(name) => {
                let entry = BufferedEvent {
                    id,
                    name,
                    parcel,
                    awaited,
                    timeout,
                    tries: 0,
                };
                self.buffer(key, entry)?;
            }
        }
        // With retries, `flush` starts the ack timeout anew for each try. Without, it starts here,
        // and so includes the time in the buffer.
        if is_retried {
            self.flush(key);
        } else if awaited {
            self.await_ack(id, PendingAck { socket: key, sent }, timeout);
        }
        Ok(id)
    }

    fn encode(&self, key: SocketKey, body: Body, flags: Flags) -> Result<Parcel, EmitError> {
        let socket = self.socket(key).ok_or(EmitError::Disconnected)?;
        let packet = Packet::new(socket.namespace.clone(), body);
        let codec = &*self.config.codec;
        Ok(wire::encode(codec, packet, self.revision, flags)?)
    }

    fn send(&mut self, parcel: Parcel) -> Result<(), EmitError> {
        let outcome = self.engine.send(self.now, parcel);
        self.note_sent();
        self.catch_up(self.now);
        Ok(outcome?)
    }

    fn note_sent(&mut self) {
        let now = self.now;
        if let Some(open) = self.connection() {
            open.last_sent = Some(now);
        }
    }

    fn buffer(&mut self, key: SocketKey, entry: BufferedEvent) -> Result<(), EmitError> {
        // Refuse now what the open connection could never carry. With no connection, the server's
        // limit is not known until `flush`.
        match self.engine.check(&entry.parcel) {
            Ok(()) | Err(SendError::Closed) => {}
            Err(error) => return Err(error.into()),
        }
        let by_default = self.default_max_buffer();
        let socket = self.sockets.get_mut(key).ok_or(EmitError::Disconnected)?;
        let limit = socket.config.max_buffer.unwrap_or(by_default);
        Ok(socket.send_buffer.push(entry, limit)?)
    }

    fn await_ack(&mut self, id: u64, pending: PendingAck, timeout: Option<Duration>) {
        let deadline = self.now + timeout.unwrap_or(Duration::MAX);
        if let Some(Socket { ack_ids, .. }) = self.sockets.get_mut(pending.socket) {
            // Prune settled ids only when the vector is full, and leave room for as many again, so
            // that the cost for each ack stays constant.
            if ack_ids.len() == ack_ids.capacity() {
                ack_ids.retain(|&id| self.acks.get(id).is_some());
                ack_ids.reserve(ack_ids.len());
            }
            ack_ids.push(id);
        }
        self.acks.insert(id, deadline, pending);
    }

    /// The earliest ack timeout. An ack without one is stored with the largest time, and needs no
    /// timer.
    pub(super) fn ack_deadline(&self) -> Option<Time> {
        let never = Time::ZERO + Duration::MAX;
        self.acks.deadline().filter(|&deadline| deadline < never)
    }

    /// Sends a connected socket's buffered events: all of them or, with retries, only the first.
    pub(super) fn flush(&mut self, key: SocketKey) {
        while let Some(socket) = self.sockets.get_mut(key).filter(|s| s.is_connected()) {
            let is_retried = socket.retries();
            let Some(entry) = socket.send_buffer.front_mut() else {
                return;
            };
            let (id, timeout) = (entry.id, entry.timeout);
            // The first event is already in flight.
            if is_retried && self.acks.get_mut(id).is_some() {
                return;
            }
            // These events were accepted under `max_buffer`, so `max_send_queue` must not refuse
            // them.
            match self.engine.send_past_limit(self.now, entry.parcel.clone()) {
                Err(SendError::Closed) => return,
                Err(error) => {
                    self.acks.remove(id);
                    self.conclude(key, id, Err(EmitError::from(error).into()));
                    continue;
                }
                Ok(()) if is_retried => {
                    entry.tries = entry.tries.saturating_add(1);
                    let (socket, sent) = (key, true);
                    self.await_ack(id, PendingAck { socket, sent }, timeout);
                }
                Ok(()) => {
                    socket.send_buffer.remove(id);
                    if let Some(pending) = self.acks.get_mut(id) {
                        pending.sent = true;
                    }
                }
            }
            self.note_sent();
        }
    }

    pub(super) fn handle_event(&mut self, key: SocketKey, id: Option<u64>, event: Event) {
        let by_default = (self.default_max_buffer()).max(self.config.engine.get_max_payload());
        let Some(socket) = self.sockets.get_mut(key) else {
            return;
        };
        let limit = socket.config.max_buffer.unwrap_or(by_default);
        if socket.is_connected() {
            // An event that asks for an ack is never logged, so its last argument is no offset.
            if let (Some(recovery), None) = (&mut socket.recovery, id) {
                recovery.note(&event);
            }
            let ack = id.and_then(|id| self.ack_id(key, id));
            self.tell(key, SocketEvent::Event { event, ack });
        } else if let Some(JoinStep::Asked { early, size }) = socket.step() {
            *size += event.size() + ENTRY_OVERHEAD;
            early.push((id, event));
            if *size > limit && early.len() > 1 {
                let (size, limit) = (*size as u64, limit as u64);
                // Asking to recover the same backlog would only end here again.
                socket.recovery = None;
                let seen = format!(
                    "the server sent {size} bytes of events before it accepted the socket, and \
                     the limit is {limit} (`max_buffer`)"
                );
                let error = EngineError::new(ConnectErrorKind::Transport, seen);
                self.lose_connection(CloseReason::PayloadTooLarge { size, limit }, error.into());
            }
        }
    }

    fn ack_id(&self, socket: SocketKey, id: u64) -> Option<AckId> {
        let ClientSocketState::Connected { generation, .. } = self.socket(socket)?.state else {
            return None;
        };
        Some(AckId {
            socket,
            generation,
            id,
        })
    }

    pub(super) fn handle_ack(&mut self, key: SocketKey, id: u64, args: Args) {
        let is_ours = |pending: &mut PendingAck| pending.socket == key && pending.sent;
        if self.acks.get_mut(id).is_some_and(is_ours) {
            self.acks.remove(id);
            self.conclude(key, id, Ok(args));
            self.flush(key);
        }
    }

    pub(super) fn expire_acks(&mut self) {
        let expired: Vec<_> = std::iter::from_fn(|| self.acks.pop_expired(self.now)).collect();
        for (id, PendingAck { socket, .. }) in expired {
            self.fail_try(socket, id, AckError::Timeout);
            self.flush(socket);
        }
    }

    /// Fails the acks of a disconnected socket's sent events. If it will not reconnect by itself
    /// (`for_good`), also fails those of its buffered events, which would otherwise wait forever.
    pub(super) fn fail_acks(&mut self, key: SocketKey, for_good: bool) {
        let ids = self.sockets.get(key).map(|socket| socket.ack_ids.clone());
        for id in ids.unwrap_or_default() {
            if self.acks.get(id).is_some_and(|pending| pending.sent) {
                self.acks.remove(id);
                self.fail_try(key, id, AckError::Disconnected);
            }
        }
        let socket = self.sockets.get_mut(key).filter(|_| for_good);
        for id in socket.map_or_else(Vec::new, |socket| socket.send_buffer.remove_awaited()) {
            self.acks.remove(id);
            self.conclude(key, id, Err(AckError::Disconnected));
        }
    }

    /// Handles an ack that timed out or was lost with the connection. An event with retries left
    /// stays in the buffer for the next `flush`.
    fn fail_try(&mut self, key: SocketKey, id: u64, error: AckError) {
        let has_tries_left = |socket: &mut Socket| {
            let retries = socket.config.retries;
            let entry = socket.send_buffer.get_mut(id);
            retries > 0 && entry.is_some_and(|entry| entry.tries <= retries)
        };
        if !self.sockets.get_mut(key).is_some_and(has_tries_left) {
            self.conclude(key, id, Err(error));
        }
    }

    /// Removes an event from the buffer, if it is there, and reports its outcome: as `Ack` if the
    /// application awaits one, and otherwise as `Undelivered` if it failed.
    fn conclude(&mut self, key: SocketKey, id: u64, result: Result<Args, AckError>) {
        let socket = self.sockets.get_mut(key);
        let entry = socket.and_then(|socket| socket.send_buffer.remove(id));
        match (entry.filter(|entry| !entry.awaited), result) {
            (Some(_), Ok(_)) => {}
            (Some(BufferedEvent { name, .. }), Err(error)) => {
                self.tell(key, SocketEvent::Undelivered { name, error });
            }
            (None, result) => {
                let request = RequestId(id);
                self.tell(key, SocketEvent::Ack { request, result });
            }
        }
    }
}
