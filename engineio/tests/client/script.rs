//! Plays the server's part by hand.

use std::time::Duration;

use bytes::Bytes;
use engineio::client::{Client, ClientEvent, Config, ConnectError, Transmit};
use engineio::{ChannelId, Input, Random, Time, Transport};
use http::{HeaderMap, HeaderValue, Request, StatusCode};

pub(crate) const HANDSHAKE: &str = r#"0{"sid":"s1","upgrades":["websocket","stream"],"pingInterval":25000,"pingTimeout":20000,"maxPayload":1000}"#;

pub(crate) fn config() -> Config {
    Config::new("http://example.com:3000").unwrap()
}

pub(crate) fn only(transport: Transport) -> Config {
    config().transports([transport])
}

pub(crate) fn message(text: &str) -> ClientEvent {
    ClientEvent::Message(text.into())
}

pub(crate) struct Script {
    pub(crate) client: Client,
    pub(crate) now: Time,
}

impl Script {
    pub(crate) fn connect(config: Config) -> Self {
        let mut client = Client::new(config, Random::new([1; 32]));
        client.connect(Time::ZERO);
        let now = Time::ZERO;
        Self { client, now }
    }

    /// Open on polling, with nothing done yet about the next poll or a probe.
    pub(crate) fn polling(config: Config) -> Self {
        let mut script = Self::connect(config);
        let handshake = script.get();
        script.ok(handshake, HANDSHAKE);
        assert_eq!(script.events(), [ClientEvent::Opened(Transport::POLLING)]);
        script
    }

    pub(crate) fn framed(config: Config) -> (Self, ChannelId) {
        let mut script = Self::connect(config.transports([Transport::WEBSOCKET]));
        let link = script.link().0;
        script.frame(link, HANDSHAKE);
        assert_eq!(script.events(), [ClientEvent::Opened(Transport::WEBSOCKET)]);
        (script, link)
    }

    #[track_caller]
    pub(crate) fn request(&mut self) -> (ChannelId, Request<Bytes>) {
        match self.client.poll_transmit() {
            Some(Transmit::Request {
                channel, request, ..
            }) => (channel, *request),
            other => panic!("expected a request, got {other:?}"),
        }
    }

    #[track_caller]
    pub(crate) fn get(&mut self) -> ChannelId {
        let (channel, request) = self.request();
        assert_eq!(request.method(), "GET");
        channel
    }

    #[track_caller]
    pub(crate) fn post(&mut self, body: &str) -> ChannelId {
        let (channel, request) = self.request();
        assert_eq!(
            (request.method().as_str(), &**request.body()),
            ("POST", body.as_bytes())
        );
        channel
    }

    #[track_caller]
    pub(crate) fn link(&mut self) -> (ChannelId, Request<()>) {
        match self.client.poll_transmit() {
            Some(Transmit::Open {
                channel, request, ..
            }) => (channel, *request),
            other => panic!("expected a link, got {other:?}"),
        }
    }

    /// The request of a link that takes its time to open.
    pub(crate) fn opening_link(&mut self) -> Request<()> {
        let (link, request) = self.link();
        self.input(link, Input::Blocked);
        request
    }

    /// Everything that the client wants done: a frame as its text, and the rest as one word.
    pub(crate) fn output(&mut self) -> Vec<String> {
        let describe = |transmit| match transmit {
            Transmit::Frame { frame, .. } => String::from_utf8_lossy(frame.as_bytes()).into(),
            Transmit::Request { request, .. } => request.method().to_string(),
            Transmit::Open { transport, .. } => format!("open {transport}"),
            Transmit::Cancel { .. } => "cancel".to_owned(),
            Transmit::Close { .. } => "close".to_owned(),
        };
        std::iter::from_fn(|| self.client.poll_transmit())
            .map(describe)
            .collect()
    }

    #[track_caller]
    pub(crate) fn assert_silent(&mut self) {
        assert_eq!(self.output(), [""; 0]);
    }

    pub(crate) fn events(&mut self) -> Vec<ClientEvent> {
        std::iter::from_fn(|| self.client.poll_event()).collect()
    }

    #[track_caller]
    pub(crate) fn failure(&mut self) -> ConnectError {
        match &self.events()[..] {
            [ClientEvent::ConnectFailed(error)] => error.clone(),
            other => panic!("expected a failure, got {other:?}"),
        }
    }

    pub(crate) fn input(&mut self, channel: ChannelId, input: Input) {
        self.client.handle_input(self.now, channel, input);
    }

    pub(crate) fn frame(&mut self, link: ChannelId, text: &str) {
        self.input(link, Input::Frame(text.into()));
    }

    pub(crate) fn head(
        &mut self,
        channel: ChannelId,
        status: u16,
        headers: &[(&'static str, &str)],
    ) {
        let headers = headers.iter().map(|(name, value)| {
            (
                name.parse().unwrap(),
                HeaderValue::from_bytes(value.as_bytes()).unwrap(),
            )
        });
        let (status, headers): (_, HeaderMap) =
            (StatusCode::from_u16(status).unwrap(), headers.collect());
        self.client
            .handle_response(self.now, channel, status, &headers);
    }

    pub(crate) fn body(&mut self, channel: ChannelId, body: impl AsRef<[u8]>) {
        self.input(channel, Input::Body(Bytes::copy_from_slice(body.as_ref())));
        self.input(channel, Input::BodyEnd);
    }

    pub(crate) fn respond(&mut self, channel: ChannelId, status: u16, body: &str) {
        self.head(channel, status, &[]);
        self.body(channel, body);
    }

    pub(crate) fn ok(&mut self, channel: ChannelId, body: &str) {
        self.respond(channel, 200, body);
    }

    pub(crate) fn send(&mut self, text: &str) {
        self.client.send(self.now, text).unwrap();
    }

    /// Lets time pass, stopping at each deadline on the way.
    pub(crate) fn wait(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        while let Some(deadline) = self.client.poll_timeout().filter(|&at| at <= end) {
            self.client.handle_timeout(deadline);
        }
        self.now = end;
    }
}
