//! The client. This file has its state and its side toward the driver; the others add what it
//! does with the connection, with namespaces, and with events and acks.

mod connection;
mod emitting;
mod joining;
mod leaving;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use engineio::client::{Client as Engine, Transmit};
use engineio::{ChannelId, Input, Random, Time};
use http::{HeaderMap, StatusCode};
use socketio_parser::{Decode, Namespace, Payload, Revision};

use super::config::{Config, SocketConfig};
use super::event::{ClientEvent, ENTRY_OVERHEAD, ManagerEvent, SocketEvent, SocketKey};
use super::socket::Socket;
use super::socket_table::SocketTable;
use crate::deadline_table::DeadlineTable;
use crate::id::RequestId;
use crate::wire;

/// A whole Socket.IO client: what upstream calls a manager, with its sockets and its connection.
///
/// 1. Make it with [`open`](Self::open), or with [`new`](Self::new),
///    [`add_socket`](Self::add_socket) and [`connect`](Self::connect).
/// 2. Do what [`poll_transmit`](Self::poll_transmit) says: it opens and closes the channels.
/// 3. Give what happens on them to [`handle_response`](Self::handle_response) and
///    [`handle_input`](Self::handle_input).
/// 4. Act on [`poll_event`](Self::poll_event).
/// 5. Call [`handle_timeout`](Self::handle_timeout) when [`poll_timeout`](Self::poll_timeout) says.
///
/// Any order of calls is safe, and the same calls give the same results.
///
/// ```
/// use socketio::client::{Client, Config, SocketConfig, Transmit};
/// use socketio::engineio::{Input, Random, Time, Transport};
/// use socketio::{Event, Flags};
///
/// let config = Config::default().engine(|engine| engine.transports([Transport::framed("serial")]));
/// let now = Time::ZERO;
/// let (mut client, socket) = Client::open(now, config, SocketConfig::default(), Random::new([7; 32]));
/// client.emit(now, socket, Event::new("say", "hello")?, Flags::default())?; // waits for the socket
///
/// let Some(Transmit::Open { channel, .. }) = client.poll_transmit() else { panic!() };
/// for frame in [r#"0{"sid":"a","pingInterval":25000,"pingTimeout":20000}"#, r#"40{"sid":"b"}"#] {
///     client.handle_input(now, channel, Input::Frame(frame.into()));
/// }
/// for expected in ["40", r#"42["say","hello"]"#] {
///     let Some(Transmit::Frame { frame, .. }) = client.poll_transmit() else { panic!() };
///     assert_eq!(frame, expected.into());
/// }
/// # Ok::<(), socketio::EmitError>(())
/// ```
#[derive(Debug)]
pub struct Client {
    config: Config,
    engine: Engine,
    revision: Revision,
    random: Random,
    /// The latest time that the client was told.
    now: Time,
    phase: ManagerPhase,
    /// The attempts to reconnect since the connection was last open.
    attempts: u32,
    sockets: SocketTable,
    keys: BTreeMap<Namespace, SocketKey>,
    acks: DeadlineTable<PendingAck>,
    /// The source of every key, id and generation, so that none is used twice.
    counter: u64,
    events: VecDeque<ClientEvent>,
    /// The size of `events`. Above `max_receive_queue`, the connection is no longer read.
    event_bytes: usize,
    paused: bool,
}

#[derive(Debug)]
enum ManagerPhase {
    Closed,
    /// The backoff before the next attempt.
    Waiting {
        until: Time,
    },
    /// The application has been asked for the attempt's query and headers.
    Preparing {
        request: RequestId,
        deadline: Time,
    },
    Opening,
    Open(OpenConnection),
}

#[derive(Debug)]
struct OpenConnection {
    decoder: Box<dyn Decode>,
    /// The namespaces in which the server has, or may soon have, a socket that no socket here
    /// stands for. A new CONNECT to one of them must wait.
    unclaimed: BTreeMap<Namespace, UnclaimedNamespace>,
    /// Those of them that are `Leaving`, by `check_at`.
    leaves: BTreeSet<(Time, Namespace)>,
    /// How many attempts it took to open, reset when a namespace accepts. `fail_join` goes on
    /// counting from here, so that a server which opens but never answers is also backed off from.
    attempts: u32,
    /// When an event or an ack was last queued.
    last_sent: Option<Time>,
}

#[derive(Debug)]
enum UnclaimedNamespace {
    /// Its socket stopped waiting for the answer to a CONNECT. No second one is sent meanwhile:
    /// the server would make two sockets, and the answers could not be told apart.
    Abandoned,
    /// Its socket has disconnected, and the DISCONNECT packet is being delayed.
    Leaving {
        check_at: Time,
        /// Whether the send queue was empty at the last check.
        flushed: bool,
        /// When to stop waiting for the send queue to empty.
        latest: Time,
    },
    /// A 2.x server puts every client in the main namespace unasked.
    Implicit { accepted: bool },
}

#[derive(Debug)]
struct PendingAck {
    socket: SocketKey,
    /// `false` while the event is still in the send buffer. Its ack then survives a lost
    /// connection.
    sent: bool,
}

impl Client {
    /// A client with no sockets. It draws its jitter from `random`.
    pub fn new(config: Config, mut random: Random) -> Self {
        Self {
            engine: Engine::new(config.engine.clone(), random.fork()),
            revision: wire::revision(config.engine.get_revision()),
            random,
            now: Time::ZERO,
            phase: ManagerPhase::Closed,
            attempts: 0,
            sockets: SocketTable::default(),
            keys: BTreeMap::new(),
            acks: DeadlineTable::default(),
            counter: 0,
            events: VecDeque::new(),
            event_bytes: 0,
            paused: false,
            config,
        }
    }

    /// A client with a socket for the URL's namespace, which is already connecting.
    pub fn open(
        now: Time,
        config: Config,
        socket: SocketConfig,
        random: Random,
    ) -> (Self, SocketKey) {
        let namespace = config.get_namespace().clone();
        let mut client = Self::new(config, random);
        let key = client.insert_socket(namespace, socket);
        client.connect(now, key);
        (client, key)
    }

    /// Adds a socket, which waits for [`connect`](Self::connect). `None` if the namespace has one:
    /// a connection can be in each only once.
    pub fn add_socket(&mut self, namespace: Namespace, config: SocketConfig) -> Option<SocketKey> {
        (!self.keys.contains_key(&namespace)).then(|| self.insert_socket(namespace, config))
    }

    fn insert_socket(&mut self, namespace: Namespace, config: SocketConfig) -> SocketKey {
        let key = SocketKey(self.next_number());
        self.keys.insert(namespace.clone(), key);
        self.sockets.insert(key, Socket::new(namespace, config));
        key
    }

    /// Disconnects a socket and forgets it, with whatever it has buffered.
    pub fn remove_socket(&mut self, now: Time, key: SocketKey) {
        self.disconnect(now, key);
        if let Some(socket) = self.sockets.remove(key) {
            self.keys.remove(&socket.namespace);
        }
    }

    /// Replaces a socket's auth, from its next attempt on.
    pub fn set_auth(&mut self, key: SocketKey, auth: Option<Payload>) {
        if let Some(socket) = self.sockets.get_mut(key) {
            socket.config.auth = auth;
        }
    }

    /// Turns reconnection on or off, from the next failure on.
    pub fn set_reconnection(&mut self, enabled: bool) {
        self.config.backoff.enabled = enabled;
    }

    /// Pauses or resumes reading, for a driver that moves every event at once into queues of its
    /// own. Pause when those are full. The effect is the same as when too many events wait here.
    pub fn set_paused(&mut self, paused: bool) {
        self.paused = paused;
        self.engine.set_paused(self.is_behind());
    }

    /// Takes the head of the response to a request, or to the opening of a link.
    pub fn handle_response(
        &mut self,
        now: Time,
        channel: ChannelId,
        status: StatusCode,
        headers: &HeaderMap,
    ) {
        self.engine.handle_response(now, channel, status, headers);
        self.catch_up(now);
    }

    /// Takes what happened on a channel.
    pub fn handle_input(&mut self, now: Time, channel: ChannelId, input: Input) {
        self.engine.handle_input(now, channel, input);
        self.catch_up(now);
    }

    /// Acts on the deadlines that have passed. Calling it early does nothing.
    pub fn handle_timeout(&mut self, now: Time) {
        self.engine.handle_timeout(now);
        self.catch_up(now);
        self.expire_acks();
        self.expire_joins();
        self.expire_leaves();
        self.expire_phase();
        self.catch_up(now);
    }

    /// The next thing to do. Packets are batched here, so call it after a burst of emits.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        let transmit = self.engine.poll_transmit();
        self.catch_up(self.now);
        transmit
    }

    /// The next thing that happened.
    pub fn poll_event(&mut self) -> Option<ClientEvent> {
        let event = self.events.pop_front()?;
        self.event_bytes -= size(&event);
        if self.events.is_empty() {
            // Give back the memory of a burst.
            self.events.shrink_to(256);
        }
        self.engine.set_paused(self.is_behind());
        Some(event)
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Time> {
        let phase = match &self.phase {
            ManagerPhase::Closed | ManagerPhase::Opening => None,
            ManagerPhase::Waiting { until: deadline }
            | ManagerPhase::Preparing { deadline, .. } => Some(*deadline),
            ManagerPhase::Open(connection) => connection.deadline(),
        };
        let (engine, joins) = (self.engine.poll_timeout(), self.sockets.deadline());
        Time::earliest([phase, engine, joins, self.ack_deadline()])
    }

    /// Whether the driver should read frames from this link. False while the application is
    /// behind; neither side times out meanwhile.
    pub fn wants_input(&self, channel: ChannelId) -> bool {
        self.engine.wants_input(channel)
    }

    /// Whether there is no connection, none is being made, and the driver has nothing left to do.
    pub fn is_idle(&self) -> bool {
        matches!(self.phase, ManagerPhase::Closed) && self.engine.is_idle()
    }

    /// A socket, until it is removed.
    pub fn socket(&self, key: SocketKey) -> Option<&Socket> {
        self.sockets.get(key)
    }

    /// Every socket.
    pub fn sockets(&self) -> impl Iterator<Item = (SocketKey, &Socket)> {
        self.sockets.iter()
    }

    /// The connection underneath: its transport, its handshake and its queue.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// The options.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Advances `now`, and handles all events of the Engine.IO client. Every public method that can
    /// change the connection ends with this, so the sockets' states never lag behind it.
    fn catch_up(&mut self, now: Time) {
        self.now = self.now.max(now);
        while let Some(event) = self.engine.poll_event() {
            self.handle_engine_event(event);
        }
    }

    /// Whether the application is not keeping up with its events, so that reading should pause.
    fn is_behind(&self) -> bool {
        self.paused || self.event_bytes > self.config.engine.get_max_receive_queue()
    }

    fn next_number(&mut self) -> u64 {
        self.counter += 1;
        self.counter
    }

    fn connection(&mut self) -> Option<&mut OpenConnection> {
        match &mut self.phase {
            ManagerPhase::Open(connection) => Some(connection),
            _ => None,
        }
    }

    fn keys_where(&self, wanted: impl Fn(&Socket) -> bool) -> Vec<SocketKey> {
        let sockets = self.sockets().filter(|(_, socket)| wanted(socket));
        sockets.map(|(key, _)| key).collect()
    }

    /// When a step of connecting that starts now has taken too long.
    fn step_deadline(&self) -> Time {
        self.now + self.config.engine.get_connect_timeout()
    }

    fn report(&mut self, event: ClientEvent) {
        self.event_bytes += size(&event);
        self.events.push_back(event);
        self.engine.set_paused(self.is_behind());
    }

    fn tell(&mut self, key: SocketKey, event: SocketEvent) {
        self.report(ClientEvent::Socket(key, event));
    }

    fn announce(&mut self, event: ManagerEvent) {
        self.report(ClientEvent::Manager(event));
    }
}

fn size(event: &ClientEvent) -> usize {
    match event {
        ClientEvent::Socket(_, event) => event.size(),
        _ => ENTRY_OVERHEAD,
    }
}
