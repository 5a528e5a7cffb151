use std::sync::Arc;

use engineio_parser::{Format, Frame, Revision, StreamOpen};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Version, header};

use super::config::Config;
use super::info::RequestInfo;
use super::query::Query;
use super::refusal::{Refusal, RefusalKind};
use super::response::{Responder, ResponseContent, WEBSOCKET_VERSION};
use super::transmit::Transmit;
use crate::body::PollingBody;
use crate::channel::ChannelId;
use crate::close::CloseReason;
use crate::transport::Transport;

/// Where a new channel should go.
#[derive(Debug)]
pub enum Route {
    /// No session is involved. Send this answer to a preflight, or this refusal.
    Answer(Transmit),
    /// A handshake. Once it is admitted, give it to [`Session::new`](super::Session::new).
    Open(Request),
    /// A request for the session with this id. Give it to that session's
    /// [`handle_request`](super::Session::handle_request).
    Join(String, Request),
}

/// A new channel that has passed the checks that need no session: an HTTP request, or a link.
#[derive(Debug)]
pub struct Request {
    pub(super) config: Arc<Config>,
    pub(super) channel: ChannelId,
    pub(super) transport: Transport,
    pub(super) format: Format,
    pub(super) kind: RequestKind,
}

#[derive(Debug)]
pub(super) enum RequestKind {
    Poll(Box<Responder>),
    /// A POST, with the buffer for its body and its `Content-Length`.
    Post(Box<Responder>, PollingBody, Option<u64>),
    /// A framed link, with the upgrade request that asked for it unless it is already open.
    Link(Option<Box<Responder>>),
}

impl Route {
    /// Reads the head of an HTTP request. One that is not under the server's path gets 404.
    pub fn of_request(config: &Arc<Config>, channel: ChannelId, head: &Parts) -> Self {
        let mut responder = Responder::new(config.clone(), &head.headers);
        if config.strip_path(head.uri.path()).is_none() {
            let response = responder.respond(ResponseContent::NotFound);
            return Self::Answer(Transmit::Response { channel, response });
        }
        // Before the checks: a failed preflight would keep the page from seeing the real refusal.
        if let (Some(cors), &Method::OPTIONS) = (&config.cors, &head.method) {
            responder.headers = cors.preflight(&head.headers);
            let response = responder.respond(ResponseContent::Preflight);
            return Self::Answer(Transmit::Response { channel, response });
        }

        let query = Query::parse(head.uri.query().unwrap_or_default());
        let transport = match check(config, head, &query, &mut responder) {
            Ok(transport) => transport,
            Err(refusal) => {
                let response = responder.respond(ResponseContent::Refused(refusal));
                return Self::Answer(Transmit::Response { channel, response });
            }
        };
        // A JSONP response is a script, so it can hold only text.
        let binary = transport.carries_binary() && !query.base64 && responder.jsonp.is_none();
        let kind = match head.method {
            _ if transport.is_framed() => {
                if responder.upgrade {
                    if let Some(cause) = wrong_websocket_header(&head.headers) {
                        let response = responder.refuse_upgrade(cause);
                        return Self::Answer(Transmit::Response { channel, response });
                    }
                    responder.upgrade_fault = upgrade_fault(head);
                }
                responder.subprotocol = pick_subprotocol(&head.headers);
                RequestKind::Link(Some(responder))
            }
            Method::POST => RequestKind::Post(
                responder,
                PollingBody::new(&head.headers),
                content_length(&head.headers),
            ),
            _ => RequestKind::Poll(responder),
        };
        let format = Format::new(query.revision).binary(binary);
        let request = Request {
            config: config.clone(),
            channel,
            transport,
            format,
            kind,
        };
        match query.sid {
            Some(sid) => Self::Join(sid.into_owned(), request),
            None => Self::Open(request),
        }
    }

    /// Routes a link that the driver opened by other means than an HTTP upgrade.
    ///
    /// `greeting` is its first frame if the transport [has one](Transport::has_greeting). The
    /// transport need not be among the configured ones, unless it is to upgrade a session.
    pub fn of_link(
        config: &Arc<Config>,
        channel: ChannelId,
        transport: Transport,
        info: &RequestInfo,
        greeting: Option<&Frame>,
    ) -> Self {
        // Such a link has no `EIO` parameter, so it always speaks revision 4.
        let format = Format::new(Revision::V4).binary(transport.carries_binary());
        let kind = RequestKind::Link(None);
        let request = Request {
            config: config.clone(),
            channel,
            transport,
            format,
            kind,
        };
        let checked = match transport.is_framed() {
            true => check_origin(config, info.headers()),
            false => Err(RefusalKind::UnknownTransport.into()),
        };
        let greeting = checked.and_then(|()| {
            let greeting = greeting.map_or(Ok(StreamOpen::New), StreamOpen::decode);
            greeting.map_err(|_| Refusal::bad_request("the first frame is no greeting"))
        });
        match greeting {
            Ok(StreamOpen::New) => Self::Open(request),
            Ok(StreamOpen::Upgrade(sid)) => Self::Join(sid, request),
            Err(refusal) => Self::Answer(request.reject(refusal)),
        }
    }
}

impl Request {
    /// The channel that it came on.
    pub fn channel(&self) -> ChannelId {
        self.channel
    }

    /// The transport that it asks for.
    pub fn transport(&self) -> Transport {
        self.transport
    }

    /// Whether the session expects a body, as [`Input::Body`](crate::Input::Body).
    pub fn has_body(&self) -> bool {
        matches!(self.kind, RequestKind::Post(..))
    }

    /// Refuses the request. A driver that cannot complete a WebSocket handshake can pass a bare
    /// [`RefusalKind::BadRequest`]: if a header is missing or the request is HTTP/1.0, the response
    /// then says so.
    pub fn reject(self, refusal: Refusal) -> Transmit {
        let channel = self.channel;
        match self.kind {
            RequestKind::Poll(responder)
            | RequestKind::Post(responder, ..)
            | RequestKind::Link(Some(responder)) => {
                let response = match responder.upgrade_fault {
                    Some(cause) if refusal == RefusalKind::BadRequest.into() => {
                        responder.refuse_upgrade(cause)
                    }
                    _ => responder.respond(ResponseContent::Refused(refusal)),
                };
                Transmit::Response { channel, response }
            }
            RequestKind::Link(None) => {
                Transmit::abort(channel, CloseReason::transport_error(refusal))
            }
        }
    }
}

/// Validates a request and finds its transport. It also notes in `responder` how to answer: as an
/// upgrade, or as JSONP.
///
/// The checks are upstream's, in upstream's order, so that a request with two faults gets the same
/// error code.
fn check(
    config: &Config,
    head: &Parts,
    query: &Query<'_>,
    responder: &mut Responder,
) -> Result<Transport, Refusal> {
    // A WebSocket over HTTP/2 is an extended CONNECT (RFC 8441), the only kind of CONNECT that has
    // a path. The driver must check its `:protocol`, since `Parts` has no field for it.
    let is_connect = head.method == Method::CONNECT && head.version >= Version::HTTP_2;
    let upgrades_to = |protocol| match is_connect {
        true => protocol == "websocket",
        false => {
            has_token(&head.headers, header::CONNECTION, "upgrade")
                && has_token(&head.headers, header::UPGRADE, protocol)
        }
    };
    responder.is_connect = is_connect;
    responder.upgrade = upgrades_to("websocket");
    // A transport with a greeting comes in through `Route::of_link`, never by an HTTP request.
    let transport = *config
        .transports
        .iter()
        .find(|known| Some(known.name()) == query.transport.as_deref() && !known.has_greeting())
        .ok_or(RefusalKind::UnknownTransport)?;
    check_origin(config, &head.headers)?;

    match (&head.method, &query.sid) {
        (&Method::GET, _) => {}
        _ if is_connect => {}
        (&Method::POST, Some(_)) if !transport.is_framed() => {}
        (_, Some(_)) => return Err(Refusal::bad_request("the transport has no such method")),
        (_, None) => return Err(RefusalKind::BadHandshakeMethod.into()),
    }
    if transport.is_framed() && !upgrades_to(transport.name()) {
        return Err(Refusal::bad_request(
            "no upgrade headers: does a proxy drop them?",
        ));
    }
    if !transport.is_framed() && responder.upgrade {
        return Err(Refusal::bad_request(
            "an upgrade request names a polling transport",
        ));
    }
    // Only for a handshake. `Session::check` compares a later request with the session's revision.
    if query.sid.is_none() && query.revision == Revision::V3 && !config.allow_eio3 {
        return Err(RefusalKind::UnsupportedRevision.into());
    }
    if let Some(index) = query.jsonp.as_deref().filter(|_| !transport.is_framed()) {
        if !config.allow_jsonp {
            return Err(Refusal::bad_request("JSONP needs `allow_jsonp`"));
        }
        // The value is written into a script, so only its digits are kept, as upstream does.
        let digits: String = index.chars().filter(char::is_ascii_digit).collect();
        responder.jsonp = Some(digits.parse().unwrap_or(0));
    }
    Ok(transport)
}

/// The error message for a `Sec-WebSocket-Version` or `Sec-WebSocket-Key` that is invalid or
/// repeated (RFC 6455, 4.2.1). A missing one is left to `upgrade_fault`.
fn wrong_websocket_header(headers: &HeaderMap) -> Option<&'static str> {
    let is_wrong = |name: HeaderName, is_valid: fn(&HeaderValue) -> bool| {
        let mut values = headers.get_all(name).into_iter();
        values.next().is_some_and(|value| !is_valid(value)) || values.next().is_some()
    };
    let is_key = |key: &HeaderValue| {
        let is_base64 = |byte: &u8| byte.is_ascii_alphanumeric() || b"+/".contains(byte);
        let digits = key.as_bytes().strip_suffix(b"==").unwrap_or_default();
        // 16 bytes are 22 base64 digits and `==`.
        digits.len() == 22 && digits.iter().all(is_base64)
    };
    if is_wrong(header::SEC_WEBSOCKET_VERSION, |it| it == WEBSOCKET_VERSION) {
        Some("Unsupported Sec-WebSocket-Version: it must be 13")
    } else if is_wrong(header::SEC_WEBSOCKET_KEY, is_key) {
        Some("Invalid Sec-WebSocket-Key: it must be 16 bytes in base64")
    } else {
        None
    }
}

/// The error message for a WebSocket handshake that lacks a header or uses HTTP/1.0. It is not
/// refused here, because some drivers can upgrade HTTP/1.0 and some leave these headers to their
/// WebSocket library. `Request::reject` uses the message if the driver gives up.
fn upgrade_fault(head: &Parts) -> Option<&'static str> {
    let lacks = |name: HeaderName| !head.headers.contains_key(name);
    if lacks(header::SEC_WEBSOCKET_VERSION) {
        Some("Missing Sec-WebSocket-Version: it must be 13")
    } else if head.method == Method::GET && lacks(header::SEC_WEBSOCKET_KEY) {
        Some("Missing Sec-WebSocket-Key")
    } else if head.version == Version::HTTP_10 {
        Some("This server cannot upgrade HTTP/1.0: behind nginx, set `proxy_http_version 1.1`")
    } else {
        None
    }
}

fn check_origin(config: &Config, headers: &HeaderMap) -> Result<(), Refusal> {
    match &config.allowed_origins {
        Some(allowed)
            if headers
                .get(header::ORIGIN)
                .is_some_and(|it| !allowed.contains(it.as_bytes())) =>
        {
            Err(Refusal::forbidden("Origin not allowed"))
        }
        _ => Ok(()),
    }
}

/// Whether a header's comma-separated list has `token`, as in `Connection: keep-alive, Upgrade`.
fn has_token(headers: &HeaderMap, name: HeaderName, token: &str) -> bool {
    let values = headers
        .get_all(name)
        .into_iter()
        .filter_map(|value| value.to_str().ok());
    values
        .flat_map(|value| value.split(','))
        .any(|item| item.trim().eq_ignore_ascii_case(token))
}

fn content_length(headers: &HeaderMap) -> Option<u64> {
    headers
        .get(header::CONTENT_LENGTH)?
        .to_str()
        .ok()?
        .parse()
        .ok()
}

/// A browser that offers subprotocols fails unless one is picked. Upstream picks the first.
fn pick_subprotocol(headers: &HeaderMap) -> Option<HeaderValue> {
    let offered = headers.get(header::SEC_WEBSOCKET_PROTOCOL)?.to_str().ok()?;
    offered.split(',').next()?.trim().parse().ok()
}
