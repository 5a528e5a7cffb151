//! Servers on a test network, and a model of the bus between them.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use socketio::client::{self, ClientEvent, SocketEvent};
use socketio::engineio::Transport;
use socketio::server::cluster::{
    Backlog, Body, Bus, ClusterEvent, Command, Input, Message, NodeId, Offset, SessionRecord, Topic,
};
use socketio::server::{
    Config, Hub, HubEvent, RecoveryFailure, ServerEvent, Sessions, SocketKey, Target,
};
use socketio::testing::{ClientId, Network, ServerId, accept_all};
use socketio::{Event, Flags, Namespace};

pub(crate) const ROOT: &Namespace = &Namespace::ROOT;
pub(crate) const SECOND: Duration = Duration::from_secs(1);
const STEP: Duration = Duration::from_millis(50);

pub(crate) struct Node {
    server: ServerId,
    id: NodeId,
    pub(crate) topics: BTreeSet<Topic>,
    pub(crate) inbox: VecDeque<Input>,
    /// Whether the bus leaves its commands and its inbox alone.
    pub(crate) is_cut_off: bool,
}

pub(crate) struct World {
    pub(crate) net: Network,
    pub(crate) nodes: Vec<Node>,
    /// Whether sockets are accepted as they come.
    pub(crate) accepts: Rc<Cell<bool>>,
    pub(crate) published: usize,
    /// The shared log's entries, from the oldest that is kept, if the bus has one.
    pub(crate) log: Option<VecDeque<(Offset, Option<Message>)>>,
    /// While it is `Some`, what is read of the log goes here and not to the node that asked.
    pub(crate) keeps_backlogs: Option<Vec<Input>>,
    sessions: BTreeMap<String, Box<SessionRecord>>,
}

impl World {
    /// Without a `bus`, the servers stand alone.
    pub(crate) fn new(count: usize, config: Config, bus: Option<Bus>) -> Self {
        let start = Offset::new(1, 0);
        let is_shared = bus.is_some_and(|bus| bus == bus.shared_log());
        let mut world = Self {
            net: Network::default(),
            nodes: Vec::new(),
            accepts: Rc::new(Cell::new(true)),
            published: 0,
            log: is_shared.then(|| [(start, None)].into()),
            keeps_backlogs: None,
            sessions: BTreeMap::new(),
        };
        for _ in 0..count {
            let accepts = world.accepts.clone();
            let server = world
                .net
                .add_server(config.clone(), move |now, server, event| {
                    if accepts.get() || !matches!(event, ServerEvent::Connect { .. }) {
                        accept_all(now, server, event);
                    }
                });
            let (now, hub) = (world.net.now(), world.net.server(server).hub_mut());
            world.nodes.push(Node {
                server,
                id: bus
                    .map(|bus| hub.join_cluster(now, bus))
                    .unwrap_or_default(),
                topics: BTreeSet::new(),
                inbox: [Input::Position(start)].into(),
                is_cut_off: false,
            });
        }
        world.settle();
        world
    }

    pub(crate) fn hub(&mut self, node: usize) -> &mut Hub<Sessions> {
        self.net.server(self.nodes[node].server).hub_mut()
    }

    pub(crate) fn input(&mut self, node: usize, input: Input) {
        let now = self.net.now();
        self.hub(node).handle_cluster(now, input);
    }

    pub(crate) fn route(&mut self, client: ClientId, node: usize) {
        self.net.route(client, self.nodes[node].server);
    }

    /// Connects a client that comes back a second after it drops, and puts it in rooms.
    pub(crate) fn connect(&mut self, node: usize, rooms: &[&str]) -> (ClientId, SocketKey) {
        let config = client::Config::default().randomization_factor(0.0);
        let config = config.engine(|engine| engine.transports([Transport::WEBSOCKET]));
        let client = self.net.connect(self.nodes[node].server, config);
        let socket = self.newest_socket(node);
        self.hub(node).join(socket, rooms);
        self.settle();
        self.net.client_events(client);
        (client, socket)
    }

    pub(crate) fn events(&mut self, node: usize) -> Vec<ServerEvent> {
        self.settle();
        self.net.server_events(self.nodes[node].server)
    }

    pub(crate) fn hub_events(&mut self, node: usize) -> Vec<HubEvent> {
        let of_hub = |event| match event {
            ServerEvent::Hub(event) => Some(event),
            _ => None,
        };
        self.events(node).into_iter().filter_map(of_hub).collect()
    }

    pub(crate) fn cluster_events(&mut self, node: usize) -> Vec<ClusterEvent> {
        let of_cluster = |event| match event {
            HubEvent::Cluster(event) => Some(event),
            _ => None,
        };
        self.hub_events(node)
            .into_iter()
            .filter_map(of_cluster)
            .collect()
    }

    pub(crate) fn newest_socket(&mut self, node: usize) -> SocketKey {
        let socket = |event| match event {
            ServerEvent::Connect { socket, .. } => Some(socket),
            _ => None,
        };
        self.events(node)
            .into_iter()
            .rev()
            .find_map(socket)
            .unwrap()
    }

    /// Why the node's newest socket did not recover.
    pub(crate) fn failure(&mut self, node: usize) -> Option<RecoveryFailure> {
        let socket = self.newest_socket(node);
        self.hub(node).recovery_failure(socket)
    }

    /// Emits a number to a room.
    pub(crate) fn emit(&mut self, node: usize, room: &str, number: u32) {
        let (now, target) = (self.net.now(), Target::default().to(room));
        let sent = self
            .hub(node)
            .broadcast(now, ROOT, &target, news(number), Flags::default());
        sent.unwrap();
    }

    pub(crate) fn numbers(&mut self, client: ClientId) -> Vec<u32> {
        self.settle();
        let number = |event: &Event| event.args().first().unwrap();
        self.net.received(client).iter().map(number).collect()
    }

    /// Waits for a client to come back. Gives the numbers that it then has, if it recovered.
    pub(crate) fn comeback(&mut self, client: ClientId) -> Option<Vec<u32>> {
        self.run_for(10 * SECOND);
        let numbers = self.numbers(client);
        let recovered = |event| match event {
            ClientEvent::Socket(_, SocketEvent::Connected { recovered, .. }) => Some(recovered),
            _ => None,
        };
        let mut events = self.net.client_events(client).into_iter().rev();
        let recovered = events.find_map(recovered).expect("it came back");
        recovered.then_some(numbers)
    }

    pub(crate) fn run_for(&mut self, duration: Duration) {
        for _ in 0..duration.div_duration_f64(STEP).ceil() as u32 {
            self.settle();
            self.net.run_for(STEP);
        }
        self.settle();
    }

    pub(crate) fn settle(&mut self) {
        let mut is_busy = true;
        while std::mem::take(&mut is_busy) {
            self.net.settle();
            for node in 0..self.nodes.len() {
                while !self.nodes[node].is_cut_off {
                    match (
                        self.hub(node).poll_cluster(),
                        self.nodes[node].inbox.pop_front(),
                    ) {
                        (None, None) => break,
                        (command, input) => {
                            input.into_iter().for_each(|input| self.input(node, input));
                            command.into_iter().for_each(|it| self.carry_out(node, it));
                        }
                    }
                    is_busy = true;
                }
            }
        }
    }

    fn carry_out(&mut self, node: usize, command: Command) {
        let answer = match command {
            Command::Publish(message) => return self.publish(message),
            Command::Subscribe(topic) => return assert!(self.nodes[node].topics.insert(topic)),
            Command::Unsubscribe(topic) => return assert!(self.nodes[node].topics.remove(&topic)),
            Command::CountPeers { request, .. } => Input::Peers(request, self.nodes.len() - 1),
            Command::SaveSession { record, .. } => {
                return drop(self.sessions.insert(record.private_id().into(), record));
            }
            Command::TakeSession {
                request,
                private_id: pid,
                ..
            } => Input::Session(request, self.sessions.remove(&pid)),
            Command::ReadLog { request, after, .. } => {
                let log = self.log.as_ref().unwrap();
                let later = log.iter().filter(|(offset, _)| *offset > after).cloned();
                let messages = later.filter_map(|(offset, message)| Some((offset, message?)));
                let backlog = Backlog::new(messages.collect(), log.back().unwrap().0);
                let answer = Input::Backlog(request, (log[0].0 <= after).then_some(backlog));
                match &mut self.keeps_backlogs {
                    Some(kept) => return kept.push(answer),
                    None => answer,
                }
            }
            other => panic!("unknown command {other:?}"),
        };
        self.nodes[node].inbox.push_back(answer);
    }

    fn publish(&mut self, message: Message) {
        self.published += 1;
        let log = self.log.as_mut().filter(|_| {
            matches!(
                message.body,
                Body::Broadcast(_) | Body::Leave(..) | Body::Disconnect { .. }
            )
        });
        let offset = log.map(|log| {
            let offset = log.back().unwrap().0.next();
            log.push_back((offset, Some(message.clone())));
            offset
        });
        for node in &mut self.nodes {
            node.inbox.push_back(match offset {
                Some(offset) if node.id == message.node => {
                    Input::Echo(offset, message.serial.unwrap())
                }
                Some(offset) => Input::Logged(offset, message.clone()),
                None => Input::Message(message.clone()),
            });
        }
    }
}

pub(crate) fn news(number: u32) -> Event {
    Event::new("news", &number).unwrap()
}
