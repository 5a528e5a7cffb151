use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use socketio::Namespace;
use socketio::client::{Attempt, Config, ConnectError};
use socketio::engineio::client as engine;
use socketio::parser::{Codec, Limits};

use super::handle::{Client, SocketBuilder, bad_option};
use super::machine::ManagerMachine;
use super::options::{self, SocketOptions, ValueProvider, socket_setters};
use super::runtime::{MaybeSend, MaybeSync, Network, TaskHandle, os_random};
use super::socket::Socket;
use super::streams::Events;

/// Sets up a [`Client`] and its first socket. The defaults are upstream's.
///
/// ```no_run
#[doc = concat!("use ", env!("CARGO_CRATE_NAME"), "::{Client, Transport};")]
/// use std::collections::HashMap;
/// use std::time::Duration;
///
/// # async fn fresh_token() -> std::io::Result<String> { Ok(String::new()) }
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let (socket, events) = Client::builder("https://example.com/orders")
///     .engine(|engine| engine.path("/live").transports([Transport::WEBSOCKET]))
///     .auth_with(async || Ok(HashMap::from([("token", fresh_token().await?)])))
///     .retries(3)
///     .ack_timeout(Duration::from_secs(10))
///     .connect()
///     .await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
pub struct Builder {
    config: Result<Config, ConnectError>,
    namespace: Option<String>,
    network: Network,
    prepare: Option<ValueProvider<Attempt>>,
    socket: SocketOptions,
}

macro_rules! config_setters {
    ($($(#[$doc:meta])* $name:ident($value:ident: $type:ty);)*) => {$(
        $(#[$doc])*
        pub fn $name(self, $value: $type) -> Self {
            self.configure(|config| config.$name($value))
        }
    )*};
}

impl Builder {
    pub(super) fn new(config: Result<Config, ConnectError>) -> Self {
        Self {
            config,
            namespace: None,
            network: Network::default(),
            prepare: None,
            socket: SocketOptions::default(),
        }
    }

    fn configure(mut self, change: impl FnOnce(Config) -> Config) -> Self {
        self.config = self.config.map(change);
        self
    }

    /// The first socket's namespace, in place of the URL's path.
    pub fn namespace(mut self, name: impl Into<String>) -> Self {
        self.namespace = Some(name.into());
        self
    }

    /// Changes the options of the connection underneath: path, transports, query, headers,
    /// timeouts and more.
    pub fn engine(self, change: impl FnOnce(engine::Config) -> engine::Config) -> Self {
        self.configure(|config| config.engine(change))
    }

    /// Changes how the server is reached: see [`Network`].
    pub fn network(mut self, change: impl FnOnce(Network) -> Network) -> Self {
        self.network = change(self.network);
        self
    }

    /// Computes a query and headers anew for each attempt to connect. An error fails the attempt.
    ///
    /// ```
    /// # use socketio_tokio::{Client, client::Attempt};
    /// # struct Issuer;
    /// # impl Issuer { async fn ticket(&self) -> std::io::Result<String> { Ok(String::new()) } }
    /// let issuer = std::sync::Arc::new(Issuer);
    /// let builder = Client::builder("http://localhost:3000")
    ///     .before_attempt(async move || Ok(Attempt::default().query("ticket", issuer.ticket().await?)));
    /// ```
    pub fn before_attempt<F>(
        mut self,
        compute: impl FnOnce() -> F + Clone + MaybeSend + MaybeSync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Attempt, Box<dyn Error + Send + Sync>>> + MaybeSend + 'static,
    {
        self.prepare = Some(options::source(compute, Ok));
        self.configure(|config| config.prepare_attempts(true))
    }

    config_setters! {
        /// Whether to connect again when the connection fails or is lost. Default: `true`.
        reconnection(enabled: bool);
        /// How many attempts in a row may fail before the client gives up. Default: no limit.
        reconnection_attempts(attempts: u32);
        /// The wait before the first attempt, which doubles for each one after. Default: 1 s.
        reconnection_delay(delay: Duration);
        /// The longest wait between attempts. Default: 5 s.
        reconnection_delay_max(delay: Duration);
        /// How far each wait may stray either way, as a share of it. As upstream has it, a factor
        /// outside 0 to 1 counts as 0. Default: 0.5.
        randomization_factor(factor: f64);
        /// The wire format, which must be the server's. Default: JSON.
        codec(codec: impl Codec);
        /// The bounds on one incoming packet.
        packet_limits(limits: Limits);
        /// The most events that may wait for their acks. Default: 100,000.
        max_pending_acks(count: usize);
        /// How long a disconnect stays behind the events before it. A Node.js server drops events
        /// that it reads together with a disconnect. Default: 50 ms.
        disconnect_delay(delay: Duration);
    }

    socket_setters!();

    /// Connects, and waits until the namespace accepts the socket. On an error, nothing is left
    /// running. An upgrade goes on in the background.
    ///
    /// Keep the socket even if you only listen: `let (_, events)` drops it, which disconnects.
    pub async fn connect(self) -> Result<(Socket, Events), ConnectError> {
        self.start()?.connect().await
    }

    /// Makes the client and its socket, which waits for [`Socket::connect`]. It fails only if an
    /// option cannot be used.
    ///
    /// # Panics
    ///
    /// In `socketio-tokio`, outside a Tokio runtime.
    pub fn build(self) -> Result<(Socket, Events), ConnectError> {
        self.start()?.build()
    }

    fn start(self) -> Result<SocketBuilder, ConnectError> {
        let config = self.config?;
        let namespace = match &self.namespace {
            Some(name) => Namespace::with_slash(name).map_err(bad_option),
            None => Ok(config.get_namespace().clone()),
        };
        let client = socketio::client::Client::new(config.clone(), os_random());
        let manager = ManagerMachine::new(client, self.prepare);
        let driver = TaskHandle::spawn(manager, self.network, config.get_engine())?;
        Ok(SocketBuilder {
            client: Client(Arc::new(driver)),
            namespace,
            socket: self.socket,
        })
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The options may hold credentials.
        f.debug_struct("Builder").finish_non_exhaustive()
    }
}
