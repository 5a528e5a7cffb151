//! Counting the answers to a question that was put to many sockets and nodes.

use std::collections::BTreeSet;

use engineio::Time;
use socketio_parser::{Args, Namespace};

use super::event::ServerSideAckId;
use crate::error::AckError;
use crate::server::cluster::NodeId;
use crate::server::socket::SocketInfo;

#[derive(Debug)]
pub(super) struct Gather {
    pub(super) goal: Goal,
    /// The sockets that may still answer.
    pub(super) waiting: usize,
    pub(super) nodes: Nodes,
    /// The namespace that is listened to for the replies, if other nodes were asked.
    pub(super) asked_in: Option<Namespace>,
    pub(super) deadline: Time,
    /// Why the first answer that can no longer come, cannot.
    pub(super) missing: Option<AckError>,
}

#[derive(Debug)]
pub(super) enum Goal {
    Acks(Vec<Args>),
    Sockets(Vec<SocketInfo>),
    /// Local sockets' acks, which another node asked for.
    Relay(ServerSideAckId),
    /// The node that still has a session. The request's id is that of the look-up.
    Session,
}

/// The nodes that have yet to answer.
#[derive(Debug)]
pub(super) enum Nodes {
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

    pub(super) fn is_complete(&self) -> bool {
        self.waiting == 0 && !self.awaits_nodes()
    }

    pub(super) fn count_node(&mut self, node: &NodeId) {
        match &mut self.nodes {
            Nodes::Named(nodes) => drop(nodes.remove(node)),
            Nodes::Counted { answered, .. } => *answered += 1,
        }
    }

    pub(super) fn count_socket(&mut self, answer: Result<Args, AckError>) {
        self.waiting = self.waiting.saturating_sub(1);
        match (answer, &mut self.goal) {
            (Ok(args), Goal::Acks(values)) => values.push(args),
            (Ok(_), _) => {}
            (Err(error), _) => self.miss(error),
        }
    }
}
