//! What a test can do to a client's line, and to the clock.

use std::time::Duration;

use engineio::{CloseReason, Input};

use super::Network;
use crate::testing::line::Cut;
use crate::testing::node::{ChannelEnd, ClientId, NetworkChannel, ServerId};

impl Network {
    /// How long a write takes, each way, between this client and a server. Default: no time.
    pub fn set_delay(&mut self, client: ClientId, delay: Duration) {
        self.lines.line(client).delay = delay;
    }

    /// Adds a random share of `jitter` to each delay. A channel keeps its order, but channels
    /// overtake each other. Default: none.
    pub fn set_jitter(&mut self, client: ClientId, jitter: Duration) {
        self.lines.line(client).jitter = jitter;
    }

    /// Sends the client's next connection to another server, as a load balancer might.
    pub fn route(&mut self, client: ClientId, server: ServerId) {
        self.clients[client.0].route = server;
    }

    /// Holds back all that goes to or from this client. Its links take no frames meanwhile, so
    /// the send queues on both sides fill.
    pub fn stall(&mut self, client: ClientId) {
        self.set_stalled(client, true, Input::Blocked);
    }

    /// Ends a [`stall`](Self::stall). What was held back arrives, in order.
    pub fn resume(&mut self, client: ClientId) {
        self.set_stalled(client, false, Input::Unblocked);
    }

    /// Breaks the channels that this client has open. New ones work.
    pub fn cut(&mut self, client: ClientId, cut: Cut) {
        let spares_requests = matches!(cut, Cut::Links | Cut::SilentLinks);
        let is_cut = |channel: &NetworkChannel| {
            channel.client == client && (channel.framed || !spares_requests)
        };
        self.lines.lose(client, is_cut);
        let (mut at_client, mut at_server) = self.ends_where(client, |end| {
            end.severed |= is_cut(&end.channel);
            is_cut(&end.channel)
        });
        if matches!(cut, Cut::SeenByServer | Cut::Silent | Cut::SilentLinks) {
            at_client.clear();
        }
        if matches!(cut, Cut::SeenByClient | Cut::Silent | Cut::SilentLinks) {
            at_server.clear();
        }
        let reset = Input::Failed(CloseReason::transport_error("the line was cut"));
        self.tell_ends((at_client, at_server), &reset);
    }

    /// Moves the clock on while nothing runs, as when machines are suspended. What fell due
    /// meanwhile happens late.
    pub fn jump(&mut self, duration: Duration) {
        self.now += duration;
    }

    fn set_stalled(&mut self, client: ClientId, stalled: bool, news: Input) {
        self.lines.set_stalled(client, stalled);
        let links = self.ends_where(client, |end| end.linked);
        self.tell_ends(links, &news);
    }

    /// The client's channels for which `pick` is true: first the client's own ends, then the
    /// servers'.
    fn ends_where(
        &mut self,
        client: ClientId,
        mut pick: impl FnMut(&mut ChannelEnd) -> bool,
    ) -> (Vec<NetworkChannel>, Vec<NetworkChannel>) {
        let mut pick = |end: &mut ChannelEnd| {
            (end.channel.client == client && pick(end)).then_some(end.channel)
        };
        let at_client = self.clients[client.0].ends.values_mut();
        let at_client = at_client.filter_map(&mut pick).collect();
        let at_server = (self.servers.iter_mut()).flat_map(|node| node.ends.values_mut());
        (at_client, at_server.filter_map(pick).collect())
    }

    fn tell_ends(
        &mut self,
        (at_client, at_server): (Vec<NetworkChannel>, Vec<NetworkChannel>),
        input: &Input,
    ) {
        for channel in at_client {
            self.tell_client(channel, input.clone());
        }
        for channel in at_server {
            self.tell_server(channel, input.clone());
        }
    }
}
