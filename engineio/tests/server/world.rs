//! A server, a virtual clock, and a record of all that the server does.

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use bytes::Bytes;
use engineio::server::{
    Accept, Config, Peer, Refusal, Server, ServerEvent, Session, SessionEvent, SessionKey, Transmit,
};
use engineio::{ChannelId, CloseReason, Frame, Input, Parcel, Random, Time, Transport};

pub(crate) const POLLING: &str = "EIO=4&transport=polling";
pub(crate) const WEBSOCKET: &str = "EIO=4&transport=websocket";
pub(crate) const UPGRADE: Headers = &[("connection", "Upgrade"), ("upgrade", "websocket")];

pub(crate) type Headers = &'static [(&'static str, &'static str)];

pub(crate) fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub(crate) fn binary(bytes: &[u8]) -> Frame {
    Frame::Binary(Bytes::copy_from_slice(bytes))
}

/// An HTTP response.
pub(crate) struct Reply(http::Response<Bytes>);

impl Reply {
    pub(crate) fn status(&self) -> u16 {
        self.0.status().as_u16()
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        self.0.body()
    }

    pub(crate) fn text(&self) -> &str {
        str::from_utf8(self.bytes()).unwrap()
    }

    pub(crate) fn summary(&self) -> (u16, &str) {
        (self.status(), self.text())
    }

    /// The status, and the code in the body.
    pub(crate) fn error(&self) -> (u16, u64) {
        let body: serde_json::Value = serde_json::from_str(self.text()).unwrap();
        (self.status(), body["code"].as_u64().unwrap())
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        Some(self.0.headers().get(name)?.to_str().unwrap())
    }
}

/// Its helpers act on the session that was admitted last.
pub(crate) struct World {
    pub(crate) server: Server,
    pub(crate) now: Time,
    /// The terms on which handshakes are admitted; with `None` they wait.
    pub(crate) terms: Option<Accept>,
    /// Whether the application takes the server's events.
    pub(crate) attentive: bool,
    pub(crate) events: Vec<SessionEvent>,
    pub(crate) refusals: Vec<Refusal>,
    pub(crate) key: Option<SessionKey>,
    pub(crate) sid: String,
    /// The query of the session's polls.
    pub(crate) query: String,
    pub(crate) link_closes: BTreeMap<ChannelId, CloseReason>,
    /// Each link's frames, and whether each may be compressed.
    pub(crate) written: BTreeMap<ChannelId, Vec<(Frame, bool)>>,
    replies: BTreeMap<ChannelId, Reply>,
    channels: u64,
}

impl World {
    pub(crate) fn new(config: Config) -> Self {
        Self {
            server: Server::new(config, Random::new([1; 32])),
            now: Time::ZERO,
            terms: Some(Accept::default()),
            attentive: true,
            events: Vec::new(),
            refusals: Vec::new(),
            key: None,
            sid: String::new(),
            query: String::new(),
            link_closes: BTreeMap::new(),
            written: BTreeMap::new(),
            replies: BTreeMap::new(),
            channels: 0,
        }
    }

    /// A server with one polling session.
    pub(crate) fn polling(config: Config) -> Self {
        let mut world = Self::new(config);
        world.handshake(POLLING);
        world
    }

    /// A server with one WebSocket session.
    pub(crate) fn websocket(config: Config) -> (Self, ChannelId) {
        let mut world = Self::new(config);
        let link = world.connect(WEBSOCKET);
        (world, link)
    }

    pub(crate) fn handshake(&mut self, query: &str) -> Reply {
        let reply = self.fetch("GET", query, &[]);
        assert_eq!(reply.status(), 200);
        self.query = format!("{query}&sid={}", self.sid);
        reply
    }

    /// Opens a WebSocket session, and takes its open packet.
    pub(crate) fn connect(&mut self, query: &str) -> ChannelId {
        let link = self.request("GET", query, UPGRADE);
        assert_eq!(self.reply(link).status(), 101);
        assert!(self.texts(link)[0].starts_with("0{"));
        link
    }

    /// Opens a WebSocket to the polling session.
    pub(crate) fn link(&mut self) -> ChannelId {
        let link = self.request("GET", &self.query.replace("polling", "websocket"), UPGRADE);
        assert_eq!(self.reply(link).status(), 101);
        link
    }

    /// Opens a link by other means than an HTTP request.
    pub(crate) fn open_link(&mut self, transport: Transport) -> ChannelId {
        let link = self.channel();
        self.server
            .handle_link(self.now, link, transport, Default::default());
        self.run();
        link
    }

    pub(crate) fn probe(&mut self) -> ChannelId {
        let link = self.link();
        self.frame(link, "2probe");
        assert_eq!(self.texts(link), ["3probe"]);
        link
    }

    pub(crate) fn channel(&mut self) -> ChannelId {
        self.channels += 1;
        ChannelId(self.channels)
    }

    pub(crate) fn request(
        &mut self,
        method: &str,
        query: &str,
        headers: &[(&str, &str)],
    ) -> ChannelId {
        let start = http::Request::builder()
            .method(method)
            .uri(format!("/engine.io/?{query}"));
        let request = headers
            .iter()
            .fold(start, |request, &(name, value)| request.header(name, value));
        let (head, ()) = request.body(()).unwrap().into_parts();
        let channel = self.channel();
        self.server
            .handle_request(self.now, channel, &head, Peer::default());
        self.run();
        channel
    }

    /// A request that must be answered at once.
    pub(crate) fn fetch(&mut self, method: &str, query: &str, headers: &[(&str, &str)]) -> Reply {
        let channel = self.request(method, query, headers);
        self.reply(channel)
    }

    /// The head of a request to the polling session.
    pub(crate) fn begin(&mut self, method: &str, headers: &[(&str, &str)]) -> ChannelId {
        self.request(method, &self.query.clone(), headers)
    }

    /// A poll that must be left waiting.
    pub(crate) fn park(&mut self) -> ChannelId {
        let poll = self.begin("GET", &[]);
        assert!(self.is_waiting(poll));
        poll
    }

    /// A poll that must be answered at once.
    pub(crate) fn poll(&mut self) -> Reply {
        let poll = self.begin("GET", &[]);
        self.reply(poll)
    }

    pub(crate) fn upload(&mut self, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> ChannelId {
        let post = self.begin("POST", headers);
        self.chunk(post, body);
        self.input(post, Input::BodyEnd);
        post
    }

    pub(crate) fn post_with(&mut self, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Reply {
        let post = self.upload(headers, body);
        self.reply(post)
    }

    pub(crate) fn post(&mut self, body: impl AsRef<[u8]>) -> Reply {
        self.post_with(&[], body)
    }

    pub(crate) fn chunk(&mut self, post: ChannelId, chunk: impl AsRef<[u8]>) {
        self.input(post, Input::Body(Bytes::copy_from_slice(chunk.as_ref())));
    }

    pub(crate) fn frame(&mut self, link: ChannelId, frame: impl Into<Frame>) {
        self.input(link, Input::Frame(frame.into()));
    }

    pub(crate) fn input(&mut self, channel: ChannelId, input: Input) {
        self.server.handle_input(self.now, channel, input);
        self.run();
    }

    pub(crate) fn session(&mut self) -> &mut Session {
        self.server.session_mut(self.key.unwrap()).unwrap()
    }

    pub(crate) fn send(&mut self, parcel: impl Into<Parcel>) {
        self.session().send(parcel).unwrap();
        self.run();
    }

    pub(crate) fn close(&mut self) {
        self.server.close(self.now, self.key.unwrap());
        self.run();
    }

    /// Lets time pass, stopping at each deadline.
    pub(crate) fn advance(&mut self, duration: Duration) {
        let end = self.now + duration;
        while let Some(deadline) = self.server.poll_timeout().filter(|&at| at <= end) {
            self.now = self.now.max(deadline);
            self.server.handle_timeout(self.now);
            self.run();
        }
        self.now = end;
    }

    pub(crate) fn run(&mut self) {
        loop {
            if let Some(transmit) = self.server.poll_transmit() {
                self.record(transmit);
                continue;
            }
            match self.attentive.then(|| self.server.poll_event()).flatten() {
                Some(ServerEvent::Admission { channel, .. }) => self.admit(channel),
                Some(ServerEvent::Refused(refusal)) => self.refusals.push(refusal),
                Some(ServerEvent::Session(_, event)) => self.events.push(event),
                Some(other) => panic!("unexpected {other:?}"),
                None => break,
            }
        }
        // Removing a closed session can leave last answers.
        while let Some(transmit) = self.server.poll_transmit() {
            self.record(transmit);
        }
    }

    fn admit(&mut self, channel: ChannelId) {
        let terms = self.terms.clone();
        if let Some(key) = terms.and_then(|terms| self.server.accept(self.now, channel, terms)) {
            self.key = Some(key);
            self.sid = self.session().id().as_str().to_owned();
        }
    }

    fn record(&mut self, transmit: Transmit) {
        match transmit {
            Transmit::Response {
                channel, response, ..
            } => {
                let reply = Reply(response.into_http());
                assert_eq!(reply.header("cache-control"), Some("no-store"));
                assert!(self.replies.insert(channel, reply).is_none());
            }
            Transmit::Frame {
                channel,
                frame,
                compress,
                ..
            } => {
                assert!(!self.link_closes.contains_key(&channel));
                self.written
                    .entry(channel)
                    .or_default()
                    .push((frame, compress));
            }
            Transmit::Close {
                channel, reason, ..
            } => {
                assert!(self.link_closes.insert(channel, reason).is_none());
            }
        }
    }

    pub(crate) fn is_waiting(&self, request: ChannelId) -> bool {
        !self.replies.contains_key(&request)
    }

    #[track_caller]
    pub(crate) fn reply(&mut self, request: ChannelId) -> Reply {
        self.replies.remove(&request).expect("no response")
    }

    /// Takes what has been written to a link.
    pub(crate) fn frames(&mut self, link: ChannelId) -> Vec<Frame> {
        let frames = self.written.remove(&link).unwrap_or_default();
        frames.into_iter().map(|(frame, _)| frame).collect()
    }

    pub(crate) fn texts(&mut self, link: ChannelId) -> Vec<String> {
        self.frames(link)
            .iter()
            .map(|frame| lossy(frame.as_bytes()))
            .collect()
    }

    /// Takes the messages that the application has been given.
    pub(crate) fn messages(&mut self) -> Vec<String> {
        let mut messages = Vec::new();
        for event in mem::take(&mut self.events) {
            match event {
                SessionEvent::Message(message) => messages.push(lossy(message.as_bytes())),
                other => self.events.push(other),
            }
        }
        messages
    }

    /// Why a session has ended, if one has.
    pub(crate) fn closed(&self) -> Option<String> {
        self.events.iter().find_map(|event| match event {
            SessionEvent::Closed(reason) => Some(reason.to_string()),
            _ => None,
        })
    }

    /// The only session ended for this reason, and left nothing behind.
    #[track_caller]
    pub(crate) fn assert_ended(&self, reason: &str) {
        let closed = self.closed().expect("still open");
        assert!(closed.starts_with(reason), "{closed}");
        assert!(self.server.is_idle());
    }
}

fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
