//! What the model does with a client's doings.

use std::collections::BTreeMap;

use socketio::client::{AckId, ClientEvent, ConnectError, ManagerEvent, SocketEvent};
use socketio::engineio::CloseReason;
use socketio::{AckError, Args, DisconnectReason, Payload, RequestId};

use super::model::{Number, Promise, Reader, Stay};
use super::world::{Asker, Decision, World, is_open, number_of};

impl World {
    pub(super) fn observe_client(&mut self, peer: usize, event: ClientEvent) {
        match event {
            ClientEvent::Socket(key, event) => {
                let socket = self
                    .sockets
                    .iter()
                    .position(|it| (it.peer, it.key) == (peer, key));
                self.observe_socket(socket.unwrap(), event);
            }
            ClientEvent::Manager(ManagerEvent::Upgrade(_)) => self.reach("upgrade"),
            ClientEvent::Manager(ManagerEvent::UpgradeError(..)) => self.reach("upgrade failed"),
            ClientEvent::Manager(ManagerEvent::Reconnect(_)) => self.reach("reconnection"),
            _ => {}
        }
    }

    fn observe_socket(&mut self, socket: usize, event: SocketEvent) {
        match event {
            SocketEvent::Authenticate(request) => {
                let (stay, now) = (self.stays.len(), self.net.now());
                self.trace(format_args!("  socket {socket} asks for stay {stay}"));
                self.stays.push(Stay {
                    socket: Some(socket),
                    ..Stay::default()
                });
                self.sockets[socket].last_asked = Some(stay);
                let auth = Payload::new(&BTreeMap::from([("stay", stay.to_string())])).unwrap();
                self.client_of(socket).authenticate(now, request, Ok(auth));
            }
            SocketEvent::Connected { id, recovered, .. } => self.begin_stay(socket, &id, recovered),
            SocketEvent::ConnectFailed { error, .. } => {
                assert_eq!(
                    self.sockets[socket].stay, None,
                    "a connected socket failed to connect"
                );
                if matches!(error, ConnectError::Refused(_)) {
                    self.reach("socket refused");
                }
            }
            SocketEvent::Disconnected { reason, .. } => self.leave_stay(socket, &reason),
            SocketEvent::Event { event, ack, .. } => {
                let stay = self.sockets[socket]
                    .stay
                    .expect("an event came while disconnected");
                let number = number_of(&event);
                self.reach("event at the client");
                if !self.is_leftover(socket, stay, number) {
                    self.arrive_at_client(stay, number);
                }
                if let Some(responder) = ack {
                    self.decide(Decision::ClientAck(socket, stay, responder, number));
                }
            }
            SocketEvent::Ack {
                request, result, ..
            } => self.observe_ack(socket, request, result),
            SocketEvent::Undelivered { .. } => assert!(self.sockets[socket].retries),
            _ => {}
        }
    }

    fn begin_stay(&mut self, index: usize, id: &str, recovered: bool) {
        let key = self.sockets[index].key;
        let is_flushed = self.client_of(index).socket(key).unwrap().buffered() == 0;
        let socket = &mut self.sockets[index];
        let stay = socket
            .last_asked
            .take()
            .expect("a socket connected unasked");
        assert_eq!(socket.stay.replace(stay), None, "a socket connected twice");
        let session = &self.sessions[self.stays[stay].session.expect("no server accepted it")];
        let is_legacy = self.peers[socket.peer].is_legacy;
        assert!(is_legacy || session.id == id);
        assert_eq!(recovered, self.stays[stay].is_recovered);

        let has_missed = !self.owed_to_client(stay).is_empty();
        let is_back = std::mem::replace(&mut self.sockets[index].has_connected, true);
        for (holds, milestone) in [
            (is_legacy, "2.x client"),
            (recovered, "recovery"),
            (recovered && has_missed, "recovery with missed events"),
            (
                !recovered && is_back && session.is_tracked,
                "recovery declined",
            ),
        ] {
            self.reached.extend(holds.then_some(milestone));
        }
        // The buffer stays as it is if the connection's end came in the same read.
        if is_flushed {
            for number in std::mem::take(&mut self.sockets[index].buffered) {
                self.reach("buffered event flushed");
                self.owe_server(stay, number, Promise::During(stay));
            }
        }
    }

    fn leave_stay(&mut self, socket: usize, reason: &DisconnectReason) {
        let stay = self.sockets[socket]
            .stay
            .take()
            .expect("a socket disconnected twice");
        let is_troubled = self.peers[self.sockets[socket].peer].is_troubled;
        match reason {
            DisconnectReason::IoServerDisconnect => self.check_all_reached_client(stay),
            DisconnectReason::Connection(CloseReason::ParseError(_)) => panic!("{reason}"),
            DisconnectReason::Connection(cause) if !is_troubled => {
                assert_ne!(*cause, CloseReason::PingTimeout, "a healthy line timed out");
                let (owed, to_drain) = (self.owed_to_client(stay), &self.stays[stay].to_drain);
                let is_drained = !to_drain.iter().any(|number| owed.contains(number));
                assert!(
                    is_drained,
                    "the shutdown lost some of stay {stay}'s {to_drain:?}"
                );
                if !to_drain.is_empty() {
                    self.reach("drained at shutdown");
                }
            }
            _ => {}
        }
    }

    fn observe_ack(&mut self, socket: usize, request: RequestId, result: Result<Args, AckError>) {
        let number = self
            .conclude(Asker::Socket(socket), request, result.as_ref().err())
            .number;
        self.reach(match result {
            Ok(_) => "client's ack answered",
            Err(AckError::Timeout) => "client's ack timed out",
            Err(_) => "client's ack cut off",
        });
        // An event whose ack has failed is not sent after all.
        self.sockets[socket]
            .buffered
            .retain(|&buffered| buffered != number);
        if let Ok(answer) = result {
            assert_eq!(answer.first(), Ok(number));
            if !self.sockets[socket].retries {
                self.arrive_at_client(self.sockets[socket].stay.unwrap(), number);
            }
        }
    }

    pub(super) fn ack_at_client(&mut self, socket: usize, stay: usize, to: AckId, number: Number) {
        let (now, answer) = (self.net.now(), Args::new((number, stay)).unwrap());
        if self.client_of(socket).ack(now, to, answer).is_err() {
            return;
        }
        assert_eq!(
            self.sockets[socket].stay,
            Some(stay),
            "a responder outlived its stay"
        );
        // Acks of a broadcast are seen only together, so they have no place in the order.
        let mut questions = self.questions.iter();
        if questions.any(|((asker, _), it)| *asker == Asker::Stay(stay) && it.number == number) {
            self.owe_server(stay, number, Promise::Ack(stay));
        }
    }

    /// A socket that leaves and asks again on one connection cannot tell what was still on its way
    /// from what a server sends ahead of its acceptance, and reports both.
    fn is_leftover(&self, socket: usize, stay: usize, number: Number) -> bool {
        let has = |stay: &Stay| {
            stay.session
                .is_some_and(|it| self.sessions[it].to_client.has(number))
        };
        let mut earlier = self.stays[..stay]
            .iter()
            .filter(|it| it.socket == Some(socket));
        let node = |stay: &Stay| stay.at_server.map(|(node, _)| node);
        let current = &self.stays[stay];
        !current.is_recovered
            && !has(current)
            && earlier.any(|it| node(it) == node(current) && has(it))
    }

    fn arrive_at_client(&mut self, stay: usize, number: Number) {
        let is_awaited = &|number| is_open(&self.questions, number);
        let session = &mut self.sessions[self.stays[stay].session.unwrap()];
        session.to_client.take(Reader { stay, is_awaited }, number);
    }

    fn owed_to_client(&self, stay: usize) -> Vec<Number> {
        let is_awaited = &|number| is_open(&self.questions, number);
        let session = &self.sessions[self.stays[stay].session.unwrap()];
        session.to_client.owed(Reader { stay, is_awaited })
    }

    pub(super) fn check_all_reached_client(&self, stay: usize) {
        let owed = self.owed_to_client(stay);
        assert!(owed.is_empty(), "stay {stay}'s client never got {owed:?}");
    }
}
