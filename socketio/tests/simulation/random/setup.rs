//! How a seed chooses its servers and clients. Timeouts are short, so that a history meets them.

use std::time::Duration;

use socketio::client::{self, SocketConfig};
use socketio::engineio::{Revision, Transport};
use socketio::server::cluster::Bus;
use socketio::server::{self, Recovery};
use socketio::testing::Network;

use super::dice::Dice;
use super::model::NAMESPACES;
use super::world::{Node, Peer, Socket, World, namespace};

pub(super) const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn server_config(dice: &mut Dice) -> server::Config {
    let config = server::Config::default()
        .connect_timeout(seconds(4))
        .ack_timeout(seconds(6))
        // It ends a connection with a parse error, which the model allows for no other cause.
        .attachment_timeout(Duration::MAX)
        .engine(|engine| {
            let engine = engine
                .transports([Transport::POLLING, Transport::WEBSOCKET, Transport::STREAM])
                .allow_eio3(true)
                .ping_interval(seconds(4))
                .ping_timeout(seconds(2))
                .handshake_timeout(seconds(3))
                .upgrade_timeout(seconds(dice.pick(&[1, 3])))
                .close_timeout(seconds(3))
                .max_send_queue(dice.pick(&[300, 1500, 1 << 20, 1 << 20]))
                .max_packets_per_body(dice.pick(&[2, usize::MAX, usize::MAX]));
            match dice.one_in(6) {
                true => engine.max_poll_hold(seconds(3)),
                false => engine,
            }
        });
    let recovery = Recovery::default()
        .max_disconnection(seconds(dice.pick(&[1, 8, 8])))
        .max_log_bytes(dice.pick(&[2000, 1 << 20, 1 << 20]));
    match dice.one_in(3) {
        true => config,
        false => config.recovery(recovery),
    }
}

fn client_config(dice: &mut Dice, namespace: &str, is_legacy: bool) -> client::Config {
    let (polling, websocket, stream) =
        (Transport::POLLING, Transport::WEBSOCKET, Transport::STREAM);
    // Revision 3 has no greeting.
    let choices: [&[_]; 7] = [
        &[polling],
        &[websocket],
        &[polling, websocket],
        &[polling, websocket],
        &[websocket, polling],
        &[polling, stream, websocket],
        &[stream],
    ];
    let transports = dice.pick(&choices[..if is_legacy { 5 } else { 7 }]);
    let config = client::Config::new(&format!("http://localhost{namespace}")).unwrap();
    config
        .reconnection_delay(Duration::from_millis(dice.pick(&[20, 300])))
        .reconnection_delay_max(seconds(2))
        .disconnect_delay(Duration::from_millis(dice.pick(&[0, 50])))
        .engine(|engine| {
            engine
                .transports(transports.iter().copied())
                .revision(if is_legacy {
                    Revision::V3
                } else {
                    Revision::V4
                })
                .try_all_transports(dice.one_in(2))
                .remember_upgrade(dice.one_in(4))
                .force_base64(dice.one_in(6))
                .connect_timeout(seconds(dice.pick(&[3, 5])))
                .upgrade_timeout(seconds(2))
                .close_timeout(seconds(3))
                .max_send_queue(dice.pick(&[300, 1500, 1 << 20, 1 << 20]))
                .max_packets_per_body(dice.pick(&[2, 16]))
        })
}

impl World {
    pub(super) fn new(seed: u64, is_traced: bool) -> Self {
        let mut dice = Dice::new(seed);
        let (plain, counted) = (Bus::default(), Bus::default().counts_peers().room_topics());
        let buses = [
            None,
            None,
            Some(plain),
            Some(counted),
            Some(plain.shared_log()),
            Some(counted.shared_log()),
        ];
        let mut world = Self {
            net: Network::new(seed),
            config: server_config(&mut dice),
            bus: dice.pick(&buses),
            is_calm: dice.one_in(6),
            dice,
            nodes: Vec::new(),
            peers: Vec::new(),
            sockets: Vec::new(),
            stays: Vec::new(),
            sessions: Vec::new(),
            broadcasts: Default::default(),
            questions: Default::default(),
            postponed: Vec::new(),
            last_number: 0,
            reached: Default::default(),
            is_traced,
            record: None,
        };
        let (bus, recovery) = (world.bus, world.config.get_recovery().copied());
        world.trace(format_args!("{bus:?}, {recovery:?}"));
        for _ in 0..bus.map_or(1, |_| 2 + world.dice.below(2)) {
            world.add_node();
        }
        for _ in 0..1 + world.dice.below(4) {
            world.add_peer();
        }
        world
    }

    pub(super) fn add_node(&mut self) {
        let id = self.net.add_server(self.config.clone(), |_, _, _| {});
        let server = self.net.server(id);
        server.hub_mut().add_namespace(namespace(1));
        server.ask_about_namespaces(true);
        if let Some(bus) = self.bus {
            self.net.join_cluster(id, bus);
            self.net.set_bus_delay(id, self.dice.millis(&[0, 5, 50]));
        }
        let logged = self.broadcasts.values().filter(|it| it.is_logged);
        self.nodes.push(Node {
            id,
            is_shut_down: false,
            leaves: Vec::new(),
            seen: logged.filter(|_| self.has_shared_log()).copied().collect(),
            stays: Default::default(),
        });
    }

    fn add_peer(&mut self) {
        let is_legacy = self.dice.one_in(8);
        // In its main namespace, a 2.x client has no auth to tell its stays apart by.
        let choices: [&[usize]; 6] = [&[1], &[1, 2], &[0], &[0], &[0, 1], &[0, 2]];
        let namespaces = self.dice.pick(&choices[..if is_legacy { 2 } else { 6 }]);
        let config = client_config(&mut self.dice, NAMESPACES[namespaces[0]], is_legacy);
        let retries = self.dice.one_in(10);
        let mut options = SocketConfig::default().ask_for_auth(true);
        if retries {
            options = options.retries(2).ack_timeout(seconds(1));
        }
        let (node, peer) = (self.dice.below(self.nodes.len()), self.peers.len());
        let transports = config.get_engine().clone();
        self.trace(format_args!(
            "peer {peer} on node {node}, in {namespaces:?}: {transports:?}"
        ));
        let id = (self.net).add_client(self.nodes[node].id, config, options.clone());
        self.net.set_delay(id, self.dice.millis(&[0, 10, 40]));
        self.net.set_jitter(id, self.dice.millis(&[0, 10, 40]));
        self.peers.push(Peer {
            id,
            is_legacy,
            is_troubled: false,
        });

        let (now, first) = (self.net.now(), self.net.socket(id));
        let client = self.net.client(id);
        let add = |&index: &usize| {
            client
                .add_socket(namespace(index), options.clone())
                .unwrap_or(first)
        };
        for key in namespaces.iter().map(add).collect::<Vec<_>>() {
            client.connect(now, key);
            self.sockets.push(Socket {
                peer,
                key,
                retries,
                last_asked: None,
                stay: None,
                has_connected: false,
                buffered: Vec::new(),
            });
        }
    }
}
