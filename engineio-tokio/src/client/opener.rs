//! Starts the channels that a state machine asks for.

use std::error::Error;
use std::time::Duration;

use bytes::Bytes;
use engineio::client::{Config, ConnectError, ConnectErrorKind};
use engineio::{CloseReason, Transport};
use http::uri::Scheme;
use http::{HeaderMap, Request, Response, StatusCode, Uri};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioTimer};

use super::causes;
use super::dial::HttpDialer;
use super::network::{Network, OpenLink};
use crate::BoxFuture;
use crate::link::{FramedLink, WebSocketOffer, WebSocketOptions};

/// How long an idle HTTP connection stays in the pool. Node.js closes one after 5 s, and a request
/// sent just as it closes would be lost, so the client drops it first.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);

type HttpClient = Client<HttpDialer, Full<Bytes>>;
pub(super) type StartingChannel = BoxFuture<Result<StartedChannel, CloseReason>>;

/// A channel that has got as far as a response, or an open link.
pub(super) struct StartedChannel {
    /// The response's status and headers. `None` for a link that was not opened over HTTP.
    pub(super) head: Option<(StatusCode, HeaderMap)>,
    pub(super) rest: InputSource,
}

/// Where the rest of a channel's input comes from.
pub(super) enum InputSource {
    Body(Incoming),
    Link(Box<dyn FramedLink>),
}

pub(super) struct ChannelOpener {
    polling: HttpClient,
    /// The client for WebSocket handshakes. It has no pool, because some load balancers upgrade
    /// only a new connection.
    upgrades: HttpClient,
    websocket: WebSocketOptions,
    links: Vec<(Transport, OpenLink)>,
    max_payload: usize,
}

impl ChannelOpener {
    pub(super) fn new(network: Network, config: &Config) -> Result<Self, ConnectError> {
        let (dialer, max_payload) = (HttpDialer::new(&network)?, config.get_max_payload());
        #[cfg(all(feature = "tls", feature = "webtransport"))]
        let network = network.with_webtransport();
        let mut builder = Client::builder(TokioExecutor::new());
        builder
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIMEOUT);
        let websocket = WebSocketOptions::new(max_payload, config.get_per_message_deflate());
        Ok(Self {
            polling: builder.build(dialer.clone()),
            upgrades: builder.pool_max_idle_per_host(0).build(dialer),
            websocket,
            links: network.links,
            max_payload,
        })
    }

    pub(super) fn request(&self, request: Request<Bytes>) -> StartingChannel {
        let response = self.polling.request(request.map(Full::new));
        Box::pin(async { response.await.map(with_body).map_err(failure) })
    }

    pub(super) fn open(&self, transport: Transport, request: Request<()>) -> StartingChannel {
        let is = |other: Transport| other.name() == transport.name();
        // The application's openers are tried first, so that one can replace WebSocket too.
        if let Some((_, open)) = self.links.iter().rfind(|(other, _)| is(*other)) {
            let link = open(request, self.max_payload);
            return Box::pin(async {
                let (head, rest) = (None, InputSource::Link(link.await?));
                Ok(StartedChannel { head, rest })
            });
        }
        if is(Transport::WEBSOCKET) {
            let (http, options) = (self.upgrades.clone(), self.websocket.clone());
            return Box::pin(websocket(http, options, request));
        }
        let cause = format!("the client's `Network` has no way to open the transport {transport}");
        let error = ConnectError::new(ConnectErrorKind::Config, cause);
        Box::pin(std::future::ready(Err(CloseReason::transport_error(error))))
    }
}

async fn websocket(
    http: HttpClient,
    options: WebSocketOptions,
    mut request: Request<()>,
) -> Result<StartedChannel, CloseReason> {
    // The core asks for `ws` or `wss`, and the dialer knows only `http` and `https`.
    let mut uri = request.uri().clone().into_parts();
    let is_secure = request.uri().scheme_str() == Some("wss");
    uri.scheme = Some(if is_secure {
        Scheme::HTTPS
    } else {
        Scheme::HTTP
    });
    *request.uri_mut() = Uri::from_parts(uri).map_err(failure)?;
    let offer = WebSocketOffer::new(request.headers_mut(), options);

    let response = http.request(request.map(|()| Full::default()));
    let mut response = response.await.map_err(failure)?;
    if response.status() != StatusCode::SWITCHING_PROTOCOLS {
        // The core reads the refusal's body, to say why it was refused.
        return Ok(with_body(response));
    }
    let terms = offer
        .check(response.headers())
        .map_err(CloseReason::transport_error)?;
    let upgraded = hyper::upgrade::on(&mut response).await.map_err(failure)?;
    Ok(StartedChannel {
        rest: InputSource::Link(terms.open_upgraded(upgraded)),
        head: Some((response.status(), response.into_parts().0.headers)),
    })
}

fn with_body(response: Response<Incoming>) -> StartedChannel {
    let (head, body) = response.into_parts();
    StartedChannel {
        head: Some((head.status, head.headers)),
        rest: InputSource::Body(body),
    }
}

/// Turns an HTTP error into a close reason. A `ConnectError` from the dialer among its sources is
/// kept, with its advice. A server that hung up gives `TransportClose`.
pub(super) fn failure(error: impl Error + 'static) -> CloseReason {
    let known = causes::find::<ConnectError>(&error).cloned();
    // In TLS 1.3 the client's handshake ends before the server has checked its certificate, so a
    // refusal arrives as an error on the request and not in the dialer.
    #[cfg(feature = "tls")]
    let known = known.or_else(|| super::tls::diagnose(causes::find(&error)?));
    match known {
        Some(known) => CloseReason::transport_error(known),
        None if causes::find(&error).is_some_and(hyper::Error::is_incomplete_message) => {
            CloseReason::TransportClose
        }
        None => CloseReason::transport_error(causes::describe(&error)),
    }
}
