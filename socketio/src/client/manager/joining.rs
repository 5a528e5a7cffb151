//! How a socket joins its namespace: it gets its auth, sends CONNECT, and waits for the server's
//! CONNECT or CONNECT_ERROR. `JoinStep` names the steps, and each has a deadline.

use engineio::client::{ConnectError as EngineError, ConnectErrorKind};
use engineio::{Cause, CloseReason, SendError, Time};
use socketio_parser::{Namespace, Payload, Revision};

use super::connection::BEHIND_RECHECK;
use super::{Client, ManagerPhase, UnclaimedNamespace};
use crate::client::event::{ConnectError, SocketEvent, SocketKey};
use crate::client::handshake::{self, ConnectAnswer, RecoveryPoint};
use crate::client::socket::{ClientSocketState, JoinStep, Socket};
use crate::flags::Flags;
use crate::id::RequestId;
use crate::wire;

impl Client {
    /// Starts to connect a socket, and the connection if there is none. It does nothing to a
    /// socket that is active.
    pub fn connect(&mut self, now: Time, key: SocketKey) {
        self.catch_up(now);
        if self.socket(key).is_none_or(Socket::is_active) {
            return;
        }
        if self.sockets.active() == 0 {
            // A connection that was only kept to send a DISCONNECT is not used again.
            self.finish_leaves();
            self.catch_up(now);
        }
        self.sockets.set_state(key, ClientSocketState::Offline);
        match self.phase {
            ManagerPhase::Closed => {
                self.attempts = 0;
                self.start_attempt();
            }
            ManagerPhase::Open(_) => self.join(key),
            _ => {}
        }
        self.catch_up(now);
    }

    /// Answers a [`SocketEvent::Authenticate`] with an object. An error fails the attempt. An
    /// answer that comes too late is ignored.
    pub fn authenticate(&mut self, now: Time, request: RequestId, auth: Result<Payload, Cause>) {
        self.catch_up(now);
        match (self.sockets.authenticating(request), auth) {
            (Some(key), Ok(auth)) => self.ask(key, Some(auth)),
            (Some(key), Err(cause)) => self.fail_join(key, ConnectError::Credentials(cause)),
            (None, _) => {}
        }
        self.catch_up(now);
    }

    /// Starts to join a socket's namespace, if the connection is open.
    pub(super) fn join(&mut self, key: SocketKey) {
        let (Some(socket), ManagerPhase::Open(open)) = (self.sockets.get(key), &mut self.phase)
        else {
            return;
        };
        match open.unclaimed.get(&socket.namespace) {
            // A 2.x server needs no CONNECT for `/`, and its answer may have come already.
            Some(&UnclaimedNamespace::Implicit { accepted }) => {
                open.unclaimed.remove(&socket.namespace);
                self.await_answer(key);
                if accepted {
                    self.handle_acceptance(Namespace::ROOT, None);
                }
            }
            Some(_) => self.set_step(key, JoinStep::Queued),
            None if socket.config.ask_for_auth => {
                let request = RequestId(self.next_number());
                self.set_step(key, JoinStep::Authenticating(request));
                self.tell(key, SocketEvent::Authenticate(request));
            }
            None => self.ask(key, socket.config.auth.clone()),
        }
    }

    /// Resumes a socket in `JoinStep::Queued`, once its namespace is no longer unclaimed.
    pub(super) fn join_if_queued(&mut self, namespace: &Namespace) {
        if let Some(&key) = self.keys.get(namespace)
            && let Some(JoinStep::Queued) = self.sockets.get_mut(key).and_then(Socket::step)
        {
            self.join(key);
        }
    }

    /// Sends a socket's CONNECT.
    fn ask(&mut self, key: SocketKey, auth: Option<Payload>) {
        let Some(socket) = self.sockets.get(key) else {
            return;
        };
        let (codec, revision) = (&*self.config.codec, self.revision);
        let packet =
            handshake::request(&socket.namespace, auth, socket.recovery.as_ref(), revision);
        let sent = packet.and_then(|packet| {
            let parcel = wire::encode(codec, packet, revision, Flags::default())?;
            match self.engine.send_past_limit(self.now, parcel) {
                // If the connection has closed, its `Closed` event is about to fail this attempt.
                Ok(()) | Err(SendError::Closed) => Ok(()),
                Err(error) => Err(error.into()),
            }
        });
        match sent {
            Ok(()) => self.await_answer(key),
            // The same auth would fail the same way again.
            Err(error) => self.give_up(key, ConnectError::Credentials(Cause::new(error))),
        }
    }

    fn await_answer(&mut self, key: SocketKey) {
        let (early, size) = (Vec::new(), 0);
        self.set_step(key, JoinStep::Asked { early, size });
    }

    fn set_step(&mut self, key: SocketKey, step: JoinStep) {
        let deadline = self.step_deadline();
        self.sockets
            .set_state(key, ClientSocketState::Joining { step, deadline });
    }

    /// The socket that waits for this namespace's answer.
    fn asker(&mut self, namespace: &Namespace) -> Option<SocketKey> {
        let key = *self.keys.get(namespace)?;
        matches!(self.sockets.get_mut(key)?.step()?, JoinStep::Asked { .. }).then_some(key)
    }

    pub(super) fn handle_acceptance(&mut self, namespace: Namespace, payload: Option<Payload>) {
        let Some(answer) = self.read_answer(&namespace, payload) else {
            // A CONNECT without a `sid` is how a 2.x server answers.
            let advice = "this is a Socket.IO 2.x server, so set `revision` to `Revision::V3`";
            let error = EngineError::new(ConnectErrorKind::VersionMismatch, advice);
            for key in self.keys_where(|socket| socket.is_active() && !socket.is_connected()) {
                self.give_up(key, error.clone().into());
            }
            return;
        };
        if let Some(key) = self.asker(&namespace) {
            return self.admit(key, answer);
        }
        let unclaimed = self.connection().map(|open| &mut open.unclaimed);
        match unclaimed.and_then(|unclaimed| unclaimed.get_mut(&namespace)) {
            Some(UnclaimedNamespace::Implicit { accepted }) => *accepted = true,
            // The server has accepted a socket that nobody waits for any more.
            Some(UnclaimedNamespace::Abandoned) => self.send_disconnect(namespace),
            _ => {}
        }
    }

    fn read_answer(
        &self,
        namespace: &Namespace,
        payload: Option<Payload>,
    ) -> Option<ConnectAnswer> {
        if self.revision != Revision::V4 {
            return payload?.decode().ok();
        }
        // A 2.x server sends no socket id. Both sides derive it from the Engine.IO session's id.
        let sid = &self.engine.handshake()?.sid;
        let sid = match namespace.is_root() {
            true => sid.clone(),
            false => format!("{namespace}#{sid}"),
        };
        Some(ConnectAnswer { sid, pid: None })
    }

    /// Marks a socket as connected, delivers the events that came early, and sends its buffer.
    fn admit(&mut self, key: SocketKey, ConnectAnswer { sid: id, pid }: ConnectAnswer) {
        let generation = self.next_number();
        let (Some(socket), ManagerPhase::Open(open)) = (self.sockets.get_mut(key), &mut self.phase)
        else {
            return;
        };
        open.attempts = 0;
        // The server shows that the session was recovered by answering with the same private id.
        let kept = socket.recovery.take();
        let kept = kept.filter(|old| Some(&old.pid) == pid.as_ref());
        let recovered = kept.is_some();
        socket.recovery = kept.or(pid.map(|pid| RecoveryPoint { pid, offset: None }));
        let connected = ClientSocketState::Connected {
            id: id.clone(),
            recovered,
            generation,
        };
        let before = self.sockets.set_state(key, connected);
        self.tell(key, SocketEvent::Connected { id, recovered });
        if let Some(ClientSocketState::Joining { step, .. }) = before
            && let JoinStep::Asked { early, .. } = step
        {
            for (id, event) in early {
                self.handle_event(key, id, event);
            }
        }
        self.flush(key);
    }

    pub(super) fn handle_refusal(&mut self, namespace: Namespace, payload: Payload) {
        if let Some(key) = self.asker(&namespace) {
            // Leave `Asked` first, or `take_out` would mark the namespace as awaiting an answer.
            self.sockets.set_state(key, ClientSocketState::Offline);
            let is_from_url = namespace == *self.config.get_namespace();
            let refusal = handshake::refusal(payload, &namespace, is_from_url);
            self.give_up(key, refusal.into());
        } else if let Some(open) = self.connection()
            && let Some(
                UnclaimedNamespace::Abandoned | UnclaimedNamespace::Implicit { accepted: false },
            ) = open.unclaimed.get(&namespace)
        {
            open.unclaimed.remove(&namespace);
            self.join_if_queued(&namespace);
        }
    }

    /// Fails a join for good. The socket connects again only when the application says so.
    fn give_up(&mut self, key: SocketKey, error: ConnectError) {
        let retrying = false;
        self.take_out(
            key,
            false,
            Some(SocketEvent::ConnectFailed { error, retrying }),
        );
        self.close_if_unused();
    }

    /// Fails a join that may succeed next time, and retries it if reconnection is on.
    fn fail_join(&mut self, key: SocketKey, error: ConnectError) {
        if self.sockets.active() <= 1 {
            // The connection may be at fault, and no other socket needs it, so make a new one. The
            // count of attempts goes on from before it opened, so that the backoff keeps growing.
            self.attempts = self.connection().map_or(0, |open| open.attempts);
            self.lose_connection(CloseReason::ForcedClose, error);
        } else if self.config.backoff.enabled {
            let retrying = true;
            self.take_out(
                key,
                true,
                Some(SocketEvent::ConnectFailed { error, retrying }),
            );
            // Other sockets use the connection, so only this one retries. A socket has no count of
            // attempts of its own, and waits for the longest delay.
            let deadline = self.now + self.config.backoff.wait(u32::MAX, &mut self.random);
            let step = JoinStep::AwaitingRetry;
            self.sockets
                .set_state(key, ClientSocketState::Joining { step, deadline });
        } else {
            self.give_up(key, error);
        }
    }

    pub(super) fn expire_joins(&mut self) {
        let (now, limit) = (self.now, self.config.engine.get_connect_timeout());
        for key in self.sockets.expired(now) {
            let is_behind = self.is_behind();
            let Some(step) = self.sockets.get_mut(key).and_then(Socket::step) else {
                continue;
            };
            match step {
                // Reading is paused, so the server's answer may have arrived unread.
                _ if is_behind => self.sockets.postpone(key, now + limit.max(BEHIND_RECHECK)),
                JoinStep::AwaitingRetry => self.join(key),
                JoinStep::Authenticating(_) => self.fail_join(key, self.credentials_timeout()),
                JoinStep::Queued | JoinStep::Asked { .. } => {
                    let seen = format!(
                        "the namespace did not answer within {limit:?} (`connect_timeout`)"
                    );
                    let error = EngineError::new(ConnectErrorKind::Timeout, seen);
                    self.fail_join(key, error.into());
                }
            }
        }
    }
}
