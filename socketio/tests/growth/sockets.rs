//! Tables that grow with rooms, sockets, acks and events.

use std::time::Duration;

use socketio::client::{self, ClientEvent, SocketConfig, SocketEvent};
use socketio::engineio::Transport;
use socketio::server::cluster::Bus;
use socketio::server::{self, HubEvent, Recovery, ServerEvent, SocketKey, Target};
use socketio::testing::{ClientId, Cut, Network, ServerId, accept_all};
use socketio::{Args, Event, Flags, Namespace};

use crate::assert_linear;

const ROOT: Namespace = Namespace::ROOT;

pub(crate) struct Scene {
    pub(crate) net: Network,
    pub(crate) server: ServerId,
    pub(crate) clients: Vec<ClientId>,
    pub(crate) sockets: Vec<SocketKey>,
}

impl Scene {
    fn new(config: server::Config, transport: Transport, clients: usize) -> Self {
        Self::on_bus(config, None, transport, clients)
    }

    pub(crate) fn on_bus(
        config: server::Config,
        bus: Option<Bus>,
        transport: Transport,
        clients: usize,
    ) -> Self {
        let mut net = Network::default();
        let config = config
            .max_pending_acks(usize::MAX)
            .max_namespaces_per_connection(usize::MAX);
        let server = net.add_server(
            config.engine(|it| it.max_send_queue(usize::MAX)),
            accept_all,
        );
        if let Some(bus) = bus {
            net.join_cluster(server, bus);
        }
        let config = client::Config::default()
            .randomization_factor(0.0)
            .max_pending_acks(usize::MAX);
        let config =
            config.engine(|it| it.transports([transport]).max_packets_per_body(usize::MAX));
        let clients = (0..clients)
            .map(|_| net.connect(server, config.clone()))
            .collect();
        let sockets = net
            .server(server)
            .hub_mut()
            .select(&ROOT, &Target::default());
        Self {
            net,
            server,
            clients,
            sockets,
        }
    }

    fn of(clients: usize) -> Self {
        Self::new(server::Config::default(), Transport::WEBSOCKET, clients)
    }

    fn recovering(clients: usize) -> Self {
        let config = server::Config::default().recovery(Recovery::default());
        Self::new(config, Transport::WEBSOCKET, clients)
    }

    pub(crate) fn hub(&mut self) -> &mut server::Hub<server::Sessions> {
        self.net.server(self.server).hub_mut()
    }

    pub(crate) fn broadcast(&mut self, target: Target) {
        let now = self.net.now();
        self.hub()
            .broadcast(now, &ROOT, &target, event(), Flags::default())
            .unwrap();
    }

    pub(crate) fn received(&mut self) -> usize {
        self.net.settle();
        self.clients
            .iter()
            .map(|&client| self.net.received(client).len())
            .sum()
    }

    /// Has the clients ack all that they were asked, the latest first.
    fn answer(&mut self) {
        self.net.settle();
        let now = self.net.now();
        for &client in &self.clients {
            for event in self.net.client_events(client).into_iter().rev() {
                if let ClientEvent::Socket(_, SocketEvent::Event { ack: Some(ack), .. }) = event {
                    self.net
                        .client(client)
                        .ack(now, ack, Args::new(()).unwrap())
                        .unwrap();
                }
            }
        }
        self.net.settle();
    }

    pub(crate) fn cut(&mut self) {
        let now = self.net.now();
        self.clients
            .iter()
            .for_each(|&client| self.net.client(client).drop_connection(now));
        self.net.settle();
    }

    fn close(mut self) {
        let now = self.net.now();
        self.clients
            .iter()
            .for_each(|&client| self.net.client(client).close(now));
        self.net.run_for(Duration::from_secs(1));
        assert_eq!(self.hub().room_count(), 0);
    }
}

fn event() -> Event {
    Event::new("news", &1).unwrap()
}

pub(crate) fn room(number: usize) -> String {
    format!("room {number}")
}

#[test]
fn rooms() {
    assert_linear(1000, |rooms| {
        let mut scene = Scene::of(5);
        for number in 0..rooms {
            let socket = scene.sockets[number % 5];
            scene.hub().join(socket, room(number));
        }
        (0..rooms).for_each(|number| scene.broadcast(Target::default().to(room(number))));
        assert_eq!(scene.received(), rooms);
        scene.close();
    });
}

#[test]
fn rooms_per_socket() {
    assert_linear(1000, |count| {
        let mut scene = Scene::recovering(1);
        let (socket, rooms) = (scene.sockets[0], Vec::from_iter((0..count).map(room)));
        rooms
            .iter()
            .for_each(|room| scene.hub().join(socket, room.as_str()));
        scene.broadcast(Target::default().to(rooms.clone()));
        scene.broadcast(Target::default().except(rooms.clone()));
        assert_eq!(scene.received(), 1);
        rooms
            .iter()
            .step_by(2)
            .for_each(|room| scene.hub().leave(socket, room.as_str()));
        scene.cut();
        scene.net.run_for(Duration::from_secs(2));
        assert_eq!(scene.hub().room_count(), count / 2 + 1);
        scene.close();
    });
}

#[test]
fn members_of_a_room() {
    assert_linear(100, |members| {
        let (mut scene, flags) = (Scene::of(members), Flags::default());
        let (now, lobby) = (scene.net.now(), Target::default().to("lobby"));
        scene
            .hub()
            .sockets_join(&ROOT, &Target::default(), "lobby", flags);
        scene
            .hub()
            .broadcast_with_ack(now, &ROOT, &lobby, event(), flags)
            .unwrap();
        scene.answer();
        let Some(ServerEvent::Hub(HubEvent::Acks(_, replies))) =
            scene.net.server_events(scene.server).pop()
        else {
            panic!("the acks were not gathered");
        };
        assert_eq!(replies.values.len(), members);
        scene.close();
    });
}

#[test]
fn mentions_of_one_room() {
    assert_linear(10, |members| {
        let mut scene = Scene::of(members);
        (scene.hub()).sockets_join(&ROOT, &Target::default(), "team", Flags::default());
        let mentions = vec!["team"; 100 * members];
        scene.broadcast(Target::default().to(mentions.clone()));
        scene.broadcast(Target::default().except(mentions));
        assert_eq!(scene.received(), members);
    });
}

#[test]
fn namespaces_per_connection() {
    assert_linear(100, |namespaces| {
        let mut scene = Scene::of(1);
        scene.net.server(scene.server).ask_about_namespaces(true);
        let (now, client) = (scene.net.now(), scene.net.client(scene.clients[0]));
        for number in 0..namespaces {
            let name = Namespace::new(&format!("/{number}")).unwrap();
            let socket = client.add_socket(name, SocketConfig::default()).unwrap();
            client.connect(now, socket);
        }
        scene.net.settle();
        assert_eq!(scene.hub().socket_count(), namespaces + 1);
        scene.close();
    });
}

#[test]
fn packets_per_body() {
    assert_linear(500, |packets| {
        let mut scene = Scene::new(server::Config::default(), Transport::POLLING, 1);
        scene.net.server_events(scene.server);
        for _ in 0..packets {
            scene.broadcast(Target::default());
            scene.net.emit(scene.clients[0], "news", ()).unwrap();
        }
        assert_eq!(scene.received(), packets);
        assert_eq!(scene.net.server_events(scene.server).len(), packets);
    });
}

#[test]
fn acks_pending_at_the_server() {
    assert_linear(500, |acks| {
        let mut scene = Scene::of(1);
        scene.net.server_events(scene.server);
        let ask = |scene: &mut Scene, flags| {
            let (now, socket) = (scene.net.now(), scene.sockets[0]);
            (0..acks).for_each(|_| drop(scene.hub().emit_with_ack(now, socket, event(), flags)));
        };
        ask(&mut scene, Flags::default());
        scene.answer();
        ask(&mut scene, Flags::default().timeout(Duration::ZERO));
        ask(&mut scene, Flags::default());
        scene.net.settle();
        scene.net.cut(scene.clients[0], Cut::Reset);
        scene.net.settle();
        let events = scene.net.server_events(scene.server).into_iter();
        assert_eq!(
            events
                .filter(|event| matches!(event, ServerEvent::Ack { .. }))
                .count(),
            3 * acks
        );
    });
}

#[test]
fn acks_pending_at_the_client_whether_sent_or_buffered() {
    assert_linear(500, |acks| {
        let mut scene = Scene::of(1);
        let (client, now) = (scene.clients[0], scene.net.now());
        let socket = scene.net.socket(client);
        let ask = |scene: &mut Scene, flags| {
            let client = scene.net.client(client);
            (0..acks).for_each(|_| drop(client.emit_with_ack(now, socket, event(), flags)));
        };
        ask(&mut scene, Flags::default());
        scene.cut();
        // Those that expire are in the middle of the buffer.
        ask(&mut scene, Flags::default());
        ask(&mut scene, Flags::default().timeout(Duration::ZERO));
        ask(&mut scene, Flags::default());
        scene.net.run_for(Duration::from_secs(2));
        assert_eq!(scene.net.client(client).pending_acks(), 2 * acks);
        scene.close();
    });
}

#[test]
fn events_in_the_recovery_log() {
    assert_linear(500, |events| {
        let mut scene = Scene::recovering(1);
        scene.cut();
        (0..events).for_each(|_| scene.broadcast(Target::default()));
        scene.net.run_for(Duration::from_secs(2));
        assert_eq!(scene.received(), events);
        scene.net.run_for(Duration::from_secs(300));
        scene.close();
    });
}

#[test]
fn clients_that_recover_at_once() {
    assert_linear(50, |clients| {
        let mut scene = Scene::recovering(clients);
        scene.cut();
        scene.broadcast(Target::default());
        scene.net.run_for(Duration::from_secs(2));
        assert_eq!(scene.received(), clients);
        scene.close();
    });
}
