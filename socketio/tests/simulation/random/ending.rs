//! How a history ends: the faults stop and all must agree, then all leave and nothing may remain.

use std::time::Duration;

use socketio::testing::Cut;

use super::setup::seconds;
use super::world::World;

/// Longer than any chain of the timeouts in `setup`.
const LONG_ENOUGH: Duration = seconds(40);

impl World {
    pub(super) fn end(&mut self) {
        self.mend_bus();
        if self.dice.one_in(4) {
            self.abandon();
        } else {
            self.heal();
            self.close();
        }
        self.check_nothing_remains();
    }

    pub(super) fn mend_bus(&mut self) {
        for node in &self.nodes {
            self.net.set_bus_delay(node.id, Duration::ZERO);
            self.net.set_bus_down(node.id, false);
        }
    }

    fn heal(&mut self) {
        self.trace(format_args!("the faults stop"));
        self.is_calm = true;
        for peer in &self.peers {
            self.net.set_jitter(peer.id, Duration::ZERO);
            self.net.resume(peer.id);
        }
        // By then the heartbeat has found every dead connection.
        self.run_for(seconds(11));
        let deadline = self.net.now() + LONG_ENOUGH;
        while !self.is_agreed() {
            assert!(
                self.net.now() < deadline,
                "the two sides never agree on who is connected"
            );
            self.run_for(seconds(1));
        }
        for stay in self.sockets.iter().filter_map(|socket| socket.stay) {
            self.check_all_reached_server(stay);
            self.check_all_reached_client(stay);
        }
    }

    /// Whether the sockets that want to be connected are, and no others, on both sides.
    fn is_agreed(&mut self) -> bool {
        let mut at_clients = Vec::new();
        for socket in &self.sockets {
            let client = self.net.client(self.peers[socket.peer].id);
            if client.socket(socket.key).unwrap().is_active() {
                at_clients.push(socket.stay);
            }
        }
        let at_servers = self.sessions.iter().filter_map(|session| session.stay);
        let asked_for = at_servers.filter(|&stay| self.stays[stay].socket.is_some());
        let mut at_servers: Vec<_> = asked_for.map(Some).collect();
        at_clients.sort_unstable();
        at_servers.sort_unstable();
        // A recovery that has only just happened still has its events on their way.
        at_clients == at_servers && {
            let before = self.stays.len();
            self.run_for(seconds(1));
            self.stays.len() == before
        }
    }

    fn close(&mut self) {
        self.trace(format_args!("the clients leave"));
        let now = self.net.now();
        for peer in &self.peers {
            self.net.client(peer.id).close(now);
        }
        self.run_until_idle();
    }

    /// Nothing gets through any more and nobody is told, so every table must empty by its deadline.
    fn abandon(&mut self) {
        self.trace(format_args!("every line goes dead"));
        self.reach("ended by deadlines alone");
        for peer in &mut self.peers {
            peer.is_troubled = true;
            self.net.stall(peer.id);
            self.net.client(peer.id).set_reconnection(false);
        }
        self.run_for(LONG_ENOUGH);
        for peer in &self.peers {
            self.net.cut(peer.id, Cut::Silent);
        }
    }

    fn run_until_idle(&mut self) {
        let deadline = self.net.now() + LONG_ENOUGH;
        self.run_for(seconds(1));
        while !(self.net.is_idle() && self.questions.is_empty()) && self.net.now() < deadline {
            self.run_for(seconds(4));
        }
    }

    fn check_nothing_remains(&mut self) {
        // Late answers to what is long gone must change nothing.
        while let Some(decision) = self.postponed.pop() {
            self.carry_out(decision);
        }
        self.run_for(Duration::ZERO);
        assert!(
            self.questions.is_empty(),
            "never answered: {:?}",
            self.questions
        );
        for (index, stay) in self.stays.iter().enumerate() {
            assert_eq!(
                stay.session.is_some(),
                stay.has_ended,
                "stay {index} never ended"
            );
        }
        assert!(self.sockets.iter().all(|socket| socket.stay.is_none()));
        for node in &self.nodes {
            let server = self.net.server(node.id);
            assert!(
                server.is_idle() && server.hub().room_count() == 0,
                "{:?} is not empty",
                node.id
            );
        }
        for peer in &self.peers {
            let client = self.net.client(peer.id);
            let is_empty = client.is_idle() && client.pending_acks() == 0;
            assert!(
                is_empty && client.poll_timeout().is_none(),
                "{:?} is not empty",
                peer.id
            );
        }
        assert!(
            self.net.is_idle(),
            "a channel or a subscription was never ended"
        );
    }
}
