//! The network. This file has its state and its clock; the others move the bytes, break the
//! lines, join servers in a cluster, and shorten what tests often do.

mod cluster;
mod driver;
mod faults;
mod shortcuts;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use engineio::{Random, Time};

pub use shortcuts::accept_all;

use super::broker::Broker;
use super::line::ClientLines;
use super::node::{ClientId, ClientNode, MachineId, ServerId, ServerNode};
use crate::client::{self, Client, ClientEvent, SocketConfig};
use crate::server::{self, Server, ServerEvent, cluster::Input};

/// How often one machine's timer may fire in a row at one instant. More means that `handle_timeout`
/// does not move its deadline, and the run panics instead of hanging.
const MAX_SPINS: u32 = 10_000;

/// Something that happened on a [`Network`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum NetworkEvent {
    /// On a server, whose application has seen it.
    Server(ServerId, ServerEvent),
    /// On a client.
    Client(ClientId, ClientEvent),
    /// A node of the cluster has just been given this. No log keeps it.
    Bus(ServerId, Input),
}

/// Clients and servers joined in memory, on a virtual clock.
///
/// Clients use the transports in their options, and upgrade as they would over TCP. Nothing moves
/// until the network is run, and the same seed and calls give the same results.
///
/// # Panics
///
/// Methods panic on the id of another network's machine, and running panics if a machine's
/// deadline keeps coming due without the clock moving on.
#[derive(Debug)]
pub struct Network {
    now: Time,
    random: Random,
    servers: Vec<ServerNode>,
    clients: Vec<ClientNode>,
    lines: ClientLines,
    broker: Broker,
    last_channel: u64,
    /// The machines that may have an event, something to write or a new deadline.
    awake: BTreeSet<MachineId>,
    deadlines: BTreeMap<MachineId, Time>,
    timers: BTreeSet<(Time, MachineId)>,
}

impl Default for Network {
    fn default() -> Self {
        Self::new(0)
    }
}

impl Network {
    /// An empty network at [`Time::ZERO`]. Ids, backoff and jitter all come from `seed`.
    pub fn new(seed: u64) -> Self {
        let mut key = [0; 32];
        key[..8].copy_from_slice(&seed.to_le_bytes());
        let mut random = Random::new(key);
        Self {
            now: Time::ZERO,
            lines: ClientLines::new(random.fork()),
            broker: Broker::default(),
            random,
            servers: Vec::new(),
            clients: Vec::new(),
            last_channel: 0,
            awake: BTreeSet::new(),
            deadlines: BTreeMap::new(),
            timers: BTreeSet::new(),
        }
    }

    /// Adds a server. `application` sees each of its events as it happens; [`accept_all`] is the
    /// least that lets clients in.
    pub fn add_server(
        &mut self,
        config: server::Config,
        application: impl FnMut(Time, &mut Server, &ServerEvent) + 'static,
    ) -> ServerId {
        self.servers.push(ServerNode {
            server: Server::new(config, self.random.fork()),
            application: Box::new(application),
            ends: BTreeMap::new(),
            log: Vec::new(),
        });
        ServerId(self.servers.len() - 1)
    }

    /// Adds a client, which starts to connect to `server` when the network next runs. Of its URL,
    /// the host plays no part.
    pub fn add_client(
        &mut self,
        server: ServerId,
        config: client::Config,
        socket: SocketConfig,
    ) -> ClientId {
        let (client, socket) = Client::open(self.now, config, socket, self.random.fork());
        self.clients.push(ClientNode {
            client,
            socket,
            server,
            route: server,
            ends: BTreeMap::new(),
            log: Vec::new(),
        });
        self.lines.add();
        let id = ClientId(self.clients.len() - 1);
        self.awake.insert(MachineId::Client(id));
        id
    }

    /// The time.
    pub fn now(&self) -> Time {
        self.now
    }

    /// A server, to command. Leave its `handle_*` and `poll_*` methods to the network.
    pub fn server(&mut self, id: ServerId) -> &mut Server {
        self.awake.insert(MachineId::Server(id));
        &mut self.servers[id.0].server
    }

    /// A client, to command. Leave its `handle_*` and `poll_*` methods to the network.
    pub fn client(&mut self, id: ClientId) -> &mut Client {
        self.awake.insert(MachineId::Client(id));
        &mut self.clients[id.0].client
    }

    /// Runs until something happens, or else until the time is `until`. The event is not logged.
    pub fn next_event(&mut self, until: Time) -> Option<NetworkEvent> {
        let (mut last_timer, mut spins) = (None, 0);
        loop {
            while let Some(&node) = self.awake.first() {
                if let Some(event) = self.poll_event(node) {
                    return Some(event);
                }
                if !self.write_out(node) {
                    self.awake.remove(&node);
                    self.schedule(node);
                }
            }
            let (arrival, timer) = (self.lines.next_arrival(), self.timers.first().copied());
            let on_bus = self.broker.next_arrival();
            let next = Time::earliest([arrival, on_bus, timer.map(|(deadline, _)| deadline)]);
            let Some(next) = next.filter(|&next| next <= until) else {
                self.now = self.now.max(until);
                return None;
            };
            self.now = self.now.max(next);
            // At one instant the order is fixed: the bus, then the clients' lines, then timers. So
            // an answer that arrives exactly at its deadline is in time.
            if on_bus == Some(next) {
                match self.deliver_from_bus() {
                    Some(event) => return Some(event),
                    None => continue,
                }
            }
            match timer.filter(|_| arrival != Some(next)) {
                None => self.deliver_next(),
                Some((_, node)) => {
                    let is_repeat = last_timer.replace((self.now, node)) == Some((self.now, node));
                    spins = if is_repeat { spins + 1 } else { 0 };
                    assert!(spins < MAX_SPINS, "{node:?} never gets past its deadline");
                    self.fire(node);
                }
            }
        }
    }

    /// Runs for `duration`, and logs what happens.
    pub fn run_for(&mut self, duration: Duration) {
        let until = self.now + duration;
        while let Some(event) = self.next_event(until) {
            self.log(event);
        }
    }

    /// Runs all that can happen without time passing. On lines with no delay, that is whole
    /// handshakes, upgrades and round trips.
    pub fn settle(&mut self) {
        self.run_for(Duration::ZERO);
    }

    /// Takes a server's log.
    pub fn server_events(&mut self, id: ServerId) -> Vec<ServerEvent> {
        std::mem::take(&mut self.servers[id.0].log)
    }

    /// Takes a client's log.
    pub fn client_events(&mut self, id: ClientId) -> Vec<ClientEvent> {
        std::mem::take(&mut self.clients[id.0].log)
    }

    /// Whether every machine is idle, every channel has been ended by both sides, nothing is on
    /// its way to or from a client, and no node listens to a room.
    pub fn is_idle(&self) -> bool {
        let server_is_idle = |node: &ServerNode| node.server.is_idle() && node.ends.is_empty();
        let client_is_idle = |node: &ClientNode| node.client.is_idle() && node.ends.is_empty();
        self.lines.is_empty()
            && !self.broker.has_room_topics()
            && self.servers.iter().all(server_is_idle)
            && self.clients.iter().all(client_is_idle)
    }

    fn log(&mut self, event: NetworkEvent) {
        match event {
            NetworkEvent::Server(id, event) => self.servers[id.0].log.push(event),
            NetworkEvent::Client(id, event) => self.clients[id.0].log.push(event),
            NetworkEvent::Bus(..) => {}
        }
    }

    fn poll_event(&mut self, node: MachineId) -> Option<NetworkEvent> {
        Some(match node {
            MachineId::Server(id) => {
                let node = &mut self.servers[id.0];
                let event = node.server.poll_event()?;
                (node.application)(self.now, &mut node.server, &event);
                NetworkEvent::Server(id, event)
            }
            MachineId::Client(id) => {
                NetworkEvent::Client(id, self.clients[id.0].client.poll_event()?)
            }
        })
    }

    fn schedule(&mut self, node: MachineId) {
        let deadline = match node {
            MachineId::Server(id) => self.servers[id.0].server.poll_timeout(),
            MachineId::Client(id) => self.clients[id.0].client.poll_timeout(),
        };
        let old = match deadline {
            Some(deadline) => self.deadlines.insert(node, deadline),
            None => self.deadlines.remove(&node),
        };
        if old != deadline {
            if let Some(old) = old {
                self.timers.remove(&(old, node));
            }
            self.timers.extend(deadline.map(|at| (at, node)));
        }
    }

    fn fire(&mut self, node: MachineId) {
        let now = self.now;
        match node {
            MachineId::Server(id) => self.server(id).handle_timeout(now),
            MachineId::Client(id) => self.client(id).handle_timeout(now),
        }
    }
}
