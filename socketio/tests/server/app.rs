//! A server, a virtual clock, and a log of what the application is told.

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use socketio::engineio::server::{Peer, Transmit};
use socketio::engineio::{ChannelId, CloseReason, Frame, Input, Random, Time};
use socketio::server::{
    AckId, Config, Hub, HubEvent, Server, ServerEvent, Sessions, SocketKey, Target,
};
use socketio::{Args, EmitError, Event, Flags, Namespace, RequestId};

pub(crate) const ROOT: &Namespace = &Namespace::ROOT;

pub(crate) fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub(crate) fn name(name: &str) -> Namespace {
    Namespace::new(name).unwrap()
}

pub(crate) fn event(name: &str) -> Event {
    Event::new(name, ()).unwrap()
}

pub(crate) fn everyone() -> Target {
    Target::default()
}

pub(crate) struct App {
    pub(crate) server: Server,
    pub(crate) now: Time,
    /// Whether sockets wait for the test to accept them.
    pub(crate) middleware: bool,
    /// The socket that last asked to connect.
    pub(crate) socket: Option<SocketKey>,
    /// The ack that was last asked for.
    pub(crate) ack: Option<AckId>,
    pub(crate) closes: BTreeMap<ChannelId, CloseReason>,
    pub(crate) hub_events: Vec<HubEvent>,
    log: Vec<String>,
    written: BTreeMap<ChannelId, Vec<Frame>>,
    links: u64,
}

impl App {
    /// With the namespaces `/` and `/chat`, and no heartbeat to get in the way.
    pub(crate) fn new(config: Config) -> Self {
        let config = config.engine(|engine| engine.ping_interval(secs(100_000)));
        let mut server = Server::new(config, Random::new([2; 32]));
        server.hub_mut().add_namespace(name("/chat"));
        Self {
            server,
            now: Time::ZERO,
            middleware: false,
            socket: None,
            ack: None,
            closes: BTreeMap::new(),
            hub_events: Vec::new(),
            log: Vec::new(),
            written: BTreeMap::new(),
            links: 0,
        }
    }

    /// A server with one client in the main namespace.
    pub(crate) fn joined(config: Config) -> (Self, ChannelId, SocketKey) {
        let mut app = Self::new(config);
        let (link, socket) = app.client();
        (app, link, socket)
    }

    pub(crate) fn open_revision(&mut self, revision: u8) -> ChannelId {
        self.links += 1;
        let link = ChannelId(self.links);
        let request = http::Request::get(format!(
            "/socket.io/?EIO={revision}&transport=websocket&q=1"
        ))
        .header("connection", "upgrade")
        .header("upgrade", "websocket");
        let (head, ()) = request.body(()).unwrap().into_parts();
        self.server
            .handle_request(self.now, link, &head, Peer::default());
        self.run();
        assert!(
            self.written
                .get_mut(&link)
                .unwrap()
                .remove(0)
                .as_bytes()
                .starts_with(b"0{")
        );
        link
    }

    pub(crate) fn open(&mut self) -> ChannelId {
        self.open_revision(4)
    }

    /// Sends a CONNECT that must reach the application.
    pub(crate) fn connect(&mut self, link: ChannelId, packet: &str) -> SocketKey {
        self.socket = None;
        self.say(link, packet);
        self.log.clear();
        self.written.remove(&link);
        self.socket.unwrap()
    }

    pub(crate) fn client(&mut self) -> (ChannelId, SocketKey) {
        let link = self.open();
        (link, self.connect(link, "40"))
    }

    pub(crate) fn say(&mut self, link: ChannelId, text: &str) {
        self.input(link, Input::Frame(text.into()));
    }

    pub(crate) fn say_binary(&mut self, link: ChannelId, bytes: &[u8]) {
        self.input(link, Input::Frame(Frame::Binary(bytes.to_vec().into())));
    }

    pub(crate) fn input(&mut self, link: ChannelId, input: Input) {
        self.server.handle_input(self.now, link, input);
        self.run();
    }

    pub(crate) fn hub(&mut self) -> &mut Hub<Sessions> {
        self.server.hub_mut()
    }

    pub(crate) fn emit(&mut self, socket: SocketKey, event: Event) -> Result<(), EmitError> {
        self.server
            .hub_mut()
            .emit(self.now, socket, event, Flags::default())
    }

    pub(crate) fn ask(&mut self, socket: SocketKey, flags: Flags) -> Result<RequestId, EmitError> {
        self.server
            .hub_mut()
            .emit_with_ack(self.now, socket, event("q"), flags)
    }

    pub(crate) fn broadcast(&mut self, target: &Target, event: Event, flags: Flags) {
        self.server
            .hub_mut()
            .broadcast(self.now, ROOT, target, event, flags)
            .unwrap();
        self.run();
    }

    /// Acks the last event that asked for it.
    pub(crate) fn answer(&mut self, socket: SocketKey, args: Args) -> Result<(), EmitError> {
        self.server.hub_mut().ack(socket, self.ack.unwrap(), args)
    }

    /// Lets time pass, stopping at each deadline.
    pub(crate) fn advance(&mut self, duration: Duration) {
        let end = self.now + duration;
        while let Some(deadline) = self.server.poll_timeout().filter(|&at| at <= end) {
            self.server.handle_timeout(deadline);
            self.run();
        }
        self.now = end;
    }

    pub(crate) fn run(&mut self) {
        loop {
            while let Some(event) = self.server.poll_event() {
                self.take(event);
            }
            match self.server.poll_transmit() {
                Some(Transmit::Frame { channel, frame, .. }) => {
                    self.written.entry(channel).or_default().push(frame)
                }
                Some(Transmit::Close {
                    channel, reason, ..
                }) => drop(self.closes.insert(channel, reason)),
                Some(Transmit::Response { response, .. }) => assert!(response.is_switching()),
                None => return,
            }
        }
    }

    fn take(&mut self, event: ServerEvent) {
        let hub = self.server.hub_mut();
        let line = match event {
            ServerEvent::Admission { channel, .. } => {
                return self.server.accept(self.now, channel, Default::default());
            }
            ServerEvent::Hub(event) => return self.hub_events.push(event),
            ServerEvent::DynamicNamespace {
                socket, namespace, ..
            } => {
                return self
                    .server
                    .resolve(socket, namespace.as_str().starts_with("/t-"));
            }
            ServerEvent::Connect { socket, .. } => {
                self.socket = Some(socket);
                assert!(self.middleware || hub.accept(socket));
                let (namespace, handshake) = (
                    hub.namespace(socket).unwrap(),
                    hub.handshake(socket).unwrap(),
                );
                format!("connect {} {}", namespace.as_str(), handshake.auth().json())
            }
            ServerEvent::Event { event, ack, .. } => {
                self.ack = ack.or(self.ack);
                format!("{} {}", event.name(), event.args().to_json())
            }
            ServerEvent::Ack {
                result: Ok(args), ..
            } => format!("ack {}", args.to_json()),
            ServerEvent::Ack {
                result: Err(error), ..
            } => format!("ack {error:?}"),
            ServerEvent::Outgoing { event, .. } => format!("outgoing {}", event.name()),
            ServerEvent::Disconnect { reason, .. } => reason.to_string(),
            other => panic!("unexpected {other:?}"),
        };
        self.log.push(line);
    }

    /// Takes what the application has been told, a line for each event.
    pub(crate) fn log(&mut self) -> Vec<String> {
        self.run();
        mem::take(&mut self.log)
    }

    pub(crate) fn frames(&mut self, link: ChannelId) -> Vec<Frame> {
        self.run();
        self.written.remove(&link).unwrap_or_default()
    }

    /// Takes what a client has been sent. Binary reads as a list of bytes.
    pub(crate) fn heard(&mut self, link: ChannelId) -> Vec<String> {
        let show = |frame| match frame {
            Frame::Text(text) => String::from(text),
            Frame::Binary(bytes) => format!("{:?}", &bytes[..]),
        };
        self.frames(link).into_iter().map(show).collect()
    }

    /// Cuts every link, after which no table may hold anything.
    pub(crate) fn assert_leaves_nothing(&mut self) {
        for link in 1..=self.links {
            self.input(ChannelId(link), Input::Closed);
        }
        assert!(self.server.is_idle());
        assert_eq!(
            (self.hub().room_count(), self.server.poll_timeout()),
            (0, None)
        );
    }
}
