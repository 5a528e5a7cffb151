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
    /// How many sockets may still answer.
    pub(super) sockets: usize,
    pub(super) nodes: AwaitedNodes,
    /// The namespace that is listened to for the replies, if other nodes were asked.
    pub(super) asked_in: Option<Namespace>,
    pub(super) deadline: Time,
    /// Why the first answer that can no longer come, cannot.
    pub(super) missing: Option<AckError>,
}

/// What was asked for, with the answers so far.
#[derive(Debug)]
pub(super) enum RequestKind {
    Acks(Vec<Args>),
    Sockets(Vec<SocketInfo>),
    /// Local sockets' acks, which are passed on to the node that asked for them.
    Relay(ServerSideAckId),
    /// That the node which has the session of this private id stores it.
    Handover(String),
}

/// The nodes that have yet to answer.
#[derive(Debug)]
pub(super) enum AwaitedNodes {
    Named(BTreeSet<NodeId>),
    /// Replies can come before the bus has said how many to expect.
    Counted {
        answered: usize,
        of: Option<usize>,
    },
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
            nodes: AwaitedNodes::none(),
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
            AwaitedNodes::Named(nodes) => !nodes.is_empty(),
            AwaitedNodes::Counted { answered, of } => of.is_none_or(|of| *answered < of),
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        self.sockets == 0 && !self.awaits_nodes()
    }

    pub(super) fn count_node(&mut self, node: &NodeId) {
        match &mut self.nodes {
            AwaitedNodes::Named(nodes) => drop(nodes.remove(node)),
            AwaitedNodes::Counted { answered, .. } => *answered += 1,
        }
    }

    pub(super) fn count_socket(&mut self, answer: Result<Args, AckError>) {
        self.sockets = self.sockets.saturating_sub(1);
        match (answer, &mut self.kind) {
            (Ok(args), RequestKind::Acks(values)) => values.push(args),
            (Ok(_), _) => {}
            (Err(error), _) => self.miss(error),
        }
    }

    /// A reply of the wrong kind is ignored.
    pub(super) fn count_reply(&mut self, from: &NodeId, reply: Reply) {
        match (reply, &mut self.kind) {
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
