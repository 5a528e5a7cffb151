//! Opens WebTransport sessions: QUIC, the HTTP/3 request, then one stream.

use std::error::Error;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use engineio::client::{ConnectError, ConnectErrorKind as Kind};
use engineio::{CloseReason, Frame, Input, Transport};
use http::{Request, StatusCode, header};
use tokio::task::JoinSet;
use url::Url;
use web_transport_quinn::proto::{self, ConnectRequest};
use web_transport_quinn::quinn::crypto::rustls::QuicClientConfig;
use web_transport_quinn::quinn::{ClientConfig, Connection, ConnectionError, Endpoint};
use web_transport_quinn::{
    ALPN, ClientError, ConnectError as RequestError, Session, SessionError, WebTransportError,
};

use super::network::{Network, OpenLink};
use super::proxy::Proxies;
use super::tls::Connector;
use super::tls_diagnosis::untrusted;
use crate::BoxFuture;
use crate::link::webtransport::{OwnedSession, SessionStream, transport_config};
use crate::link::{FramedLink, StreamLink};

/// How many of a host's addresses are tried.
const ADDRESSES: usize = 4;
/// QUIC's error codes for TLS alerts.
const TLS_ALERTS: std::ops::Range<u64> = 0x100..0x200;

struct WebTransportDialer {
    tls: Connector,
    local_address: Option<IpAddr>,
    proxies: Result<Proxies, ConnectError>,
}

impl Network {
    /// Registers the built-in WebTransport opener. It goes first in `links`, where the last entry
    /// of a name wins, so that one from the application replaces it.
    pub(super) fn with_webtransport(mut self) -> Self {
        let dialer = Arc::new(WebTransportDialer {
            tls: Connector::new(self.tls.clone()),
            local_address: self.local_address,
            proxies: Proxies::new(self.proxy.as_ref()),
        });
        let open: OpenLink = Arc::new(move |request, max_payload| {
            let dialer = dialer.clone();
            Box::pin(async move {
                let link = dialer.open(request, max_payload).await;
                Ok(Box::new(link.map_err(CloseReason::transport_error)?) as _)
            })
        });
        self.links.insert(0, (Transport::WEBTRANSPORT, open));
        self
    }
}

impl WebTransportDialer {
    async fn open(
        &self,
        request: Request<()>,
        max_payload: usize,
    ) -> Result<WebTransportClientLink, ConnectError> {
        let (mut head, ()) = request.into_parts();
        let (host, port) = (head.uri.host().unwrap_or_default(), head.uri.port_u16());
        let (port, path) = (port.unwrap_or(443), head.uri.path_and_query());
        let path = path.map_or("/", |path| path.as_str());
        // WebTransport always uses `https`, even if the server's URL is `http`, as in the official
        // client.
        let url = Url::parse(&format!("https://{host}:{port}{path}")).map_err(unusable)?;
        let proxies = self.proxies.as_ref().map_err(Clone::clone)?;
        let secure = url.as_str().parse().map_err(unusable)?;
        if proxies.find(&head.uri).or(proxies.find(&secure)).is_some() {
            // Going directly would bypass the proxy that the application asked for.
            return Err(unusable("WebTransport cannot pass through an HTTP proxy"));
        }
        let connection = self.connect(host, port).await?;

        // HTTP/3 carries the host as `:authority`, which comes from the URL.
        head.headers.remove(header::HOST);
        let request = ConnectRequest::new(url).with_headers(head.headers);
        let session = Session::connect(connection, request).await;
        let session = OwnedSession(session.map_err(diagnose_request)?);
        let stream = session.0.open_bi().await.map_err(failed)?;
        Ok(WebTransportClientLink {
            refusal: Some(Box::pin(refusal(session.0.clone()))),
            stream: StreamLink::new(SessionStream::new(session, stream), max_payload),
        })
    }

    /// Opens a QUIC connection to the first of the host's addresses that answers. They are tried at
    /// the same time, because an address where nothing listens only times out over UDP.
    async fn connect(&self, host: &str, port: u16) -> Result<Connection, ConnectError> {
        let (name, tls) = self.tls.prepare(host).await?;
        let mut tls = Arc::unwrap_or_clone(tls);
        tls.alpn_protocols = vec![ALPN.into()];
        let tls = QuicClientConfig::try_from(tls).map_err(unusable)?;
        let mut config = ClientConfig::new(Arc::new(tls));
        config.transport_config(transport_config());

        let addresses = tokio::net::lookup_host(format!("{host}:{port}")).await;
        let mut attempts = JoinSet::new();
        for address in addresses.map_err(failed)?.take(ADDRESSES) {
            let local = self.local_address.unwrap_or(match address {
                SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
                SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
            });
            let (config, name) = (config.clone(), name.clone());
            attempts.spawn(async move {
                let endpoint = Endpoint::client((local, 0).into()).map_err(failed)?;
                let connecting = endpoint.connect_with(config, address, &name.to_str());
                connecting.map_err(failed)?.await.map_err(diagnose_quic)
            });
        }
        let mut failure = failed(format!("{host} has no address"));
        while let Some(outcome) = attempts.join_next().await {
            match outcome.map_err(failed)? {
                Ok(connection) => return Ok(connection),
                Err(error) if error.kind() == Kind::Transport => failure = error,
                // The server answered, so no other address would do better.
                Err(error) => return Err(error),
            }
        }
        Err(failure)
    }
}

fn unusable(cause: impl Into<Box<dyn Error + Send + Sync>>) -> ConnectError {
    ConnectError::new(Kind::Config, cause)
}

fn failed(cause: impl Into<Box<dyn Error + Send + Sync>>) -> ConnectError {
    ConnectError::new(Kind::Transport, cause)
}

fn diagnose_quic(error: ConnectionError) -> ConnectError {
    let kind = match &error {
        ConnectionError::TransportError(own) if TLS_ALERTS.contains(&own.code.into()) => {
            // quinn keeps only the text of rustls's error.
            match own.reason.starts_with("invalid peer certificate") {
                true => return untrusted(error),
                false => Kind::Tls,
            }
        }
        ConnectionError::ConnectionClosed(peer) if TLS_ALERTS.contains(&peer.error_code.into()) => {
            Kind::Tls
        }
        _ => Kind::Transport,
    };
    ConnectError::new(kind, error)
}

fn diagnose_request(error: ClientError) -> ConnectError {
    let status = match error {
        ClientError::HttpError(
            RequestError::ErrorStatus(status)
            | RequestError::ProtoError(proto::ConnectError::WrongStatus(Some(status))),
        ) => status,
        error => return failed(error),
    };
    let kind = match status {
        StatusCode::NOT_FOUND => Kind::WrongPath,
        _ => Kind::Rejected,
    };
    ConnectError::new(kind, format!("the WebTransport request got {status}"))
}

/// The input to report for a session that ends before its first frame. If the server gave a reason
/// for closing it, that is its refusal of the handshake.
async fn refusal(session: Session) -> Input {
    session.closed().await;
    // web-transport-quinn reads the reason in a task of its own, which may not have run yet.
    tokio::task::yield_now().await;
    match session.close_reason() {
        Some(SessionError::WebTransportError(WebTransportError::Closed(_, reason)))
            if !reason.is_empty() =>
        {
            let error = ConnectError::new(Kind::Rejected, reason);
            Input::Failed(CloseReason::transport_error(error))
        }
        _ => Input::Closed,
    }
}

struct WebTransportClientLink {
    stream: StreamLink,
    /// Resolves to why the server closed the session. Dropped at the first frame: a later close is
    /// no refusal.
    refusal: Option<BoxFuture<Input>>,
}

impl FramedLink for WebTransportClientLink {
    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<Input> {
        match (ready!(self.stream.poll_input(cx)), &mut self.refusal) {
            (Input::Closed, Some(refusal)) => refusal.as_mut().poll(cx),
            (input, refusal) => {
                *refusal = None;
                Poll::Ready(input)
            }
        }
    }

    fn push(&mut self, frame: &Frame, compress: bool) {
        self.stream.push(frame, compress);
    }

    fn push_close(&mut self, _reason: &CloseReason) {}

    fn buffered(&self) -> usize {
        self.stream.buffered()
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream.poll_flush(cx)
    }

    fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream.poll_shutdown(cx)
    }
}
