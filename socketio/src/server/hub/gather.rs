//! Counting the answers to a question that was put to many sockets and nodes.

use std::collections::BTreeSet;

use engineio::Time;
use socketio_parser::{Args, Namespace};

use super::{Connections, Hub, HubEvent, Replies, Responder};
use crate::error::AckError;
use crate::id::RequestId;
use crate::server::cluster::{Body, Command, NodeId, Question, Reply};
use crate::server::socket::SocketInfo;

#[derive(Debug)]
pub(super) struct Gather {
    pub(super) goal: Goal,
    /// The sockets that may still answer.
    pub(super) waiting: usize,
    nodes: Nodes,
    /// The namespace that is listened to for the replies, if other nodes were asked.
    asked_in: Option<Namespace>,
    deadline: Time,
    /// Why the first answer that can no longer come, cannot.
    pub(super) missing: Option<AckError>,
}

#[derive(Debug)]
pub(super) enum Goal {
    Acks(Vec<Args>),
    Sockets(Vec<SocketInfo>),
    /// Local sockets' acks, which another node asked for.
    Relay(Responder),
    /// The node that still has a session. The request's id is that of the look-up.
    Session,
}

/// The nodes that have yet to answer.
#[derive(Debug)]
enum Nodes {
    Named(BTreeSet<NodeId>),
    /// Replies can come before the bus has said how many to expect.
    Counted {
        answered: usize,
        of: Option<usize>,
    },
}

impl Gather {
    pub(super) fn new(goal: Goal) -> Self {
        Self {
            goal,
            waiting: 0,
            nodes: Nodes::Named(BTreeSet::new()),
            asked_in: None,
            deadline: Time::ZERO,
            missing: None,
        }
    }

    pub(super) fn miss(&mut self, cause: AckError) {
        self.missing.get_or_insert(cause);
    }

    pub(super) fn awaits_nodes(&self) -> bool {
        match &self.nodes {
            Nodes::Named(nodes) => !nodes.is_empty(),
            Nodes::Counted { answered, of } => of.is_none_or(|of| *answered < of),
        }
    }

    fn is_complete(&self) -> bool {
        self.waiting == 0 && !self.awaits_nodes()
    }

    fn count_node(&mut self, node: &NodeId) {
        match &mut self.nodes {
            Nodes::Named(nodes) => drop(nodes.remove(node)),
            Nodes::Counted { answered, .. } => *answered += 1,
        }
    }

    fn count_socket(&mut self, answer: Result<Args, AckError>) {
        self.waiting = self.waiting.saturating_sub(1);
        match (answer, &mut self.goal) {
            (Ok(args), Goal::Acks(values)) => values.push(args),
            (Ok(_), _) => {}
            (Err(error), _) => self.miss(error),
        }
    }
}

impl<C: Connections> Hub<C> {
    pub(super) fn next_request(&mut self) -> RequestId {
        self.last_request += 2;
        RequestId(self.last_request)
    }

    /// Puts a question to the other nodes, if there is a cluster.
    pub(super) fn ask_nodes(
        &mut self,
        request: RequestId,
        gather: &mut Gather,
        namespace: &Namespace,
        question: impl FnOnce() -> Question,
    ) {
        let Some(node) = &mut self.node else {
            return;
        };
        let (peers, name) = (node.peers(), format!("{}-{}", node.id, request.0));
        let is_asked = node.is_up
            && node.publish(namespace, Body::Ask(name, question()))
            && (peers.is_some() || node.command(Command::CountPeers(request, namespace.clone())));
        if !is_asked {
            return gather.miss(AckError::Unreachable);
        }
        node.listen(namespace, None, true);
        gather.asked_in = Some(namespace.clone());
        let (answered, of) = (0, None);
        gather.nodes = peers.map_or(Nodes::Counted { answered, of }, Nodes::Named);
    }

    /// Waits for what is missing, if anything is.
    pub(super) fn await_answers(&mut self, request: RequestId, deadline: Time, mut gather: Gather) {
        gather.deadline = deadline;
        match gather.is_complete() {
            true => self.finish(request, gather),
            false => self.gathers.insert(request.0, deadline, gather),
        }
    }

    /// Takes a local socket's part in a broadcast with acks.
    pub(super) fn count_ack(&mut self, request: RequestId, answer: Result<Args, AckError>) {
        let goal = self.gathers.get_mut(request.0).map(|gather| &gather.goal);
        if let Some(Goal::Relay(asker)) = goal {
            let asker = asker.clone();
            self.reply(asker, answer.clone().map_or(Reply::NoAck, Reply::Ack));
        }
        self.update(request, |gather| gather.count_socket(answer));
    }

    pub(super) fn count_peers(&mut self, request: RequestId, count: usize) {
        self.update(request, |gather| {
            if let Nodes::Counted { of, .. } = &mut gather.nodes {
                *of = Some(count);
            }
        });
    }

    pub(super) fn count_reply(&mut self, from: &NodeId, name: &str, reply: Reply) {
        let ours = self.node.as_ref().map(|node| node.id.as_str());
        let number = ours.and_then(|id| name.strip_prefix(id)?.strip_prefix('-')?.parse().ok());
        let Some(request) = number.map(RequestId) else {
            return;
        };
        self.update(request, |gather| {
            match (reply, &mut gather.goal) {
                (Reply::Ack(args), Goal::Acks(_)) => return gather.count_socket(Ok(args)),
                (Reply::NoAck, Goal::Acks(_)) => {
                    return gather.count_socket(Err(AckError::Disconnected));
                }
                (Reply::Receivers(count), Goal::Acks(_)) => {
                    gather.waiting = gather.waiting.saturating_add(count);
                }
                (Reply::ServerSideAck(args), Goal::Acks(values)) => values.push(args),
                (Reply::Sockets(sockets), Goal::Sockets(values)) => values.extend(sockets),
                (Reply::Session(true), Goal::Session) => {
                    gather.nodes = Nodes::Named(BTreeSet::new());
                }
                (Reply::Session(false), Goal::Session) => {}
                _ => return,
            }
            gather.count_node(from);
        });
    }

    /// A node that has said goodbye has no sockets left to ask.
    pub(super) fn count_goodbye(&mut self, peer: &NodeId) {
        let awaits =
            |gather: &Gather| matches!(&gather.nodes, Nodes::Named(nodes) if nodes.contains(peer));
        for (id, mut gather) in self.gathers.remove_where(awaits) {
            gather.count_node(peer);
            self.await_answers(RequestId(id), gather.deadline, gather);
        }
    }

    fn update(&mut self, request: RequestId, change: impl FnOnce(&mut Gather)) {
        let Some(gather) = self.gathers.get_mut(request.0) else {
            return;
        };
        change(gather);
        if gather.is_complete()
            && let Some(gather) = self.gathers.remove(request.0)
        {
            self.finish(request, gather);
        }
    }

    pub(super) fn finish(&mut self, request: RequestId, gather: Gather) {
        let late = (!gather.is_complete()).then_some(AckError::Timeout);
        let missing = gather.missing.or(late);
        if let Some(namespace) = gather.asked_in {
            self.listen(&namespace, None, false);
        }
        let event = match gather.goal {
            Goal::Acks(values) => HubEvent::Acks(request, Replies { values, missing }),
            Goal::Sockets(values) => HubEvent::Sockets(request, Replies { values, missing }),
            Goal::Relay(_) => return,
            Goal::Session => return self.look_up_again(request),
        };
        self.events.push_back(event);
    }
}
