use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use engineio::server::{Config, Peer, Refusal, RequestInfo, Traffic};
use engineio::{CloseReason, Transport};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, ToSocketAddrs};
use tower_layer::Layer as _;

use super::connection::EngineConnection;
use super::service::{Layer, NotFound, Service};
use super::shared::SharedServer;
use super::stats::Stats;
use super::{listen, stream};
use crate::link::{FrameLink, MessageLink, StreamLink};

/// How long handlers get, after a shutdown's grace, to see that their connections were cut.
const HANDLER_GRACE: Duration = Duration::from_secs(1);

/// An Engine.IO server. Clones share it.
///
/// ```
/// use engineio_tokio::client::Client;
/// use engineio_tokio::server::{Messages, Server, Socket};
/// use tokio::net::TcpListener;
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let server = Server::builder().build(async |socket: Socket, mut messages: Messages| {
///     while let Some(message) = messages.next().await {
///         let _ = socket.send_wait(message).await;
///     }
/// });
/// let listener = TcpListener::bind("127.0.0.1:0").await?;
/// let url = format!("http://{}", listener.local_addr()?);
/// tokio::spawn(async move { server.serve(listener).await });
///
/// let (socket, mut messages) = Client::builder(url).connect().await?;
/// socket.send("hello")?;
/// assert_eq!(messages.next().await, Some("hello".into()));
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Server(pub(super) Arc<SharedServer>);

impl Server {
    /// A tower layer that answers the requests under the server's path. In axum, add it last:
    /// it works through the fallback, which a later `merge`, `nest` or `fallback` replaces.
    pub fn layer(&self) -> Layer {
        Layer(self.0.clone())
    }

    /// A tower and hyper service that answers all other requests with 404.
    pub fn service(&self) -> Service {
        self.layer().layer(NotFound)
    }

    /// Serves HTTP at `address`, until a [`shutdown`](Self::shutdown) has finished.
    pub async fn listen(&self, address: impl ToSocketAddrs) -> io::Result<()> {
        self.serve(TcpListener::bind(address).await?).await
    }

    /// Like [`listen`](Self::listen), on a socket that is already bound.
    pub async fn serve(&self, listener: TcpListener) -> io::Result<()> {
        listen::serve(&self.0, listener).await
    }

    /// Serves one client on any byte stream, such as a Unix socket or a pipe, with the framing of
    /// WebTransport. Returns once the client is admitted; the connection runs on in its own task.
    pub async fn serve_stream(
        &self,
        io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        peer: Peer,
    ) -> Result<(), Refusal> {
        self.serve_stream_as(io, peer.into()).await
    }

    /// Serves one client on a message transport of your own. Returns once the client is admitted;
    /// the connection runs on in its own task.
    ///
    /// `request` is a [`Peer`], or the [`RequestInfo`] of the HTTP request that opened the link.
    ///
    /// A polling session can upgrade to the link if `transport` is among the configured ones. The
    /// client names the session in its first frame if the transport [has a
    /// greeting](Transport::has_greeting), and otherwise as `sid` in the query of `request`.
    pub async fn serve_link(
        &self,
        link: impl FrameLink,
        transport: Transport,
        request: impl Into<RequestInfo>,
    ) -> Result<(), Refusal> {
        let link = Box::new(MessageLink::new(link));
        stream::serve(&self.0, link, transport, request.into()).await
    }

    /// Like [`serve_stream`](Self::serve_stream), as though `request` had opened the stream.
    pub(crate) async fn serve_stream_as(
        &self,
        io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        request: RequestInfo,
    ) -> Result<(), Refusal> {
        let link = Box::new(StreamLink::new(io, self.0.config.get_max_payload()));
        stream::serve(&self.0, link, Transport::STREAM, request).await
    }

    /// Refuses new handshakes, gives each connection `grace` to write what it has queued, and
    /// cuts those that remain.
    ///
    /// Returns when every connection and its handler has ended, or a second after `grace`: a
    /// handler that runs longer is left running. Keep serving HTTP until then, because polling
    /// clients have to come and fetch their queues.
    ///
    /// Once begun, the shutdown goes on even if this future is dropped. To shut down from a
    /// handler, spawn this: a handler that awaits it waits for itself, until the time is up.
    pub async fn shutdown(&self, grace: Duration) {
        // First, so that no session can open after the list of connections has been taken.
        self.0.registry.write().shutdown();
        let now = self.0.clock.now();
        for connection in self.connections() {
            connection.update(|state| {
                state
                    .session
                    .close_within(now, CloseReason::ServerShuttingDown, grace);
            });
        }
        self.0.tasks.close();
        let (shared, longest) = (self.0.clone(), grace.saturating_add(HANDLER_GRACE));
        let finish = async move {
            let _ = tokio::time::timeout(longest, shared.tasks.wait()).await;
            shared.stopped.cancel();
        };
        // In a task of its own, so that `stopped` is cancelled even if the caller stops waiting.
        let _ = tokio::spawn(finish).await;
    }

    /// The options.
    pub fn config(&self) -> &Config {
        &self.0.config
    }

    /// How many connections are open.
    pub fn client_count(&self) -> usize {
        self.0.registry.read().handles().len()
    }

    /// The counters. This visits every connection, so call it every few seconds at most.
    pub fn stats(&self) -> Stats {
        let (mut connections, mut queued_bytes) = (BTreeMap::new(), 0);
        let mut traffic = Traffic::default();
        for connection in self.connections() {
            let session = &mut connection.state.lock().session;
            *connections.entry(session.transport().name()).or_default() += 1;
            queued_bytes += session.queued_bytes();
            // The counts are taken out of the session, not copied. `report_close` takes them too,
            // so a connection that closes meanwhile is still counted only once.
            traffic += session.take_traffic();
        }
        let mut totals = self.0.totals.lock();
        totals.traffic += traffic;
        Stats {
            connections,
            queued_bytes,
            tasks: self.0.tasks.len() + self.0.http_tasks.len(),
            ..totals.clone()
        }
    }

    /// Waits until a [`shutdown`](Self::shutdown) has finished.
    pub async fn stopped(&self) {
        self.0.stopped.cancelled().await;
    }

    /// A copy of the list, so that the registry is not locked while each connection is visited.
    fn connections(&self) -> Vec<Arc<EngineConnection>> {
        self.0.registry.read().handles().cloned().collect()
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server")
            .field("config", &self.0.config)
            .finish_non_exhaustive()
    }
}
