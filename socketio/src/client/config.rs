use std::sync::Arc;
use std::time::Duration;

use engineio::client::{Config as EngineConfig, UrlError};
use socketio_parser::{Codec, JsonCodec, Limits, Namespace, Payload};

use super::backoff::Backoff;

/// The options of a client's connection. The defaults are upstream's wherever upstream has the
/// option.
///
/// [`Config::default`] is for `http://localhost`, which suits a transport that has no address.
///
/// ```
/// use socketio::client::Config;
/// use socketio::engineio::Transport;
///
/// let config = Config::new("https://example.com/admin")?
///     .reconnection_attempts(10)
///     .engine(|engine| engine.transports([Transport::WEBSOCKET]));
/// assert_eq!(config.get_namespace().as_str(), "/admin");
/// # Ok::<(), socketio::client::UrlError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    pub(super) engine: EngineConfig,
    namespace: Namespace,
    pub(super) backoff: Backoff,
    pub(super) codec: Arc<dyn Codec>,
    pub(super) limits: Limits,
    pub(super) prepare_attempts: bool,
    pub(super) max_pending_acks: usize,
    pub(super) disconnect_delay: Duration,
}

impl Default for Config {
    fn default() -> Self {
        Self::on(EngineConfig::default(), Namespace::ROOT)
    }
}

impl Config {
    /// The default options for the server at `url`. The URL's path names a namespace, and not the
    /// path that the server serves, which is `/socket.io` unless [`engine`](Self::engine) sets it.
    pub fn new(url: &str) -> Result<Self, UrlError> {
        let engine = EngineConfig::new(url)?;
        let namespace = Namespace::new(engine.get_url_path());
        let namespace = namespace.map_err(|error| UrlError::Path(error.to_string()))?;
        Ok(Self::on(engine, namespace))
    }

    fn on(engine: EngineConfig, namespace: Namespace) -> Self {
        Self {
            engine: engine.path("/socket.io"),
            namespace,
            backoff: Backoff::default(),
            codec: Arc::new(JsonCodec),
            limits: Limits::default(),
            prepare_attempts: false,
            max_pending_acks: 100_000,
            disconnect_delay: Duration::from_millis(50),
        }
    }

    /// Changes the options of the Engine.IO connection: path, transports, query, headers and more.
    /// Its `connect_timeout` also limits how long a namespace may take to answer, and how long the
    /// application may take to supply auth or headers.
    pub fn engine(mut self, change: impl FnOnce(EngineConfig) -> EngineConfig) -> Self {
        self.engine = change(self.engine);
        self
    }

    /// Whether to connect again when the connection fails or is lost. Default: `true`.
    pub fn reconnection(mut self, enabled: bool) -> Self {
        self.backoff.enabled = enabled;
        self
    }

    /// How many attempts in a row may fail before the client gives up. Default: no limit.
    pub fn reconnection_attempts(mut self, attempts: u32) -> Self {
        self.backoff.attempts = attempts;
        self
    }

    /// The wait before the first attempt, which doubles for each one after. Default: 1 s.
    pub fn reconnection_delay(mut self, delay: Duration) -> Self {
        self.backoff.delay = delay;
        self
    }

    /// The longest wait between attempts. Default: 5 s.
    pub fn reconnection_delay_max(mut self, delay: Duration) -> Self {
        self.backoff.max_delay = delay;
        self
    }

    /// The jitter of each wait, as a fraction: 0.5 makes it up to 50% shorter or longer. As in
    /// upstream, a factor outside 0 to 1 counts as 0. Default: 0.5.
    pub fn randomization_factor(mut self, factor: f64) -> Self {
        let is_valid = (0.0..=1.0).contains(&factor);
        self.backoff.jitter = if is_valid { factor } else { 0.0 };
        self
    }

    /// The wire format, which must be the server's. Default: JSON.
    pub fn codec(mut self, codec: impl Codec) -> Self {
        self.codec = Arc::new(codec);
        self
    }

    /// The bounds on one incoming packet.
    pub fn packet_limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Whether each attempt starts with a [`ClientEvent::Prepare`](super::ClientEvent::Prepare),
    /// which asks for its query and headers. Default: `false`.
    pub fn prepare_attempts(mut self, prepare: bool) -> Self {
        self.prepare_attempts = prepare;
        self
    }

    /// The most events that may wait for their acks. Default: 100,000.
    pub fn max_pending_acks(mut self, count: usize) -> Self {
        self.max_pending_acks = count;
        self
    }

    /// How long a DISCONNECT packet is delayed after the last event was written. A Node.js server
    /// drops events that it reads together with a DISCONNECT. Default: 50 ms.
    pub fn disconnect_delay(mut self, delay: Duration) -> Self {
        self.disconnect_delay = delay;
        self
    }

    /// The namespace that the URL names.
    pub fn get_namespace(&self) -> &Namespace {
        &self.namespace
    }

    /// The options of the connection underneath.
    pub fn get_engine(&self) -> &EngineConfig {
        &self.engine
    }
}

/// The options of one namespace's socket.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct SocketConfig {
    pub(super) auth: Option<Payload>,
    pub(super) ask_for_auth: bool,
    pub(super) retries: u32,
    pub(super) ack_timeout: Option<Duration>,
    pub(super) max_buffer: Option<usize>,
}

impl SocketConfig {
    /// The object that the server's middleware sees. A 2.x server gets its fields as the
    /// namespace's query, which the main namespace does not have. Default: none.
    pub fn auth(mut self, auth: Payload) -> Self {
        self.auth = Some(auth);
        self
    }

    /// Whether each attempt to join starts with a
    /// [`SocketEvent::Authenticate`](super::SocketEvent::Authenticate), which asks for that
    /// object. Default: `false`.
    pub fn ask_for_auth(mut self, ask: bool) -> Self {
        self.ask_for_auth = ask;
        self
    }

    /// How many times an event is sent again after an ack timeout or a lost connection. Above 0,
    /// events are sent one at a time and in order, each until the server acks it. The server must
    /// then ack every event, and may see one twice. Default: 0.
    pub fn retries(mut self, retries: u32) -> Self {
        self.retries = retries;
        self
    }

    /// How long to wait for an ack. Default: until the socket disconnects.
    pub fn ack_timeout(mut self, timeout: Duration) -> Self {
        self.ack_timeout = Some(timeout);
        self
    }

    /// The most bytes of events that may be buffered in each direction. Outgoing events wait for
    /// the socket to connect, or for their turn under [`retries`](Self::retries). Incoming ones
    /// wait if the server sends them before it accepts the socket. An empty buffer takes one event
    /// of any size.
    ///
    /// Default: 16 MiB, or the connection's `max_send_queue` if that is more. For incoming events
    /// it is at least `max_payload`.
    pub fn max_buffer(mut self, bytes: usize) -> Self {
        self.max_buffer = Some(bytes);
        self
    }
}
