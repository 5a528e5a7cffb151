//! What the parts of a hub have to tell its driver and the other nodes.

use std::collections::VecDeque;

use socketio_adapter_memory::Room;
use socketio_parser::Namespace;

use super::event::HubEvent;
use super::node::Node;
use crate::server::cluster::{Body, Command};

/// The hub's output. `node` is `None` without a cluster, and messages and commands are then
/// discarded.
#[derive(Debug, Default)]
pub(super) struct Outbox {
    pub(super) events: VecDeque<HubEvent>,
    pub(super) node: Option<Box<Node>>,
}

impl Outbox {
    pub(super) fn poll_event(&mut self) -> Option<HubEvent> {
        let cluster = self.node.as_mut().and_then(|node| node.poll_event());
        (cluster.map(HubEvent::Cluster)).or_else(|| self.events.pop_front())
    }

    pub(super) fn is_cluster_up(&self) -> bool {
        self.node.as_ref().is_none_or(|node| node.is_up())
    }

    /// Returns whether it was queued.
    pub(super) fn publish(&mut self, namespace: &Namespace, body: Body) -> bool {
        (self.node.as_mut()).is_some_and(|node| node.publish(namespace, body))
    }

    /// Returns whether it was queued.
    pub(super) fn command(&mut self, command: Command) -> bool {
        (self.node.as_mut()).is_some_and(|node| node.command(command))
    }

    /// See [`Node::listen`].
    pub(super) fn listen(&mut self, namespace: &Namespace, room: Option<&Room>, more: bool) {
        if let Some(node) = &mut self.node {
            node.listen(namespace, room, more);
        }
    }
}
