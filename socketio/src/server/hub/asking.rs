//! Putting a question to many sockets and nodes, and taking their answers.

use std::collections::BTreeSet;

use engineio::Time;
use socketio_parser::{Args, Namespace};

use super::gather::{Gather, Goal, Nodes};
use super::{Connections, Hub, HubEvent, Replies};
use crate::error::AckError;
use crate::id::RequestId;
use crate::server::cluster::{Body, Command, NodeId, Question, Reply};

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
            && (peers.is_some()
                || node.command(Command::CountPeers {
                    request,
                    namespace: namespace.clone(),
                }));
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
