//! The network, what the model knows of it, and the loop that runs both.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Arguments;
use std::time::Duration;

use bytes::Bytes;
use socketio::engineio::{ChannelId, Time};
use socketio::server::AckId;
use socketio::server::cluster::Bus;
use socketio::testing::{ClientId, Network, NetworkEvent, ServerId};
use socketio::{AckError, Event, Namespace, RequestId, client, server};

use super::dice::Dice;
use super::model::{Broadcast, NAMESPACES, Number, Session, Stay};

const STEPS: usize = 60;

pub(super) struct Node {
    pub(super) id: ServerId,
    pub(super) is_shut_down: bool,
    /// The logged broadcasts that it has seen, in order.
    pub(super) seen: Vec<Broadcast>,
    pub(super) leaves: Vec<super::revocations::Leave>,
    pub(super) stays: BTreeMap<server::SocketKey, usize>,
}

pub(super) struct Peer {
    pub(super) id: ClientId,
    pub(super) is_legacy: bool,
    /// Whether anything has been done to it that could excuse a lost connection.
    pub(super) is_troubled: bool,
}

/// A client's socket.
pub(super) struct Socket {
    pub(super) peer: usize,
    pub(super) key: client::SocketKey,
    /// Its events may then arrive twice, and are not followed.
    pub(super) retries: bool,
    pub(super) last_asked: Option<usize>,
    /// The stay in which it is connected.
    pub(super) stay: Option<usize>,
    pub(super) has_connected: bool,
    pub(super) buffered: Vec<Number>,
}

/// Who waits for an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Asker {
    Socket(usize),
    Stay(usize),
    Node(usize),
}

#[derive(Debug)]
pub(super) struct Question {
    pub(super) number: Number,
    /// When it times out, at the earliest.
    pub(super) deadline: Option<Time>,
    /// For a question to many: the stays on the asker's own node that it was put to.
    pub(super) local: Vec<usize>,
}

/// Something that an application does, at once, later or never.
#[derive(Clone, Copy, Debug)]
pub(super) enum Decision {
    Admit(usize, ChannelId),
    Resolve(usize, server::SocketKey),
    Accept(usize),
    StartEvent(usize),
    ServerAck(usize, AckId, Number),
    ClientAck(usize, usize, client::AckId, Number),
}

pub(super) struct World {
    pub(super) net: Network,
    pub(super) dice: Dice,
    pub(super) config: server::Config,
    pub(super) bus: Option<Bus>,
    /// Whether applications answer at once and say yes, and the lines are left alone.
    pub(super) is_calm: bool,
    pub(super) nodes: Vec<Node>,
    pub(super) peers: Vec<Peer>,
    pub(super) sockets: Vec<Socket>,
    pub(super) stays: Vec<Stay>,
    pub(super) sessions: Vec<Session>,
    pub(super) broadcasts: BTreeMap<Number, Broadcast>,
    pub(super) questions: BTreeMap<(Asker, RequestId), Question>,
    pub(super) postponed: Vec<Decision>,
    pub(super) last_number: Number,
    pub(super) reached: BTreeSet<&'static str>,
    pub(super) is_traced: bool,
    pub(super) record: Option<Vec<String>>,
}

pub(super) fn namespace(index: usize) -> Namespace {
    Namespace::new(NAMESPACES[index]).unwrap()
}

/// The same number always gives the same event, so a receiver can tell if it is whole.
pub(super) fn event(number: Number) -> Event {
    let bytes = |size| Bytes::from(vec![number as u8; size]);
    match number % 7 {
        0 => Event::new("e", (number, bytes(3))),
        1 => Event::new("e", (number, bytes(0), bytes(400))),
        // A client takes the last string of any event for an offset.
        2 => Event::new("e", (number, "é😀")),
        _ => Event::new("e", &number),
    }
    .unwrap()
}

#[track_caller]
pub(super) fn number_of(received: &Event) -> Number {
    let number = received.args().first().unwrap();
    let sent = event(number).into_args();
    let args = received.args().slice(..sent.len());
    assert!(args.to_json() == sent.to_json() && args.attachments() == sent.attachments());
    number
}

impl World {
    pub(super) fn recorded(mut self) -> Self {
        self.record = Some(Vec::new());
        self
    }

    pub(super) fn run(mut self) -> Self {
        for _ in 0..STEPS {
            self.act();
            if self.dice.one_in(2) {
                let scales = [0, 5, 20, 20, 100, 100, 300, 3000];
                let pause = self.dice.millis(&scales);
                self.run_for(pause);
            }
        }
        self.end();
        self
    }

    pub(super) fn run_for(&mut self, duration: Duration) {
        let until = self.net.now() + duration;
        while let Some(event) = self.net.next_event(until) {
            self.trace(format_args!("    {event:?}"));
            match event {
                NetworkEvent::Server(id, event) => self.observe_server(self.node_of(id), event),
                NetworkEvent::Bus(id, input) => self.observe_bus(self.node_of(id), input),
                NetworkEvent::Client(id, event) => {
                    let peer = self.peers.iter().position(|peer| peer.id == id);
                    self.observe_client(peer.unwrap(), event);
                }
                other => panic!("the model does not know {other:?}"),
            }
        }
        self.check_deadlines();
    }

    fn check_deadlines(&mut self) {
        for node in &self.nodes {
            let server = self.net.server(node.id);
            assert!(
                server.is_idle() || server.poll_timeout().is_some(),
                "a server has no deadline"
            );
        }
        for peer in &self.peers {
            let client = self.net.client(peer.id);
            let is_active = !client.is_idle() || client.sockets().any(|(_, it)| it.is_active());
            assert!(
                !is_active || client.poll_timeout().is_some(),
                "a client has no deadline"
            );
        }
    }

    pub(super) fn trace(&mut self, line: Arguments<'_>) {
        if self.is_traced {
            println!("{:>9.3} {line}", self.net.now().since_epoch().as_secs_f64());
        }
        if let Some(record) = &mut self.record {
            record.push(format!("{:?} {line}", self.net.now()));
        }
    }

    pub(super) fn reach(&mut self, milestone: &'static str) {
        self.reached.insert(milestone);
    }

    pub(super) fn next_number(&mut self) -> Number {
        self.last_number += 1;
        self.last_number
    }

    pub(super) fn hub(&mut self, node: usize) -> &mut server::Hub<server::Sessions> {
        self.net.server(self.nodes[node].id).hub_mut()
    }

    pub(super) fn client_of(&mut self, socket: usize) -> &mut client::Client {
        self.net.client(self.peers[self.sockets[socket].peer].id)
    }

    pub(super) fn has_shared_log(&self) -> bool {
        self.config.get_recovery().is_some() && self.bus.is_some_and(|bus| bus == bus.shared_log())
    }

    pub(super) fn decide(&mut self, decision: Decision) {
        match !self.is_calm && self.dice.one_in(6) {
            true => self.postponed.push(decision),
            false => self.carry_out(decision),
        }
    }

    pub(super) fn carry_out(&mut self, decision: Decision) {
        let is_allowed = self.is_calm || !self.dice.one_in(16);
        self.trace(format_args!("  {decision:?}, allowed: {is_allowed}"));
        let now = self.net.now();
        match decision {
            Decision::Admit(node, channel) => {
                let server = self.net.server(self.nodes[node].id);
                match is_allowed {
                    true => server.accept(now, channel, Default::default()),
                    false => server.reject(
                        channel,
                        socketio::engineio::server::Refusal::forbidden("no"),
                    ),
                }
            }
            Decision::Resolve(node, key) => self
                .net
                .server(self.nodes[node].id)
                .resolve(key, is_allowed),
            Decision::Accept(stay) if is_allowed => self.accept(stay),
            Decision::Accept(stay) => self.reject(stay),
            Decision::StartEvent(stay) => self.start_event(stay),
            Decision::ServerAck(stay, ack, number) => self.ack_at_server(stay, ack, number),
            Decision::ClientAck(socket, stay, to, number) => {
                self.ack_at_client(socket, stay, to, number)
            }
        }
    }

    /// Fails unless the question was open, and so holds each to one end.
    #[track_caller]
    pub(super) fn conclude(
        &mut self,
        asker: Asker,
        request: RequestId,
        error: Option<&AckError>,
    ) -> Question {
        let question = self.questions.remove(&(asker, request));
        let question = question.unwrap_or_else(|| panic!("{asker:?}'s {request:?} ended twice"));
        let is_due = question.deadline.is_some_and(|at| at <= self.net.now());
        assert!(
            is_due || error != Some(&AckError::Timeout),
            "{question:?} timed out early"
        );
        question
    }

    fn node_of(&self, id: ServerId) -> usize {
        self.nodes.iter().position(|node| node.id == id).unwrap()
    }
}

pub(super) fn is_open(questions: &BTreeMap<(Asker, RequestId), Question>, number: Number) -> bool {
    questions.values().any(|question| question.number == number)
}
