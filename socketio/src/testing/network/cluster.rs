//! Servers joined by a bus.

use std::time::Duration;

use super::{Network, NetworkEvent};
use crate::server::cluster::Bus;
use crate::testing::node::ServerId;

impl Network {
    /// Makes a server a node of the network's one cluster. Give every node the same kind of bus.
    pub fn join_cluster(&mut self, server: ServerId, bus: Bus) {
        let (now, first_input) = (self.now, self.broker.join(server, bus));
        let hub = self.server(server).hub_mut();
        hub.join_cluster(now, bus);
        if let Some(input) = first_input {
            hub.handle_cluster(now, input);
        }
    }

    /// How long traffic takes, each way, between this node and the bus. Default: no time.
    pub fn set_bus_delay(&mut self, server: ServerId, delay: Duration) {
        self.broker.set_delay(server, delay);
    }

    /// Starts or ends an outage between this node and the bus. What the node publishes meanwhile
    /// waits. What the others publish is lost to it, except for a shared log's entries.
    pub fn set_bus_down(&mut self, server: ServerId, down: bool) {
        self.broker.set_down(self.now, server, down);
    }

    pub(super) fn publish(&mut self, server: ServerId) {
        let hub = self.servers[server.0].server.hub_mut();
        while self.broker.is_up(server)
            && hub.is_cluster_up()
            && let Some(command) = hub.poll_cluster()
        {
            self.broker.submit(self.now, server, command);
        }
    }

    pub(super) fn deliver_from_bus(&mut self) -> Option<NetworkEvent> {
        let now = self.now;
        let (server, input) = self.broker.arrive(now)?;
        self.server(server)
            .hub_mut()
            .handle_cluster(now, input.clone());
        Some(NetworkEvent::Bus(server, input))
    }
}
