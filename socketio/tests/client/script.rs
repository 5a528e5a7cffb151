//! Plays the server's part by hand, over one link at a time.

use std::time::Duration;

use socketio::client::{
    AckId, Client, ClientEvent, Config, ManagerEvent, SocketConfig, SocketEvent, SocketKey,
    Transmit,
};
use socketio::engineio::{ChannelId, Input, Random, Time, Transport};
use socketio::{EmitError, Event, Flags, Namespace, RequestId};

/// The heartbeat is far off, so that it stays out of the tests.
const HANDSHAKE: &str =
    r#"0{"sid":"e1","pingInterval":3600000,"pingTimeout":1000,"maxPayload":1000}"#;

/// Without jitter, so that times are exact.
pub(crate) fn config() -> Config {
    let config = Config::default().randomization_factor(0.0);
    config.engine(|engine| engine.transports([Transport::WEBSOCKET]))
}

pub(crate) struct Script {
    pub(crate) client: Client,
    pub(crate) socket: SocketKey,
    pub(crate) now: Time,
    pub(crate) link: ChannelId,
    pub(crate) uri: String,
    /// What came with the events that [`log`](Self::log) has read.
    pub(crate) manager: Vec<ManagerEvent>,
    pub(crate) responders: Vec<AckId>,
    pub(crate) requests: Vec<RequestId>,
}

impl Script {
    pub(crate) fn start(config: Config, socket: SocketConfig) -> Self {
        let now = Time::ZERO;
        let (client, socket) = Client::open(now, config, socket, Random::new([1; 32]));
        Self {
            client,
            socket,
            now,
            link: ChannelId(0),
            uri: String::new(),
            manager: Vec::new(),
            responders: Vec::new(),
            requests: Vec::new(),
        }
    }

    pub(crate) fn connected(config: Config, socket: SocketConfig) -> Self {
        let mut script = Self::start(config, socket);
        script.open();
        script.expect_sent(&["40"]);
        script.receive(r#"40{"sid":"a"}"#);
        script.expect_log(&["connect a"]);
        script
    }

    pub(crate) fn plain() -> Self {
        Self::connected(config(), SocketConfig::default())
    }

    /// Gives the handshake to the link that the client is opening.
    #[track_caller]
    pub(crate) fn open(&mut self) {
        assert_eq!(self.sent().last().map(String::as_str), Some("open"));
        self.receive(HANDSHAKE);
    }

    pub(crate) fn cut(&mut self) {
        self.sent();
        self.client.handle_input(self.now, self.link, Input::Closed);
    }

    /// Cuts the link, and takes the client as far as its next CONNECT.
    pub(crate) fn reopen(&mut self) {
        self.cut();
        self.wait(1000);
        self.open();
    }

    pub(crate) fn receive(&mut self, text: &str) {
        let input = Input::Frame(text.into());
        self.client.handle_input(self.now, self.link, input);
    }

    pub(crate) fn add(&mut self, namespace: &str, config: SocketConfig) -> SocketKey {
        let key = self
            .client
            .add_socket(Namespace::new(namespace).unwrap(), config)
            .unwrap();
        self.client.connect(self.now, key);
        key
    }

    pub(crate) fn emit(&mut self, name: &str, flags: Flags) -> Result<(), EmitError> {
        self.client
            .emit(self.now, self.socket, Event::new(name, ())?, flags)
    }

    pub(crate) fn say(&mut self, name: &str) {
        self.emit(name, Flags::default()).unwrap();
    }

    pub(crate) fn ask(&mut self, name: &str, flags: Flags) -> RequestId {
        let event = Event::new(name, ()).unwrap();
        self.client
            .emit_with_ack(self.now, self.socket, event, flags)
            .unwrap()
    }

    /// Lets time pass, stopping at each deadline on the way.
    pub(crate) fn wait(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        while let Some(deadline) = self.client.poll_timeout().filter(|&at| at <= end) {
            self.client.handle_timeout(deadline);
        }
        self.now = end;
    }

    pub(crate) fn sent(&mut self) -> Vec<String> {
        let transmits: Vec<_> = std::iter::from_fn(|| self.client.poll_transmit()).collect();
        let describe = |transmit| match transmit {
            Transmit::Frame { frame, .. } => String::from_utf8_lossy(frame.as_bytes()).into(),
            Transmit::Open {
                channel, request, ..
            } => {
                (self.link, self.uri) = (channel, request.uri().to_string());
                "open".to_owned()
            }
            _ => "close".to_owned(),
        };
        transmits.into_iter().map(describe).collect()
    }

    /// The ack number and the name of the one event that was sent.
    #[track_caller]
    pub(crate) fn sent_question(&mut self) -> (String, String) {
        let sent = self.sent();
        assert_eq!(sent.len(), 1, "{sent:?}");
        let (id, name) = sent[0][2..].split_once('[').unwrap();
        (id.to_owned(), name.trim_matches(['"', ']']).to_owned())
    }

    #[track_caller]
    pub(crate) fn expect_sent(&mut self, expected: &[&str]) {
        assert_eq!(self.sent(), expected);
    }

    #[track_caller]
    pub(crate) fn expect_log(&mut self, expected: &[&str]) {
        assert_eq!(self.log(), expected);
    }

    /// The sockets' events, a line each. A `~` marks a failure that the client will retry.
    pub(crate) fn log(&mut self) -> Vec<String> {
        let mut lines = Vec::new();
        while let Some(event) = self.client.poll_event() {
            match event {
                ClientEvent::Manager(event) => self.manager.push(event),
                ClientEvent::Prepare(request)
                | ClientEvent::Socket(_, SocketEvent::Authenticate(request)) => {
                    self.requests.push(request);
                }
                ClientEvent::Socket(_, event) => lines.push(self.describe(event)),
                other => panic!("unexpected {other:?}"),
            }
        }
        lines
    }

    fn describe(&mut self, event: SocketEvent) -> String {
        let mark = |retrying| if retrying { "~" } else { "" };
        match event {
            SocketEvent::Connected {
                id,
                recovered: true,
                ..
            } => format!("recover {id}"),
            SocketEvent::Connected { id, .. } => format!("connect {id}"),
            SocketEvent::ConnectFailed {
                error, retrying, ..
            } => {
                format!("{}error: {error}", mark(retrying))
            }
            SocketEvent::Disconnected {
                reason, retrying, ..
            } => {
                format!("{}{}", mark(retrying), reason.as_str())
            }
            SocketEvent::Event { event, ack, .. } => {
                self.responders.extend(ack);
                event.into_list().to_json()
            }
            SocketEvent::Ack {
                result: Ok(args), ..
            } => format!("ack {}", args.to_json()),
            SocketEvent::Ack {
                result: Err(error), ..
            } => format!("ack {error:?}"),
            SocketEvent::Undelivered { name, error, .. } => format!("lost {name}: {error}"),
            other => panic!("unexpected {other:?}"),
        }
    }
}
