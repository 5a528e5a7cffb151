use std::time::Duration;

use engineio_parser::Message;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::cookie::Cookie;
use super::cors::Cors;
use super::origin::OriginList;
use super::proxies::TrustedProxies;
use crate::protocol::normalize_path;
use crate::setters::setters;
use crate::transport::Transport;

/// The most `ping_timeout`s that the server waits for a heartbeat while data keeps moving. The
/// ping, or its pong, may be queued behind that data.
pub(super) const GRACE: u32 = 3;
const DEFAULT_SEND_QUEUE: usize = 16 << 20;
const DEFAULT_RECEIVE_QUEUE: usize = 1 << 20;

/// A server's options. The defaults are upstream's wherever upstream has the option.
///
/// ```
/// use engineio::server::{Config, Cors};
/// use std::time::Duration;
///
/// let config = Config::default()
///     .ping_interval(Duration::from_secs(10))
///     .cors(Cors::origins(["https://app.example"]).credentials(true));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    pub(super) path: String,
    pub(super) transports: Vec<Transport>,
    pub(super) allow_upgrades: bool,
    pub(super) allow_eio3: bool,
    pub(super) allow_jsonp: bool,
    pub(super) ping_interval: Duration,
    pub(super) ping_timeout: Duration,
    pub(super) handshake_timeout: Duration,
    pub(super) upgrade_timeout: Duration,
    pub(super) body_timeout: Duration,
    pub(super) close_timeout: Duration,
    pub(super) stall_timeout: Duration,
    pub(super) max_poll_hold: Option<Duration>,
    pub(super) max_payload: usize,
    pub(super) max_send_queue: usize,
    pub(super) max_receive_queue: usize,
    /// Whether the user set `max_send_queue` and `max_receive_queue`. A limit that was not set
    /// grows with `max_payload`.
    is_send_queue_set: bool,
    is_receive_queue_set: bool,
    pub(super) max_packets_per_body: usize,
    pub(super) max_connections: usize,
    /// Packets per second, and the size of a burst.
    pub(super) rate_limit: Option<(u32, u32)>,
    pub(super) cors: Option<Cors>,
    pub(super) allowed_origins: Option<OriginList>,
    pub(super) trusted_proxies: Option<TrustedProxies>,
    pub(super) cookie: Option<Cookie>,
    pub(super) initial_packet: Option<Message>,
    pub(super) headers: HeaderMap,
    pub(super) http_compression: Option<usize>,
    pub(super) per_message_deflate: Option<usize>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            path: "/engine.io".to_owned(),
            transports: vec![Transport::POLLING, Transport::WEBSOCKET],
            allow_upgrades: true,
            allow_eio3: false,
            allow_jsonp: false,
            ping_interval: Duration::from_secs(25),
            ping_timeout: Duration::from_secs(20),
            handshake_timeout: Duration::from_secs(30),
            upgrade_timeout: Duration::from_secs(10),
            body_timeout: Duration::from_secs(30),
            close_timeout: Duration::from_secs(30),
            stall_timeout: Duration::from_secs(300),
            max_poll_hold: None,
            max_payload: 1_000_000,
            max_send_queue: DEFAULT_SEND_QUEUE,
            max_receive_queue: DEFAULT_RECEIVE_QUEUE,
            is_send_queue_set: false,
            is_receive_queue_set: false,
            max_packets_per_body: usize::MAX,
            max_connections: 1_000_000,
            rate_limit: None,
            cors: None,
            allowed_origins: None,
            trusted_proxies: None,
            cookie: None,
            initial_packet: None,
            headers: HeaderMap::new(),
            http_compression: Some(1024),
            per_message_deflate: None,
        }
    }
}

impl Config {
    setters! {
        /// Whether polling clients may move to a framed transport. Default: `true`.
        allow_upgrades: bool;
        /// Whether to accept revision 3, which Socket.IO 2.x clients speak. Default: `false`.
        allow_eio3: bool;
        /// Whether to accept JSONP polling. Any site can read a JSONP response, whatever CORS
        /// says. Default: `false`.
        allow_jsonp: bool;
        /// The pause between a pong and the next ping. Default: 25 s.
        ping_interval: Duration;
        /// How long a ping may go unanswered. A peer that is seen to be moving data gets up to
        /// three times as long. Default: 20 s.
        ping_timeout: Duration;
        /// How long a greeting may take to arrive, and admission to be decided. Default: 30 s.
        handshake_timeout: Duration;
        /// How long an upgrade may take before polling resumes. Default: 10 s.
        upgrade_timeout: Duration;
        /// How long a request's body may take to arrive. Default: 30 s.
        body_timeout: Duration;
        /// How long a closing session may take to write what it has queued. Default: 30 s.
        close_timeout: Duration;
        /// How long the application may leave a receive queue full. Default: 5 min.
        stall_timeout: Duration;
        /// The longest that a poll is held before it is answered with a noop, for proxies that
        /// cut idle requests. Default: until the next ping.
        max_poll_hold: Duration;
        /// The most packets in one polling response; Python clients take 16. Default: no limit.
        max_packets_per_body: usize;
        /// The most open sessions. Further handshakes get 503. Default: 1,000,000.
        max_connections: usize;
        /// Sends CORS headers and answers preflights. Default: neither.
        cors: Cors;
        /// Sets a cookie with the session id on the handshake, for a load balancer to route by.
        /// Default: none.
        cookie: Cookie;
        /// The size from which polling responses are compressed, or `None` for never. It needs
        /// the `compression` feature. Default: 1024.
        http_compression: Option<usize>;
        /// The size from which WebSocket messages are compressed, or `None` not to negotiate
        /// permessage-deflate. Default: `None`.
        per_message_deflate: Option<usize>;
    }

    /// The most bytes in one frame or request body, also after inflating. The size limits that
    /// have not been set grow with it. Default: 1,000,000.
    pub fn max_payload(mut self, value: usize) -> Self {
        self.max_payload = value;
        if !self.is_send_queue_set {
            self.max_send_queue = DEFAULT_SEND_QUEUE.max(value.saturating_mul(16));
        }
        if !self.is_receive_queue_set {
            self.max_receive_queue = DEFAULT_RECEIVE_QUEUE.max(value);
        }
        self
    }

    /// The most bytes queued for one client, not counting one message of any size. A client that
    /// falls further behind is closed. Default: 16 MiB, or 16 times `max_payload` if that is more.
    pub fn max_send_queue(mut self, value: usize) -> Self {
        (self.max_send_queue, self.is_send_queue_set) = (value, true);
        self
    }

    /// How many bytes of one client's messages may wait for the application before reading pauses.
    /// Default: 1 MiB, or `max_payload` if that is more.
    pub fn max_receive_queue(mut self, value: usize) -> Self {
        (self.max_receive_queue, self.is_receive_queue_set) = (value, true);
        self
    }

    /// The path to serve, with or without slashes at its ends. Default: `/engine.io`.
    pub fn path(mut self, path: &str) -> Self {
        self.path = normalize_path(path);
        self
    }

    /// The transports that requests may ask for, and that polling clients are offered as
    /// upgrades. Default: polling and WebSocket.
    pub fn transports(mut self, transports: impl IntoIterator<Item = Transport>) -> Self {
        self.transports = transports.into_iter().collect();
        self
    }

    /// Closes a client that sends more than `burst` packets at once, or more than `per_second`
    /// over time. Default: no limit.
    pub fn rate_limit(mut self, per_second: u32, burst: u32) -> Self {
        self.rate_limit = Some((per_second, burst));
        self
    }

    /// The proxies in front of the server. A request's address is then the client's, as they
    /// report it. Default: none.
    pub fn trusted_proxies(mut self, proxies: TrustedProxies) -> Self {
        self.trusted_proxies = Some(proxies);
        self
    }

    /// Refuses, on every transport, a request whose `Origin` is not one of these.
    ///
    /// CORS cannot do this: browsers do not apply it to WebSocket. A request with no `Origin` is
    /// allowed, since it is not a browser's cross-origin request, and `ws(s)://` counts as
    /// `http(s)://`. The entry `*` allows every origin, which is the default.
    pub fn allowed_origins(mut self, origins: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.allowed_origins = Some(OriginList::new(origins));
        self
    }

    /// A message that follows every handshake, in the same response. Default: none.
    pub fn initial_packet(mut self, message: impl Into<Message>) -> Self {
        self.initial_packet = Some(message.into());
        self
    }

    /// Adds a header to every response.
    pub fn header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.headers.append(name, value);
        self
    }

    /// The settings that cannot do what they seem to, a sentence each, for a driver to log when it
    /// starts.
    pub fn warnings(&self) -> Vec<String> {
        let allowed = self.allowed_origins.iter();
        let allowed = allowed.flat_map(|list| list.warnings("allowed_origins"));
        allowed
            .chain(self.cors.iter().flat_map(Cors::warnings))
            .collect()
    }

    /// What follows the server's path in a request's `path`, or `None` if it is not ours.
    pub fn strip_path<'a>(&self, path: &'a str) -> Option<&'a str> {
        match path.strip_prefix(&self.path)? {
            "" => Some(""),
            rest => rest.strip_prefix('/'),
        }
    }

    /// The limit that a driver's links must enforce while reading a frame.
    pub fn get_max_payload(&self) -> usize {
        self.max_payload
    }

    /// The size of a client's send queue.
    pub fn get_max_send_queue(&self) -> usize {
        self.max_send_queue
    }

    /// The pause between a pong and the next ping.
    pub fn get_ping_interval(&self) -> Duration {
        self.ping_interval
    }

    /// How long a ping may go unanswered.
    pub fn get_ping_timeout(&self) -> Duration {
        self.ping_timeout
    }

    /// The threshold that a driver's WebSockets should compress from, if they should.
    pub fn get_per_message_deflate(&self) -> Option<usize> {
        self.per_message_deflate
    }

    /// How long a driver should wait for a request's head. For a greeting or an admission check,
    /// see [`Registry::handshake_deadline`](super::Registry::handshake_deadline).
    pub fn get_handshake_timeout(&self) -> Duration {
        self.handshake_timeout
    }

    /// How long a driver should try to write a response. It is the longest that a session waits for
    /// a heartbeat, so a client that takes longer has timed out anyway.
    pub fn get_response_timeout(&self) -> Duration {
        self.ping_interval
            .saturating_add(self.ping_timeout.saturating_mul(GRACE))
    }
}
