use std::time::Duration;

use engineio_parser::{Format, Revision};
use http::{HeaderMap, HeaderName, HeaderValue};

use super::url::{Url, UrlError};
use crate::protocol::normalize_path;
use crate::setters::setters;
use crate::transport::Transport;

/// A client's options. The defaults are upstream's wherever upstream has the option, except that
/// cookies are kept.
///
/// [`Config::default`] is for `http://localhost`, which suits a transport that has no address.
///
/// ```
/// use engineio::Transport;
/// use engineio::client::Config;
///
/// let config = Config::new("https://example.com")?
///     .transports([Transport::WEBSOCKET, Transport::POLLING])
///     .try_all_transports(true)
///     .query("version", "2");
/// # Ok::<(), engineio::client::UrlError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    pub(super) url: Url,
    pub(super) path: String,
    pub(super) add_trailing_slash: bool,
    pub(super) revision: Revision,
    pub(super) transports: Vec<Transport>,
    pub(super) try_all_transports: bool,
    pub(super) upgrade: bool,
    pub(super) remember_upgrade: bool,
    /// The query parameters and headers for every connection. An `Attempt` given to `connect_with`
    /// overrides them by name.
    pub(super) every_attempt: Attempt,
    pub(super) transport_headers: Vec<(Transport, HeaderName, HeaderValue)>,
    pub(super) force_base64: bool,
    /// `None` means on polling only.
    pub(super) timestamp_requests: Option<bool>,
    pub(super) timestamp_param: String,
    pub(super) cookies: bool,
    pub(super) connect_timeout: Duration,
    pub(super) request_timeout: Option<Duration>,
    pub(super) upgrade_timeout: Duration,
    pub(super) close_timeout: Duration,
    /// `None` until the user sets it, because the queues' defaults follow only a value that was
    /// set.
    max_payload: Option<usize>,
    pub(super) server_max_payload: Option<usize>,
    max_send_queue: Option<usize>,
    max_receive_queue: Option<usize>,
    pub(super) max_packets_per_body: usize,
    per_message_deflate: Option<usize>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            url: Url::default(),
            path: "/engine.io".to_owned(),
            add_trailing_slash: true,
            revision: Revision::V4,
            transports: vec![Transport::POLLING, Transport::WEBSOCKET],
            try_all_transports: false,
            upgrade: true,
            remember_upgrade: false,
            every_attempt: Attempt::default(),
            transport_headers: Vec::new(),
            force_base64: false,
            timestamp_requests: None,
            timestamp_param: "t".to_owned(),
            cookies: true,
            connect_timeout: Duration::from_secs(20),
            request_timeout: None,
            upgrade_timeout: Duration::from_secs(10),
            close_timeout: Duration::from_secs(30),
            max_payload: None,
            server_max_payload: None,
            max_send_queue: None,
            max_receive_queue: None,
            max_packets_per_body: 16,
            per_message_deflate: Some(1024),
        }
    }
}

impl Config {
    /// The default options for the server at `url`. Its query is sent with every request. If it has
    /// a path, that sets [`path`](Self::path).
    pub fn new(url: &str) -> Result<Self, UrlError> {
        let (url, mut config) = (Url::parse(url)?, Self::default());
        if url.path != "/" {
            config = config.path(&url.path);
        }
        Ok(Self { url, ..config })
    }

    setters! {
        /// Whether requests have a slash after the path. Default: `true`.
        add_trailing_slash: bool;
        /// The protocol revision. Socket.IO 2.x servers need 3. Default: 4.
        revision: Revision;
        /// Whether to try the next transport when one fails to connect. Default: `false`.
        try_all_transports: bool;
        /// Whether to move from polling to a framed transport that the server offers.
        /// Default: `true`.
        upgrade: bool;
        /// Whether the next connection starts on the framed transport that the last one reached.
        /// If that fails, it starts over in the usual order. Default: `false`.
        remember_upgrade: bool;
        /// Whether binary messages travel as base64 text on every transport. Default: `false`.
        force_base64: bool;
        /// Whether requests carry a parameter that no cache has seen. Default: on polling only.
        timestamp_requests: bool;
        /// That parameter's name. Default: `t`.
        timestamp_param: &str;
        /// Whether to send back the cookies that the server sets, on every transport and in later
        /// connections. Load balancers route by them. Default: `true`.
        cookies: bool;
        /// How long each transport may take to bring the handshake. Default: 20 s.
        connect_timeout: Duration;
        /// How long an HTTP request may take. A long poll is exempt: the heartbeat bounds it.
        /// Default: no limit but the heartbeat.
        request_timeout: Duration;
        /// How long an upgrade may take before polling resumes. Default: 10 s.
        upgrade_timeout: Duration;
        /// How long a close may take to write what is queued. Default: 30 s.
        close_timeout: Duration;
        /// The most bytes in one frame or response body, also after inflating. Default: 100 MiB.
        max_payload: usize;
        /// The most bytes that the server takes in one message over WebSocket, or any other framed
        /// transport. socketioxide takes more there than the `maxPayload` that it announces, which
        /// still holds for polling. Default: what the server announces.
        server_max_payload: usize;
        /// The most bytes queued to be sent, not counting one message of any size. Default: 16 MiB,
        /// or 16 times the server's limit or a `max_payload` that was set, if that is more.
        max_send_queue: usize;
        /// How many bytes of messages may wait for the application before reading pauses.
        /// Default: 1 MiB, or a `max_payload` that was set, if that is more.
        max_receive_queue: usize;
        /// The most packets in one request body. Default: 16, which is all that Python servers
        /// take.
        max_packets_per_body: usize;
        /// The size from which WebSocket messages are compressed, or `None` not to offer
        /// permessage-deflate. Default: 1024.
        per_message_deflate: Option<usize>;
    }

    /// The path that the server serves, with or without slashes at its ends.
    /// Default: `/engine.io`.
    pub fn path(mut self, path: &str) -> Self {
        self.path = normalize_path(path);
        self
    }

    /// The transports to use. The first one connects; if it polls, the framed ones are tried as
    /// upgrades, in this order. Default: polling, then WebSocket.
    pub fn transports(mut self, transports: impl IntoIterator<Item = Transport>) -> Self {
        self.transports = transports.into_iter().collect();
        self
    }

    /// Adds a parameter to every request's query. It replaces the URL's of the same name.
    pub fn query(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.every_attempt = self.every_attempt.query(name, value);
        self
    }

    /// Adds a header to every request. A `User-Agent` replaces the client's own.
    pub fn header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.every_attempt = self.every_attempt.header(name, value);
        self
    }

    /// Adds a header to one transport's requests. It replaces a [`header`](Self::header) of the
    /// same name.
    pub fn transport_header(
        mut self,
        transport: Transport,
        name: HeaderName,
        value: HeaderValue,
    ) -> Self {
        self.transport_headers.push((transport, name, value));
        self
    }

    /// Offers a WebSocket subprotocol. Call it once for each, the preferred one first.
    pub fn protocol(self, name: HeaderValue) -> Self {
        let header = http::header::SEC_WEBSOCKET_PROTOCOL;
        self.transport_header(Transport::WEBSOCKET, header, name)
    }

    /// The path of the URL as it was written. Socket.IO reads it as the namespace.
    pub fn get_url_path(&self) -> &str {
        &self.url.path
    }

    /// The protocol revision.
    pub fn get_revision(&self) -> Revision {
        self.revision
    }

    /// How long a step of connecting may take.
    pub fn get_connect_timeout(&self) -> Duration {
        self.connect_timeout
    }

    /// The limit that a driver's links must enforce while reading a frame.
    pub fn get_max_payload(&self) -> usize {
        self.max_payload.unwrap_or(100 << 20)
    }

    /// The bound for a queue of received messages.
    pub fn get_max_receive_queue(&self) -> usize {
        let by_default = self.max_payload.unwrap_or(0).max(1 << 20);
        self.max_receive_queue.unwrap_or(by_default)
    }

    /// The threshold that a driver's WebSockets should compress from, if they should.
    pub fn get_per_message_deflate(&self) -> Option<usize> {
        self.per_message_deflate
    }

    /// The size of the send queue: `max_send_queue` if it was set, and otherwise room for 16 of the
    /// largest messages. `announced` is the `maxPayload` of the server's handshake.
    pub(super) fn send_queue_limit(&self, announced: Option<u64>) -> usize {
        // Capped by our own limit, so that a server cannot make the queue as large as it likes.
        let announced = announced.map(|bytes| bytes.min(self.get_max_payload() as u64) as usize);
        let largest = announced.max(self.server_max_payload).max(self.max_payload);
        let by_default = largest.unwrap_or(0).saturating_mul(16).max(16 << 20);
        self.max_send_queue.unwrap_or(by_default)
    }

    pub(super) fn request_path(&self) -> String {
        // The root path is stored as the empty string, and a request needs at least `/`.
        match self.add_trailing_slash || self.path.is_empty() {
            true => format!("{}/", self.path),
            false => self.path.clone(),
        }
    }

    pub(super) fn format(&self, transport: Transport) -> Format {
        Format::new(self.revision).binary(transport.carries_binary() && !self.force_base64)
    }
}

/// Query parameters and headers for one connection, such as a token that expires. They replace
/// those of the same name in the [`Config`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Attempt {
    pub(super) query: Vec<(String, String)>,
    pub(super) headers: HeaderMap,
}

impl Attempt {
    /// Adds a parameter to the query of the connection's requests.
    pub fn query(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.query.push((name.into(), value.into()));
        self
    }

    /// Adds a header to the connection's requests.
    pub fn header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.headers.append(name, value);
        self
    }
}
