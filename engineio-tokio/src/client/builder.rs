use std::io;

use engineio::Transport;
use engineio::client::{Config, ConnectError, ConnectErrorKind, UrlError};
use tokio::io::{AsyncRead, AsyncWrite};

use super::driver::TaskHandle;
use super::machine::EngineMachine;
use super::network::Network;
use super::socket::{Messages, Socket};
use crate::link::FrameLink;
use crate::random::os_random;

/// Makes a connection to a server. Engine.IO does not reconnect: that is Socket.IO's job.
///
/// ```no_run
/// use engineio_tokio::client::Client;
///
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let (socket, mut messages) = Client::builder("http://localhost:3000").connect().await?;
/// socket.send("hello")?;
/// while let Some(message) = messages.next().await {
///     println!("{message:?}");
/// }
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct Client;

impl Client {
    /// Starts with the default options, for the server at `url`.
    pub fn builder(url: impl AsRef<str>) -> Builder {
        Builder {
            config: Config::new(url.as_ref()),
            network: Network::default(),
        }
    }

    /// Starts with the default options, for a server at the other end of the byte stream that
    /// `connect` opens: a Unix socket or a pipe, say.
    pub fn over<F, S>(connect: impl FnOnce() -> F + Clone + Send + Sync + 'static) -> Builder
    where
        F: Future<Output = io::Result<S>> + Send + 'static,
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        Builder {
            config: Ok(Config::default().transports([Transport::STREAM])),
            network: Network::default().stream(Transport::STREAM, connect),
        }
    }

    /// Starts with the default options, for a server at the other end of a message transport of
    /// your own. `connect` opens the link. To upgrade to it from polling, use
    /// [`Network::link`].
    pub fn over_link<F, L, E>(
        transport: Transport,
        connect: impl FnOnce() -> F + Clone + Send + Sync + 'static,
    ) -> Builder
    where
        F: Future<Output = Result<L, E>> + Send + 'static,
        L: FrameLink,
        E: Into<Box<dyn std::error::Error + Send + Sync>> + 'static,
    {
        Builder {
            config: Ok(Config::default().transports([transport])),
            network: Network::default().link(transport, |_| connect()),
        }
    }
}

/// The options for a connection. Finish with [`connect`](Self::connect).
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    /// A bad URL is kept until `connect`, so that the builder's methods need not return errors.
    config: Result<Config, UrlError>,
    network: Network,
}

impl Builder {
    /// Changes the protocol's options.
    pub fn engine(mut self, change: impl FnOnce(Config) -> Config) -> Self {
        self.config = self.config.map(change);
        self
    }

    /// Changes how the server is reached: TLS, a proxy, the local address.
    pub fn network(mut self, change: impl FnOnce(Network) -> Network) -> Self {
        self.network = change(self.network);
        self
    }

    /// Connects, and waits for the handshake. An upgrade goes on in the background.
    ///
    /// Keep the socket even if you only listen: `let (_, messages)` drops it, and that closes the
    /// connection.
    pub async fn connect(self) -> Result<(Socket, Messages), ConnectError> {
        let config = self.config;
        let config = config.map_err(|error| ConnectError::new(ConnectErrorKind::Config, error))?;
        let client = engineio::client::Client::new(config.clone(), os_random());
        let driver = TaskHandle::spawn(EngineMachine::new(client), self.network, &config)?;
        Socket::connect(driver).await
    }
}
