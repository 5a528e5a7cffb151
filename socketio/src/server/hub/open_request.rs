//! Counting the answers to one request that was put to many sockets and nodes.

use std::collections::BTreeSet;

use engineio::Time;
use socketio_parser::{Args, Namespace};

use super::event::ServerSideAckId;
use crate::error::AckError;
use crate::server::cluster::{NodeId, Reply};
use crate::server::socket::SocketInfo;

#[derive(Debug)]
pub(super) struct OpenRequest {
    pub(super) kind: RequestKind,
    /// How many sockets were asked: the local ones, and those that other nodes have announced with
    /// `Reply::Receivers`.
    pub(super) sockets: usize,
    /// How many of them have answered. It can be above `sockets` for a while, since on some buses
    /// an ack overtakes its node's `Receivers`.
    answered: usize,
    pub(super) nodes: AwaitedNodes,
    /// Set if other nodes were asked: the namespace whose subscription is held for their replies.
    pub(super) asked_in: Option<Namespace>,
    pub(super) deadline: Time,
    /// The cause of the first answer that is known to be lost.
    pub(super) missing: Option<AckError>,
}

/// What was asked for, with the answers so far.
#[derive(Debug)]
pub(super) enum RequestKind {
    Acks(Vec<Args>),
    Sockets(Vec<SocketInfo>),
    /// Local sockets' acks, which are passed on to the node that asked for them.
    Relay(ServerSideAckId),
    /// Asks the node that still has the session with this private id to save it to the shared
    /// store.
    Handover(String),
}

/// The nodes that have yet to answer.
#[derive(Debug)]
pub(super) enum AwaitedNodes {
    /// On a bus with heartbeats: the peers that were known when the request was sent.
    Named(BTreeSet<NodeId>),
    /// On a bus that counts the nodes. `of` is `None` until `Input::Peers` arrives, which may be
    /// after the first replies.
    Counted { answered: usize, of: Option<usize> },
}

impl AwaitedNodes {
    pub(super) fn none() -> Self {
        Self::Named(BTreeSet::new())
    }
}

impl OpenRequest {
    pub(super) fn new(kind: RequestKind) -> Self {
        Self {
            kind,
            sockets: 0,
            answered: 0,
            nodes: AwaitedNodes::none(),
            asked_in: None,
            deadline: Time::ZERO,
            missing: None,
        }
    }

    /// Records that an answer is lost. Only the first cause is kept.
    pub(super) fn miss(&mut self, cause: AckError) {
        self.missing.get_or_insert(cause);
    }

    pub(super) fn awaits_nodes(&self) -> bool {
        match &self.nodes {
            AwaitedNodes::Named(nodes) => !nodes.is_empty(),
            AwaitedNodes::Counted { answered, of } => of.is_none_or(|of| *answered < of),
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        self.answered >= self.sockets && !self.awaits_nodes()
    }

    pub(super) fn count_node(&mut self, node: &NodeId) {
        match &mut self.nodes {
            AwaitedNodes::Named(nodes) => drop(nodes.remove(node)),
            AwaitedNodes::Counted { answered, .. } => *answered += 1,
        }
    }

    pub(super) fn count_socket(&mut self, answer: Result<Args, AckError>) {
        self.answered += 1;
        match (answer, &mut self.kind) {
            (Ok(args), RequestKind::Acks(values)) => values.push(args),
            (Ok(_), _) => {}
            (Err(error), _) => self.miss(error),
        }
    }

    /// Takes another node's reply. One that does not fit the request's kind is ignored.
    pub(super) fn count_reply(&mut self, from: &NodeId, reply: Reply) {
        match (reply, &mut self.kind) {
            // These two answer for a socket. The node itself is counted once, by `Receivers`.
            (Reply::Ack(args), RequestKind::Acks(_)) => return self.count_socket(Ok(args)),
            (Reply::NoAck, RequestKind::Acks(_)) => {
                return self.count_socket(Err(AckError::Disconnected));
            }
            (Reply::Receivers(count), RequestKind::Acks(_)) => {
                self.sockets = self.sockets.saturating_add(count);
            }
            (Reply::ServerSideAck(args), RequestKind::Acks(values)) => values.push(args),
            (Reply::Sockets(sockets), RequestKind::Sockets(values)) => values.extend(sockets),
            // Only one node can have had it, so the others need not be awaited.
            (Reply::Session(true), RequestKind::Handover(_)) => {
                self.nodes = AwaitedNodes::none();
            }
            (Reply::Session(false), RequestKind::Handover(_)) => {}
            (Reply::TooLarge { size, limit }, _) => self.miss(AckError::TooLarge { size, limit }),
            _ => return,
        }
        self.count_node(from);
    }
}
