//! Opens the byte streams under HTTP: TCP, a proxy's tunnel, then TLS.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use std::{env, io};

use engineio::client::{ConnectError, ConnectErrorKind as Kind};
use http::Uri;
use http::uri::Scheme;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::legacy::connect::{Connected, Connection, HttpConnector};
use hyper_util::client::proxy::matcher::Matcher;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tower_service::Service;

use super::causes::{describe, find};
use super::network::{Network, Proxy};
use crate::BoxFuture;
use crate::link::Io;

/// The connect timeout cancels most dials sooner. But one that loses a race with a pooled
/// connection is left running by hyper, where nothing else would end it.
const LONGEST_DIAL: Duration = Duration::from_secs(300);

#[derive(Clone)]
pub(super) struct HttpDialer(Arc<DialSettings>);

struct DialSettings {
    tcp: HttpConnector,
    proxies: Option<Matcher>,
    #[cfg(feature = "tls")]
    tls: super::tls::Connector,
}

impl HttpDialer {
    pub(super) fn new(network: &Network) -> Result<Self, ConnectError> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_local_address(network.local_address);
        Ok(Self(Arc::new(DialSettings {
            tcp,
            proxies: network.proxy.as_ref().map(proxies).transpose()?,
            #[cfg(feature = "tls")]
            tls: super::tls::Connector::new(network.tls.clone()),
        })))
    }
}

fn proxies(proxy: &Proxy) -> Result<Matcher, ConnectError> {
    match proxy {
        Proxy::Url(url) if is_readable(url) => Ok(Matcher::builder().all(url.clone()).build()),
        Proxy::Url(_) => Err(unusable_proxy()),
        Proxy::Environment => Ok(proxies_from_env()),
    }
}

/// The matcher ignores a URL that it cannot read, which would send the traffic directly.
fn is_readable(url: &str) -> bool {
    let matcher = Matcher::builder().all(url.to_owned()).build();
    matcher
        .intercept(&Uri::from_static("http://example.com"))
        .is_some()
}

fn proxies_from_env() -> Matcher {
    // Under CGI, a request's `Proxy` header becomes `HTTP_PROXY`.
    if env::var_os("REQUEST_METHOD").is_some() {
        return Matcher::builder().build();
    }
    let variable = |name: &str| {
        let value = env::var_os(name).or_else(|| env::var_os(name.to_lowercase()));
        value
            .unwrap_or_default()
            .to_string_lossy()
            .trim()
            .to_owned()
    };
    let url = |name| match variable(name) {
        url if url.is_empty() || is_readable(&url) => url,
        // Its scheme fails the dials that the variable applies to, and no others.
        _ => "socks5://unreadable.invalid".to_owned(),
    };
    Matcher::builder()
        .all(url("ALL_PROXY"))
        .http(url("HTTP_PROXY"))
        .https(url("HTTPS_PROXY"))
        .no(variable("NO_PROXY"))
        .build()
}

fn unusable_proxy() -> ConnectError {
    ConnectError::new(Kind::Config, "the proxy's URL must be http://host:port")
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

    async fn reach(&self, uri: &Uri, host: &str, port: u16) -> Result<TcpStream, ConnectError> {
        let address = format!("{host}:{}", uri.port_u16().unwrap_or(port));
        let target = format!("http://{address}").parse();
        let target: Uri = target.map_err(|error| ConnectError::new(Kind::Config, error))?;
        let Some(proxy) = self.proxies.as_ref().and_then(|all| all.intercept(uri)) else {
            let stream = self.tcp.clone().call(target).await.map_err(|error| {
                let kind = match find::<io::Error>(&error).map(io::Error::kind) {
                    Some(io::ErrorKind::ConnectionRefused) => Kind::ConnectionRefused,
                    _ => Kind::Transport,
                };
                ConnectError::new(kind, format!("{address}: {}", describe(&error)))
            });
            return stream.map(TokioIo::into_inner);
        };
        if proxy.uri().scheme() != Some(&Scheme::HTTP) {
            return Err(unusable_proxy());
        }
        let mut tunnel = Tunnel::new(proxy.uri().clone(), self.tcp.clone());
        if let Some(credentials) = proxy.basic_auth() {
            tunnel = tunnel.with_auth(credentials.clone());
        }
        let stream = tunnel.call(target).await.map(TokioIo::into_inner);
        stream.map_err(|error| ConnectError::new(Kind::Proxy, describe(&error)))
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
