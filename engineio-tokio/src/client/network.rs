use std::error::Error;
use std::net::IpAddr;
use std::sync::Arc;
use std::{fmt, io};

use engineio::{CloseReason, Transport};
use tokio::io::{AsyncRead, AsyncWrite};

#[cfg(feature = "tls")]
use super::tls::Tls;
use crate::BoxFuture;
use crate::link::{FrameLink, FramedLink, MessageLink, StreamLink};

/// Opens a link for one transport. Its arguments are the request that says where to, and the most
/// bytes that a frame may have.
pub(super) type OpenLink = Arc<
    dyn Fn(http::Request<()>, usize) -> BoxFuture<Result<Box<dyn FramedLink>, CloseReason>>
        + Send
        + Sync,
>;

/// How a client reaches its server. By default it connects directly, and trusts the system's
/// roots for `https` and `wss`.
///
/// ```
/// use engineio_tokio::client::Client;
///
/// let builder = Client::builder("https://example.com")
///     .network(|network| network.proxy("http://proxy.example:3128"));
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Network {
    #[cfg(feature = "tls")]
    pub(super) tls: Tls,
    pub(super) proxy: Option<Proxy>,
    pub(super) local_address: Option<IpAddr>,
    /// How to open each transport other than the built-in WebSocket. The last entry of a name wins.
    pub(super) links: Vec<(Transport, OpenLink)>,
}

#[derive(Clone)]
pub(super) enum Proxy {
    Url(String),
    Environment,
}

impl Network {
    /// The TLS options: which servers to trust, and the client's own certificate.
    #[cfg(feature = "tls")]
    pub fn tls(mut self, tls: impl Into<Tls>) -> Self {
        self.tls = tls.into();
        self
    }

    /// Tunnels every connection through an HTTP proxy, with `CONNECT`. The URL may hold a user
    /// name and a password: `http://user:password@host:3128`.
    pub fn proxy(mut self, url: impl Into<String>) -> Self {
        self.proxy = Some(Proxy::Url(url.into()));
        self
    }

    /// Takes the proxy from `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy`, as curl does.
    /// Where one is empty or unset, its name in upper case counts, except `HTTP_PROXY` under CGI.
    /// A URL that cannot be used fails the connections that it applies to.
    pub fn proxy_from_env(mut self) -> Self {
        self.proxy = Some(Proxy::Environment);
        self
    }

    /// The local address to connect from.
    pub fn local_address(mut self, address: IpAddr) -> Self {
        self.local_address = Some(address);
        self
    }

    /// Carries `transport` over the byte streams that `connect` opens, one for each connection,
    /// with a length before each frame. The transport must also be among the configured ones.
    pub fn stream<F, S>(
        self,
        transport: Transport,
        connect: impl FnOnce() -> F + Clone + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = io::Result<S>> + Send + 'static,
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let wrap = |stream, max_payload| Box::new(StreamLink::new(stream, max_payload)) as _;
        self.opener(transport, |_| connect(), wrap)
    }

    /// Carries `transport` over the links that `connect` opens, one for each connection or upgrade.
    /// It is given the URL and the headers that a WebSocket would be opened with. The transport
    /// must also be among the configured ones.
    pub fn link<F, L, E>(
        self,
        transport: Transport,
        connect: impl FnOnce(http::Request<()>) -> F + Clone + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<L, E>> + Send + 'static,
        L: FrameLink,
        E: Into<Box<dyn Error + Send + Sync>> + 'static,
    {
        self.opener(transport, connect, |link, _| {
            Box::new(MessageLink::new(link))
        })
    }

    /// Registers `connect` as the way to open `transport`. `wrap` turns what it opens into a link.
    fn opener<F, T: 'static, E>(
        mut self,
        transport: Transport,
        connect: impl FnOnce(http::Request<()>) -> F + Clone + Send + Sync + 'static,
        wrap: fn(T, usize) -> Box<dyn FramedLink>,
    ) -> Self
    where
        F: Future<Output = Result<T, E>> + Send + 'static,
        E: Into<Box<dyn Error + Send + Sync>> + 'static,
    {
        let connect = Arc::new(connect);
        let open: OpenLink = Arc::new(move |request, max_payload| {
            let connect = connect.clone();
            Box::pin(async move {
                // `connect` is the application's code. A panic in it fails this link, not the
                // client's task.
                let opened = crate::unwind::contain(|| (*connect).clone()(request)).await;
                let opened = opened.map_err(CloseReason::transport_error)?;
                Ok(wrap(
                    opened.map_err(CloseReason::transport_error)?,
                    max_payload,
                ))
            })
        });
        self.links.push((transport, open));
        self
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A proxy's URL may hold a password.
        f.debug_struct("Network")
            .field("local_address", &self.local_address)
            .finish_non_exhaustive()
    }
}
