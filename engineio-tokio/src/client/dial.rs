//! Opens the byte streams under HTTP: TCP, a proxy's tunnel, then TLS.

use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use engineio::client::{ConnectError, ConnectErrorKind as Kind};
use http::Uri;
use http::uri::Scheme;
use hyper_util::client::legacy::connect::{Connected, Connection, HttpConnector};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tower_service::Service;

use super::causes::{describe, find};
use super::network::Network;
use super::proxy::{self, Proxies};
use crate::BoxFuture;
use crate::link::Io;

/// An upper bound on one dial. `connect_timeout` cancels most dials sooner. But if a pooled
/// connection becomes free first, hyper lets the dial go on in the background, and nothing else
/// would end it.
const LONGEST_DIAL: Duration = Duration::from_secs(300);

/// The connector that hyper's client calls for each new connection.
#[derive(Clone)]
pub(super) struct HttpDialer(Arc<DialSettings>);

struct DialSettings {
    tcp: HttpConnector,
    proxies: Proxies,
    #[cfg(feature = "tls")]
    tls: super::tls::Connector,
}

impl HttpDialer {
    pub(super) fn new(network: &Network) -> Result<Self, ConnectError> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        // Packets are small and already batched, so Nagle's algorithm would only delay them.
        tcp.set_nodelay(true);
        tcp.set_local_address(network.local_address);
        Ok(Self(Arc::new(DialSettings {
            tcp,
            proxies: Proxies::new(network.proxy.as_ref())?,
            #[cfg(feature = "tls")]
            tls: super::tls::Connector::new(network.tls.clone()),
        })))
    }
}

impl DialSettings {
    async fn connect(&self, uri: Uri) -> Result<Box<dyn Io>, ConnectError> {
        let host = uri.host().unwrap_or_default();
        if uri.scheme() != Some(&Scheme::HTTPS) {
            return Ok(Box::new(self.reach(&uri, host, 80).await?));
        }
        #[cfg(feature = "tls")]
        return self.tls.wrap(host, self.reach(&uri, host, 443)).await;
        #[cfg(not(feature = "tls"))]
        Err(ConnectError::new(
            Kind::Config,
            "https and wss need the `tls` feature",
        ))
    }

    /// A TCP stream to the URL's server, through a tunnel if a proxy applies. `port` is the
    /// scheme's default.
    async fn reach(&self, uri: &Uri, host: &str, port: u16) -> Result<TcpStream, ConnectError> {
        let address = format!("{host}:{}", uri.port_u16().unwrap_or(port));
        let Some(proxy) = self.proxies.find(uri) else {
            return self.dial(&address).await;
        };
        let proxy_address = proxy.uri().authority().map_or("", |it| it.as_str());
        proxy::tunnel(&proxy, self.dial(proxy_address), &address).await
    }

    async fn dial(&self, address: &str) -> Result<TcpStream, ConnectError> {
        // `HttpConnector` takes a URI, but only opens TCP, whatever will run over it.
        let target = format!("http://{address}").parse();
        let target: Uri = target.map_err(|error| ConnectError::new(Kind::Config, error))?;
        let stream = self.tcp.clone().call(target).await.map_err(|error| {
            let kind = match find::<io::Error>(&error).map(io::Error::kind) {
                Some(io::ErrorKind::ConnectionRefused) => Kind::ConnectionRefused,
                _ => Kind::Transport,
            };
            ConnectError::new(kind, format!("{address}: {}", describe(&error)))
        });
        stream.map(TokioIo::into_inner)
    }
}

impl Service<Uri> for HttpDialer {
    type Response = TokioIo<Box<dyn Io>>;
    type Error = ConnectError;
    type Future = BoxFuture<Result<Self::Response, ConnectError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), ConnectError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let route = self.0.clone();
        Box::pin(async move {
            let stream = tokio::time::timeout(LONGEST_DIAL, route.connect(uri)).await;
            let late = |_| {
                ConnectError::new(
                    Kind::Timeout,
                    format!("connecting took more than {LONGEST_DIAL:?}"),
                )
            };
            stream.map_err(late)?.map(TokioIo::new)
        })
    }
}

impl Connection for Box<dyn Io> {
    fn connected(&self) -> Connected {
        Connected::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_dial_that_nobody_cancels_ends_by_itself() {
        let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", silent.local_addr().unwrap());
        let mut dialer = HttpDialer::new(&Network::default().proxy(&url)).unwrap();
        let dial = tokio::time::timeout(LONGEST_DIAL * 2, dialer.call(url.parse().unwrap()));
        let error = dial.await.expect("it never ended").err().unwrap();
        assert_eq!(error.kind(), Kind::Timeout);
    }
}
