//! The WebTransport server. It accepts a QUIC connection, its HTTP/3 CONNECT request and its first
//! bidirectional stream, with a timeout on every wait. `stream::serve` then reads the greeting
//! on that stream, and opens or upgrades a session.

mod link;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use engineio::Transport;
use engineio::server::{Peer, Refusal, RefusalKind, RequestInfo, Route};
use http::{Method, StatusCode, Uri, header};
use tokio::net::UdpSocket;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use web_transport_quinn::quinn::crypto::rustls::QuicServerConfig;
use web_transport_quinn::quinn::{self, Endpoint, Incoming, TokioRuntime, rustls};
use web_transport_quinn::{ALPN, Request};

use self::link::WebTransportServerLink;
use super::handle::Server;
use super::stream;
use crate::link::webtransport::{OwnedSession, transport_config};

/// How many connections may be between their first packet and their admission.
const MAX_HANDSHAKES: usize = 1024;
/// How long a rejection, or the last closes of a shutdown, get to reach their clients.
const LAST_PACKETS: Duration = Duration::from_secs(1);

impl Server {
    /// Serves WebTransport on a UDP socket, until a [`shutdown`](Self::shutdown) has finished. It
    /// needs the `webtransport` feature.
    ///
    /// Clients can connect over WebTransport directly, with no further set-up. To offer it as an
    /// upgrade too, add [`Transport::WEBTRANSPORT`] to the configured transports, and use the port
    /// that serves HTTP.
    ///
    /// At most 1,024 handshakes run at once, and each step of one has the handshake timeout. This
    /// fails at once if `tls` does not allow TLS 1.3.
    ///
    /// ```no_run
    /// use engineio_tokio::server::{Server, rustls};
    /// use tokio::net::UdpSocket;
    ///
    /// # async fn run(server: Server, tls: rustls::ServerConfig) -> std::io::Result<()> {
    /// server.serve_webtransport(UdpSocket::bind("127.0.0.1:3000").await?, tls).await
    /// # }
    /// ```
    pub async fn serve_webtransport(
        &self,
        socket: UdpSocket,
        tls: rustls::ServerConfig,
    ) -> io::Result<()> {
        let (endpoint, stopped) = (endpoint(socket, tls)?, &self.0.stopped);
        let places = Arc::new(Semaphore::new(MAX_HANDSHAKES));
        while let Some(Some(incoming)) = stopped.run_until_cancelled(endpoint.accept()).await {
            // Once half of the places are taken, a client must prove its address with a QUIC Retry,
            // so that packets with forged addresses cannot take the rest.
            if places.available_permits() < MAX_HANDSHAKES / 2
                && !incoming.remote_address_validated()
            {
                let _ = incoming.retry();
                continue;
            }
            let Ok(place) = places.clone().try_acquire_owned() else {
                incoming.refuse();
                continue;
            };
            let server = self.clone();
            self.0.http_tasks.spawn(async move {
                let handshake = server.handshake_webtransport(incoming);
                server.0.stopped.run_until_cancelled(handshake).await;
                drop(place);
            });
        }
        // Refuse new connections, and give the last closes time to reach their clients.
        endpoint.set_server_config(None);
        let _ = timeout(LAST_PACKETS, endpoint.wait_idle()).await;
        endpoint.close(0u8.into(), b"");
        Ok(())
    }

    /// Returns once the session is admitted; the connection runs on in its own task.
    async fn accept_webtransport(&self, request: Request) -> Result<(), Refusal> {
        let (shared, peer) = (&self.0, Peer::new(request.conn().remote_address()));
        let (mut head, ()) = http::Request::new(()).into_parts();
        head.method = Method::CONNECT;
        head.uri = request.url.as_str().parse::<Uri>().unwrap_or_default();
        head.headers = request.headers.clone();
        // HTTP/3 has `:authority` in place of `Host`, which applications expect to find.
        if let Ok(host) = request.url.authority().try_into() {
            head.headers.insert(header::HOST, host);
        }
        let info = RequestInfo::of_client(&shared.config, &head, peer.secure(true));

        // The checks that need no greeting, above all of the origin, come first, while the request
        // can still be refused with an HTTP status.
        let (channel, transport) = (shared.next_channel(), Transport::WEBTRANSPORT);
        if let Route::Answer(answer) =
            Route::of_link(&shared.config, channel, transport, &info, None)
            && let Some(refusal) = answer.refusal()
        {
            shared.report_refusal(|| Arc::new(info), refusal);
            reject(request, StatusCode::FORBIDDEN).await;
            return Err(refusal.clone());
        }

        let open = async {
            let session = OwnedSession(request.ok().await.ok()?);
            let stream = session.0.accept_bi().await.ok()?;
            let max_payload = shared.config.get_max_payload();
            // A browser always sends `Origin`.
            let is_browser = head.headers.contains_key(header::ORIGIN);
            Some(WebTransportServerLink::new(
                session,
                stream,
                max_payload,
                is_browser,
            ))
        };
        let refusal = match shared.handshake_step(open).await {
            Ok(Some(link)) => return stream::serve(shared, Box::new(link), transport, info).await,
            Ok(None) => RefusalKind::BadRequest.into(),
            Err(refusal) => refusal,
        };
        shared.report_refusal(|| Arc::new(info), &refusal);
        Err(refusal)
    }

    async fn handshake_webtransport(&self, incoming: Incoming) {
        let config = &self.0.config;
        let request = async { Request::accept(incoming.await?).await };
        match self.0.handshake_step(request).await {
            Ok(Ok(request)) if config.strip_path(request.url.path()).is_some() => {
                // `accept_webtransport` has already reported any refusal.
                let _ = self.accept_webtransport(request).await;
            }
            Ok(Ok(request)) => reject(request, StatusCode::NOT_FOUND).await,
            Ok(Err(error)) => tracing::debug!(%error, "a WebTransport handshake failed"),
            Err(refusal) => tracing::debug!(%refusal, "a WebTransport handshake was given up"),
        }
    }
}

/// Refuses a CONNECT request. The connection is kept until the client closes it, for up to
/// `LAST_PACKETS`, since dropping it at once could discard the response.
async fn reject(request: Request, status: StatusCode) {
    let connection = request.conn().clone();
    let answer = async {
        let _ = request.reject(status).await;
        connection.closed().await
    };
    let _ = timeout(LAST_PACKETS, answer).await;
}

fn endpoint(socket: UdpSocket, mut tls: rustls::ServerConfig) -> io::Result<Endpoint> {
    tls.alpn_protocols = vec![ALPN.into()];
    // No 0-RTT data: it could be replayed, and quinn panics on any limit but 0 and `u32::MAX`,
    // which a configuration that is shared with TCP may have.
    tls.max_early_data_size = 0;
    let tls = QuicServerConfig::try_from(tls);
    let tls = tls.map_err(|error| io::Error::new(io::ErrorKind::InvalidInput, error))?;
    let mut config = quinn::ServerConfig::with_crypto(Arc::new(tls));
    config.transport_config(transport_config());
    let (socket, runtime) = (socket.into_std()?, Arc::new(TokioRuntime));
    Endpoint::new(Default::default(), Some(config), socket, runtime)
}
