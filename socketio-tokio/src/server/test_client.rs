//! A real client, joined to the server in memory.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use engineio_tokio::__private::server::serve_stream_as;
use engineio_tokio::client::{ConnectError as EngineError, ConnectErrorKind};
use engineio_tokio::server::{Peer, RequestInfo};
use serde::Serialize;
use socketio::parser::{Codec, Decode, EncodeError, Encoded, Limits, Packet, Revision};
use tokio::io::DuplexStream;

use super::handle::Server;
use crate::client::{self, Client, ConnectError, Events};

/// The bytes that may be on their way in each direction.
const PIPE_CAPACITY: usize = 64 << 10;

/// Sets up a client for a test of your handlers: see [`Server::test_client`].
#[must_use]
pub struct TestClient {
    server: Server,
    request: http::request::Builder,
    peer: Peer,
    client: client::Builder,
}

impl Server {
    /// A client that reaches this server in memory, with its codec and its ack format. It needs no
    /// port, and works under Tokio's paused clock. It needs the `client` feature.
    ///
    /// ```
    /// use socketio_tokio::{Server, Socket};
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let io = Server::builder().build();
    /// io.namespace("/").on("sum", async |_: Socket, a: i64, b: i64| a + b);
    ///
    /// let (client, _events) = io.test_client().connect().await?;
    /// assert_eq!(client.emit_with_ack::<i64>("sum", (1, 2)).await?, 3);
    /// # Ok(()) }
    /// ```
    pub fn test_client(&self) -> TestClient {
        let client = Client::builder("http://localhost").codec(SharedCodec(self.codec()));
        TestClient {
            server: self.clone(),
            request: http::Request::builder(),
            peer: Peer::default(),
            client: client.ack_format(self.shared().options().ack_format),
        }
    }

    pub(super) fn codec(&self) -> Arc<dyn Codec> {
        self.shared()
            .with(|state| state.hub.config().get_codec().clone())
    }

    /// Opens an in-memory connection to the server, and gives the client's end. The server treats
    /// it as opened by the request `head` from `peer`.
    pub(super) fn open_pipe(&self, head: &http::request::Parts, peer: Peer) -> DuplexStream {
        let request = (self.shared())
            .with(|state| RequestInfo::of_client(state.hub.config().get_engine(), head, peer));
        let ((near, far), engine) = (tokio::io::duplex(PIPE_CAPACITY), self.engine().clone());
        tokio::spawn(async move { serve_stream_as(&engine, far, request).await });
        near
    }
}

impl TestClient {
    /// The namespace to join. Default: `/`.
    pub fn namespace(self, name: &str) -> Self {
        self.client(|client| client.namespace(name))
    }

    /// The object that middleware finds in the handshake's `auth`.
    pub fn auth(self, auth: &(impl Serialize + ?Sized)) -> Self {
        self.client(|client| client.auth(auth))
    }

    /// Adds a header to the handshake's request.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.request = self.request.header(name, value);
        self
    }

    /// The path and query of that request, such as `/socket.io/?room=7`.
    pub fn url(mut self, url: &str) -> Self {
        self.request = self.request.uri(url);
        self
    }

    /// Adds an extension to that request, as an HTTP layer would.
    pub fn extension(mut self, value: impl Clone + Send + Sync + 'static) -> Self {
        self.request = self.request.extension(value);
        self
    }

    /// The address that it comes from. Default: none.
    pub fn address(mut self, address: SocketAddr) -> Self {
        self.peer = Peer::new(address);
        self
    }

    /// Changes the client's other options, such as its ack timeout.
    pub fn client(mut self, change: impl FnOnce(client::Builder) -> client::Builder) -> Self {
        self.client = change(self.client);
        self
    }

    /// Connects, and waits until the namespace accepts the socket. Keep the socket: dropping it
    /// disconnects.
    pub async fn connect(self) -> Result<(client::Socket, Events), ConnectError> {
        let request = self.request.body(());
        let request = request.map_err(|error| EngineError::new(ConnectErrorKind::Config, error))?;
        let (server, head, peer) = (self.server, request.into_parts().0, self.peer);
        let open = async move || Ok(server.open_pipe(&head, peer));
        let client = self
            .client
            .engine(|engine| engine.transports([crate::Transport::STREAM]));
        client
            .network(|network| network.stream(crate::Transport::STREAM, open))
            .connect()
            .await
    }
}

impl fmt::Debug for TestClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TestClient").finish_non_exhaustive()
    }
}

/// The server's own codec, for the client.
#[derive(Debug)]
struct SharedCodec(Arc<dyn Codec>);

impl Codec for SharedCodec {
    fn encode(
        &self,
        packet: Packet,
        revision: Revision,
        prefix: &[u8],
    ) -> Result<Encoded, EncodeError> {
        self.0.encode(packet, revision, prefix)
    }

    fn decoder(&self, revision: Revision, limits: Limits) -> Box<dyn Decode> {
        self.0.decoder(revision, limits)
    }
}
