//! The bus between a network's servers: a broker in the middle, and an ordered line to each node.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use engineio::Time;

use super::node::ServerId;
use crate::server::cluster::{
    Body, Bus, Command, Input, LogCache, Message, Offset, SessionRecord, Topic,
};

#[derive(Debug)]
enum BusTraffic {
    ToBroker(Command),
    ToNode(Input),
}

#[derive(Debug, Default)]
struct BrokerClient {
    delay: Duration,
    /// When the latest traffic arrives, toward the broker and toward the node.
    last_arrival: [Time; 2],
    topics: BTreeSet<Topic>,
    /// `Some` during an outage, with the log entries that the node has yet to read.
    unread: Option<Vec<Input>>,
}

#[derive(Debug, Default)]
pub(super) struct Broker {
    members: BTreeMap<ServerId, BrokerClient>,
    /// The traffic in transit, by time of arrival and then by `serial`.
    moving: BTreeMap<(Time, u64), (ServerId, BusTraffic)>,
    serial: u64,
    /// The shared log, if the bus has one.
    log: Option<LogCache>,
    sessions: BTreeMap<String, (Box<SessionRecord>, Time)>,
}

impl Broker {
    /// Returns the node's first input, if its kind of bus has one.
    pub(super) fn join(&mut self, server: ServerId, bus: Bus) -> Option<Input> {
        self.members.entry(server).or_default();
        // `Bus` has no getters. Turning the option on changes nothing if it is on already.
        let is_shared = bus == bus.shared_log();
        let new_log = || LogCache::new(Offset::new(1, 0), usize::MAX);
        is_shared.then(|| Input::Position(self.log.get_or_insert_with(new_log).end()))
    }

    pub(super) fn is_up(&self, server: ServerId) -> bool {
        let member = self.members.get(&server);
        member.is_some_and(|member| member.unread.is_none())
    }

    pub(super) fn set_delay(&mut self, server: ServerId, delay: Duration) {
        if let Some(member) = self.members.get_mut(&server) {
            member.delay = delay;
        }
    }

    /// Starts or ends an outage. The node learns of it after the traffic that is already on its
    /// way.
    pub(super) fn set_down(&mut self, now: Time, server: ServerId, down: bool) {
        let Some(member) = self.members.get_mut(&server) else {
            return;
        };
        let news = match (down, &member.unread) {
            (true, None) => vec![Input::Down],
            // Without a log, what was published during the outage is lost. With one, the node
            // catches up.
            (false, Some(_)) if self.log.is_none() => vec![Input::Missed, Input::Up],
            (false, Some(unread)) => [Input::Up].iter().chain(unread).cloned().collect(),
            _ => return,
        };
        member.unread = down.then(Vec::new);
        for input in news {
            self.dispatch(now, server, BusTraffic::ToNode(input));
        }
    }

    pub(super) fn submit(&mut self, now: Time, server: ServerId, command: Command) {
        self.dispatch(now, server, BusTraffic::ToBroker(command));
    }

    pub(super) fn next_arrival(&self) -> Option<Time> {
        Some(self.moving.first_key_value()?.0.0)
    }

    /// Takes the next traffic off the bus. `None` if it was for the broker itself.
    pub(super) fn arrive(&mut self, now: Time) -> Option<(ServerId, Input)> {
        match self.moving.pop_first()?.1 {
            (server, BusTraffic::ToNode(input)) => Some((server, input)),
            (server, BusTraffic::ToBroker(command)) => {
                let answer = self.obey(now, server, command)?;
                self.send(now, server, answer);
                None
            }
        }
    }

    /// Whether some node listens to a room.
    pub(super) fn has_room_topics(&self) -> bool {
        let mut topics = self.members.values().flat_map(|member| &member.topics);
        topics.any(|topic| topic.room.is_some())
    }

    /// Carries out a node's command, and returns the answer for that node, if there is one.
    fn obey(&mut self, now: Time, from: ServerId, command: Command) -> Option<Input> {
        let topics = &mut self.members.get_mut(&from)?.topics;
        match command {
            Command::Publish(message) => return self.publish(now, from, message),
            Command::Subscribe(topic) => drop(topics.insert(topic)),
            Command::Unsubscribe(topic) => drop(topics.remove(&topic)),
            Command::CountPeers { request, .. } => {
                // Every node gets every message here, so every node answers.
                return Some(Input::Peers(request, self.members.len() - 1));
            }
            Command::SaveSession { record, lifetime } => {
                (self.sessions).insert(record.private_id().to_owned(), (record, now + lifetime));
            }
            Command::TakeSession {
                request,
                private_id: id,
            } => {
                let kept = self.sessions.remove(&id).filter(|(_, until)| now < *until);
                return Some(Input::Session(request, kept.map(|(record, _)| record)));
            }
            Command::ReadLog {
                request,
                namespace,
                after,
                interest,
            } => {
                let backlog = self.log.as_ref()?.backlog(&namespace, after, &interest);
                return Some(Input::Backlog(request, backlog));
            }
        }
        None
    }

    /// Returns the sender's echo, if it gets one.
    fn publish(&mut self, now: Time, from: ServerId, message: Message) -> Option<Input> {
        let is_logged = matches!(
            message.body,
            Body::Broadcast(_) | Body::Leave(..) | Body::Disconnect { .. }
        );
        let offset = self.log.as_mut().filter(|_| is_logged).map(|log| {
            log.push(log.end().next(), Some(message.clone()));
            log.end()
        });
        let others = self.members.keys().filter(|&&server| server != from);
        for server in others.copied().collect::<Vec<_>>() {
            let input = match offset {
                Some(offset) => Input::Logged(offset, message.clone()),
                None => Input::Message(message.clone()),
            };
            self.send(now, server, input);
        }
        Some(Input::Echo(offset?, message.serial?))
    }

    fn send(&mut self, now: Time, server: ServerId, input: Input) {
        let member = self.members.get_mut(&server);
        match (member.and_then(|member| member.unread.as_mut()), input) {
            (Some(unread), entry @ (Input::Logged(..) | Input::Echo(..))) => unread.push(entry),
            (Some(_), _) => {}
            (None, input) => self.dispatch(now, server, BusTraffic::ToNode(input)),
        }
    }

    fn dispatch(&mut self, now: Time, server: ServerId, traffic: BusTraffic) {
        let Some(member) = self.members.get_mut(&server) else {
            return;
        };
        let last = &mut member.last_arrival[usize::from(matches!(traffic, BusTraffic::ToNode(_)))];
        // Keep each direction in order, even if the delay has been lowered.
        *last = (now + member.delay).max(*last);
        self.serial += 1;
        self.moving.insert((*last, self.serial), (server, traffic));
    }
}
