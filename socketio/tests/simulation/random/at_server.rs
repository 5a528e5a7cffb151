//! What the model does with a server's doings.

use std::collections::{BTreeMap, BTreeSet};

use socketio::engineio::CloseReason;
use socketio::server::cluster::{Body, Input, Question};
use socketio::server::{AckId, HubEvent, RecoveryFailure, ServerEvent, SocketKey};
use socketio::{AckError, Args, DisconnectReason};

use super::model::{
    Audience, Broadcast, Item, NAMESPACES, Number, Promise, PutOut, Reader, Rooms, Session, Stay,
};
use super::world::{Asker, Decision, World, is_open, number_of};

impl World {
    pub(super) fn observe_server(&mut self, node: usize, event: ServerEvent) {
        match event {
            ServerEvent::Admission { channel, .. } => self.decide(Decision::Admit(node, channel)),
            ServerEvent::DynamicNamespace { socket, .. } => {
                self.reach("dynamic namespace");
                self.decide(Decision::Resolve(node, socket));
            }
            ServerEvent::Connect { socket, .. } => self.run_middleware(node, socket),
            ServerEvent::Event {
                socket, event, ack, ..
            } => {
                let (stay, number) = (self.nodes[node].stays[&socket], number_of(&event));
                self.reach("event at the server");
                self.arrive_at_server(stay, number);
                self.queue_event(stay);
                if let Some(ack) = ack {
                    self.decide(Decision::ServerAck(stay, ack, number));
                }
            }
            ServerEvent::Ack {
                socket,
                request,
                result,
                ..
            } => {
                let stay = self.nodes[node].stays[&socket];
                let number = self
                    .conclude(Asker::Stay(stay), request, result.as_ref().err())
                    .number;
                self.reach(match result {
                    Ok(_) => "server's ack answered",
                    Err(AckError::Timeout) => "server's ack timed out",
                    Err(_) => "server's ack cut off",
                });
                if let Ok(answer) = result {
                    assert_eq!(answer.decode(), Ok((number, stay)));
                    self.arrive_at_server(stay, number);
                }
            }
            ServerEvent::Disconnect { socket, reason, .. } => {
                let stay = self.nodes[node].stays[&socket];
                self.end_stay(stay, &reason);
                self.perhaps_put_out_after_leaving(stay);
            }
            ServerEvent::Hub(event) => self.observe_hub(node, event),
            _ => {}
        }
    }

    fn observe_hub(&mut self, node: usize, event: HubEvent) {
        match event {
            HubEvent::Acks(request, replies) => {
                let question = self.conclude(Asker::Node(node), request, replies.missing.as_ref());
                let mut answered = BTreeSet::new();
                for answer in replies.values {
                    let (number, stay): (Number, usize) = answer.decode().unwrap();
                    assert!(number == question.number && answered.insert(stay));
                }
                let is_whole = question.local.iter().all(|stay| answered.contains(stay));
                assert!(
                    is_whole || replies.missing.is_some(),
                    "{question:?} lacks answers"
                );
                match replies.missing {
                    None if answered.len() > 1 => self.reach("all acks gathered"),
                    None => {}
                    Some(_) => self.reach("some acks missing"),
                }
            }
            HubEvent::Sockets(request, replies) => {
                let question = self.conclude(Asker::Node(node), request, replies.missing.as_ref());
                for &stay in &question.local {
                    let id = &self.sessions[self.stays[stay].session.unwrap()].id;
                    assert!(replies.values.iter().any(|socket| socket.id.as_str() == id));
                }
            }
            _ => {}
        }
    }

    pub(super) fn observe_bus(&mut self, node: usize, input: Input) {
        let message = match input {
            Input::Message(message) | Input::Logged(_, message) => message,
            Input::Missed => {
                self.reach("bus messages missed");
                let away = self.sessions.iter_mut().filter(|it| it.stay.is_none());
                return away
                    .filter(|it| it.node == node)
                    .for_each(|it| it.is_over = true);
            }
            _ => return,
        };
        let audience = |target| Audience::of(message.namespace.as_str(), target);
        match &message.body {
            // It is for one socket on its own node, and on the bus only to be logged.
            Body::Broadcast(emission) if emission.direct => {}
            Body::Broadcast(emission) | Body::Ask(_, Question::Acks(emission)) => {
                self.reach("broadcast from another node");
                self.spread(node, self.broadcasts[&number_of(&emission.event)]);
            }
            Body::Join(target, rooms) => {
                self.move_all(node, audience(target), Rooms::named(rooms), true)
            }
            Body::Leave(target, rooms) => {
                self.move_all(node, audience(target), Rooms::named(rooms), false)
            }
            Body::Disconnect { target, .. } => {
                let name = target.rooms().first().map_or("", |room| room.as_str());
                if !self.disconnect_by_id(node, name) {
                    self.revoke(node, audience(target), None);
                    self.note_expelled(node, &self.stays_in(node, audience(target)));
                }
            }
            _ => {}
        }
    }

    fn run_middleware(&mut self, node: usize, key: SocketKey) {
        // A socket can be gone by the time that its session has been looked up.
        let Some(handshake) = self.hub(node).handshake(key) else {
            return;
        };
        let auth: BTreeMap<String, String> = handshake.auth().decode().unwrap();
        let stay = auth
            .get("stay")
            .map_or(self.stays.len(), |stay| stay.parse().unwrap());
        if stay == self.stays.len() {
            self.stays.push(Stay::default());
        }
        let earlier = self.stays[stay].at_server.replace((node, key));
        assert_eq!(earlier, None, "stay {stay} came to middleware twice");
        self.nodes[node].stays.insert(key, stay);
        let life = self.hub(node).life(key).unwrap().clone();
        assert!(!life.may_start_event(), "stay {stay} is not accepted yet");
        self.stays[stay].life = Some(life);
        if self.hub(node).recovery_failure(key) == Some(RecoveryFailure::Revoked) {
            self.reach("recovery revoked");
        }
        if self.hub(node).is_recovered(key) {
            let id = self.hub(node).id(key).unwrap().clone();
            self.note_restored(node, stay, id.as_str());
        } else {
            let rooms = Rooms(self.dice.below(4) as u8);
            self.hub(node).join(key, rooms.names());
            self.stays[stay].early_rooms = rooms;
        }
        self.decide(Decision::Accept(stay));
    }

    pub(super) fn reject(&mut self, stay: usize) {
        let (node, key) = self.stays[stay].at_server.unwrap();
        self.hub(node).reject(key, "no".into());
        assert_eq!(
            self.hub(node).rooms_of(key),
            [""; 0],
            "a refused socket is in a room"
        );
    }

    pub(super) fn accept(&mut self, stay: usize) {
        let (node, key) = self.stays[stay].at_server.unwrap();
        let hub = self.hub(node);
        if !hub.accept(key) {
            return self.reach("socket abandoned in middleware");
        }
        let (id, is_recovered) = (hub.id(key).unwrap().to_string(), hub.is_recovered(key));
        let name = hub.namespace(key).unwrap().as_str();
        let namespace = NAMESPACES.iter().position(|it| *it == name).unwrap();
        let known = self.sessions.iter().position(|session| session.id == id);
        assert_eq!(known.is_some(), is_recovered);
        let session = known.unwrap_or(self.sessions.len());
        (self.stays[stay].session, self.stays[stay].is_recovered) = (Some(session), is_recovered);
        if is_recovered {
            self.recover(node, stay, session);
        } else {
            let socket = self.stays[stay].socket.map(|socket| &self.sockets[socket]);
            let can_recover = socket.is_some_and(|socket| !self.peers[socket.peer].is_legacy);
            self.sessions.push(Session {
                id,
                namespace,
                rooms: self.stays[stay].early_rooms,
                node,
                stay: Some(stay),
                to_client: Default::default(),
                is_tracked: can_recover && self.config.get_recovery().is_some(),
                is_over: false,
                is_revoked: false,
                considered: self.nodes[node].seen.iter().map(|it| it.number).collect(),
            });
        }
        self.check_rooms(stay);
    }

    fn recover(&mut self, node: usize, stay: usize, index: usize) {
        let session = &mut self.sessions[index];
        assert!(
            session.is_tracked && !session.is_over,
            "{session:?} must not recover"
        );
        let (old_node, old_stay) = (
            std::mem::replace(&mut session.node, node),
            session.stay.replace(stay),
        );
        if old_node != node {
            self.reach("recovery on another node");
        }
        if let Some((node, key)) = old_stay.and_then(|stay| self.stays[stay].at_server) {
            self.reach("recovery from a live connection");
            assert!(
                !self.is_connected(node, key),
                "one session has two connections"
            );
        }
        self.catch_up_session(node, stay, index);
    }

    fn end_stay(&mut self, index: usize, reason: &DisconnectReason) {
        self.reach(reason.as_str());
        let stay = &mut self.stays[index];
        let session = &mut self.sessions[stay.session.expect("it left without being accepted")];
        assert!(
            !std::mem::replace(&mut stay.has_ended, true),
            "stay {index} ended twice"
        );
        if session.stay.take_if(|stay| *stay == index).is_some() {
            session.is_over |= !matches!(reason, DisconnectReason::Connection(_));
        }
        let asked = self
            .questions
            .keys()
            .any(|(asker, _)| *asker == Asker::Stay(index));
        assert!(!asked, "an ack outlives stay {index}");
        match reason {
            DisconnectReason::ClientNamespaceDisconnect => self.check_all_reached_server(index),
            DisconnectReason::ForcedServerClose
            | DisconnectReason::Connection(CloseReason::ParseError(_)) => {
                panic!("the server thinks that our client broke the protocol: {reason}");
            }
            // It overflowed in the step that began the shutdown, so nothing was left to drain.
            DisconnectReason::Connection(CloseReason::SendQueueFull { .. }) => {
                self.stays[index].to_drain.clear();
            }
            _ => {}
        }
    }

    pub(super) fn ack_at_server(&mut self, stay: usize, ack: AckId, number: Number) {
        let (node, key) = self.stays[stay].at_server.unwrap();
        if self
            .hub(node)
            .ack(key, ack, Args::new(&number).unwrap())
            .is_err()
        {
            return;
        }
        assert!(
            !self.stays[stay].has_ended,
            "stay {stay} answered after its end"
        );
        if !self.retries(stay) {
            let (promise, order) = (Promise::Ack(stay), self.order(node));
            let session = &mut self.sessions[self.stays[stay].session.unwrap()];
            session.to_client.push(Item {
                number,
                promise,
                order,
            });
        }
    }

    pub(super) fn retries(&self, stay: usize) -> bool {
        let socket = self.stays[stay].socket;
        socket.is_some_and(|socket| self.sockets[socket].retries)
    }

    pub(super) fn owe_server(&mut self, stay: usize, number: Number, promise: Promise) {
        if !self.retries(stay) {
            let order = 0;
            self.stays[stay].to_server.push(Item {
                number,
                promise,
                order,
            });
        }
    }

    fn arrive_at_server(&mut self, stay: usize, number: Number) {
        let is_in = self.stays[stay].session.is_some() && !self.stays[stay].has_ended;
        assert!(is_in, "stay {stay} is heard from outside its namespace");
        if !self.retries(stay) {
            let is_awaited = &|number| is_open(&self.questions, number);
            (self.stays[stay].to_server).take(Reader { stay, is_awaited }, number);
        }
    }

    pub(super) fn check_all_reached_server(&self, stay: usize) {
        let is_awaited = &|number| is_open(&self.questions, number);
        let owed = self.stays[stay].to_server.owed(Reader { stay, is_awaited });
        assert!(owed.is_empty(), "stay {stay}'s server never got {owed:?}");
    }

    pub(super) fn order(&self, author: usize) -> usize {
        if self.has_shared_log() { author } else { 0 }
    }

    /// The connected stays on a node that an operation is for.
    pub(super) fn stays_in(&self, node: usize, audience: Audience) -> Vec<usize> {
        let here = self.sessions.iter().filter(|session| session.node == node);
        here.filter(|session| audience.includes(session))
            .filter_map(|session| session.stay)
            .collect()
    }

    /// A node has just carried out a broadcast.
    pub(super) fn spread(&mut self, node: usize, broadcast: Broadcast) {
        self.nodes[node]
            .seen
            .extend(broadcast.is_logged.then_some(broadcast));
        for session in 0..self.sessions.len() {
            if self.sessions[session].node == node {
                self.offer(session, broadcast);
            }
        }
    }

    pub(super) fn offer(&mut self, session: usize, broadcast: Broadcast) {
        let (order, number) = (self.order(broadcast.author), broadcast.number);
        let session = &mut self.sessions[session];
        let Some(stay) = session.stay else {
            return;
        };
        let promise = match broadcast {
            Broadcast {
                is_volatile: true, ..
            } => Promise::Volatile,
            Broadcast {
                is_logged: true, ..
            } if session.is_tracked => Promise::Logged,
            _ => Promise::During(stay),
        };
        if session.considered.insert(number) && broadcast.audience.includes(session) {
            session.to_client.push(Item {
                number,
                promise,
                order,
            });
        }
    }

    pub(super) fn move_all(&mut self, node: usize, audience: Audience, rooms: Rooms, join: bool) {
        if !join {
            self.revoke(node, audience, Some(rooms));
        }
        for stay in self.stays_in(node, audience) {
            self.sessions[self.stays[stay].session.unwrap()]
                .rooms
                .change(rooms, join);
            self.check_rooms(stay);
        }
    }

    pub(super) fn check_rooms(&mut self, stay: usize) {
        let (node, key) = self.stays[stay].at_server.unwrap();
        let actual = self.hub(node).rooms_of(key);
        let session = &self.sessions[self.stays[stay].session.unwrap()];
        assert_eq!(Rooms::named(&actual), session.rooms, "stay {stay}'s rooms");
        assert!(actual.iter().any(|room| room.as_str() == session.id));
    }

    /// These stays have just been put out, and perhaps others on their connections with them.
    pub(super) fn note_expelled(&mut self, node: usize, stays: &[usize]) {
        for &stay in self.nodes[node].stays.values() {
            let Stay {
                life,
                put_out,
                has_ended,
                ..
            } = &mut self.stays[stay];
            if stays.contains(&stay) {
                *put_out = PutOut::WhileConnected;
            } else if !*has_ended && life.as_ref().is_some_and(|life| !life.is_connected()) {
                *put_out = PutOut::Perhaps.max(*put_out);
            }
        }
        for session in 0..self.sessions.len() {
            let Some(stay) = self.sessions[session]
                .stay
                .filter(|_| self.sessions[session].node == node)
            else {
                continue;
            };
            let is_connected = self.is_connected(node, self.stays[stay].at_server.unwrap().1);
            assert!(
                !(is_connected && stays.contains(&stay)),
                "stay {stay} is still in"
            );
            if !is_connected {
                (self.sessions[session].stay, self.sessions[session].is_over) = (None, true);
            }
        }
    }

    fn is_connected(&mut self, node: usize, key: SocketKey) -> bool {
        self.hub(node)
            .with_connection(key, |connection, _| connection.is_connected(key))
            == Some(true)
    }
}
