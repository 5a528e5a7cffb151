use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use engineio_parser::Frame;
use http::StatusCode;
use http::header::{self, HeaderMap, HeaderValue};

use super::config::Config;
use super::jsonp;
use super::refusal::Refusal;
use crate::close::CloseReason;
use crate::compression::ContentCoding;

// Constants, so that they are checked when compiling and not with each response.
const TEXT: HeaderValue = HeaderValue::from_static("text/plain; charset=UTF-8");
const HTML: HeaderValue = HeaderValue::from_static("text/html");
const JSON: HeaderValue = HeaderValue::from_static("application/json");
const SCRIPT: HeaderValue = HeaderValue::from_static("text/javascript; charset=UTF-8");
const BINARY: HeaderValue = HeaderValue::from_static("application/octet-stream");
const NO_STORE: HeaderValue = HeaderValue::from_static("no-store");
pub(super) const WEBSOCKET_VERSION: HeaderValue = HeaderValue::from_static("13");

/// The answer to an HTTP request.
///
/// The costly part, compression, waits for [`into_http`](Self::into_http), so that a threaded
/// driver can do it without holding the session's lock.
#[derive(Debug)]
pub struct Response(Box<Responder>);

#[derive(Debug)]
pub(super) enum ResponseContent {
    /// The packets that answer a poll.
    Payload {
        body: Frame,
        compress: bool,
    },
    /// The `ok` that answers a POST.
    Received,
    /// An upgrade request is accepted.
    Switch,
    Preflight,
    /// The request is for another path.
    NotFound,
    Refused(Refusal),
    /// The request ended its session.
    Failed(StatusCode, CloseReason),
}

/// What must be remembered of a request in order to answer it.
#[derive(Debug)]
pub(super) struct Responder {
    pub(super) config: Arc<Config>,
    origin: Option<HeaderValue>,
    accept_encoding: Option<HeaderValue>,
    /// The number of the client's callback, if it polls by JSONP.
    pub(super) jsonp: Option<u32>,
    /// Whether the request asks for a WebSocket.
    pub(super) upgrade: bool,
    /// Whether the upgrade is HTTP/2's extended CONNECT, which is accepted with 200.
    pub(super) is_connect: bool,
    /// What `request::upgrade_fault` found amiss in a WebSocket handshake. The client is told only
    /// if the driver then rejects the request.
    pub(super) upgrade_fault: Option<&'static str>,
    pub(super) subprotocol: Option<HeaderValue>,
    pub(super) headers: HeaderMap,
    /// A placeholder until `respond` sets it. It is a field here so that `Response` can reuse this
    /// box, which saves an allocation for each request.
    content: ResponseContent,
}

impl Responder {
    pub(super) fn new(config: Arc<Config>, request: &HeaderMap) -> Box<Self> {
        Box::new(Self {
            origin: (config.cors.as_ref()).and_then(|_| request.get(header::ORIGIN).cloned()),
            config,
            accept_encoding: request.get(header::ACCEPT_ENCODING).cloned(),
            jsonp: None,
            upgrade: false,
            is_connect: false,
            upgrade_fault: None,
            subprotocol: None,
            headers: HeaderMap::new(),
            content: ResponseContent::NotFound,
        })
    }

    pub(super) fn respond(mut self: Box<Self>, content: ResponseContent) -> Response {
        self.content = content;
        Response(self)
    }

    /// Refuses a WebSocket handshake. The response names the version that we support, as RFC 6455
    /// (4.2.2) requires when the client's is wrong.
    pub(super) fn refuse_upgrade(mut self: Box<Self>, cause: &'static str) -> Response {
        self.headers
            .insert(header::SEC_WEBSOCKET_VERSION, WEBSOCKET_VERSION);
        self.respond(ResponseContent::Refused(Refusal::bad_upgrade(cause)))
    }

    /// The content type and the body of a poll's response, compressed if that is allowed and the
    /// body reaches the `http_compression` threshold.
    fn payload(&mut self, body: Frame, compress: bool) -> (HeaderValue, Bytes) {
        let (content_type, body) = match (body, self.jsonp) {
            (Frame::Binary(body), _) => (BINARY, body),
            (Frame::Text(body), None) => (TEXT, body.into_bytes()),
            (Frame::Text(body), Some(index)) => (SCRIPT, jsonp::wrap(index, body.as_str())),
        };
        let worthwhile = self
            .config
            .http_compression
            .is_some_and(|least| body.len() >= least);
        let compressed = (compress && worthwhile)
            .then(|| self.compress(&body))
            .flatten();
        (content_type, compressed.unwrap_or(body))
    }

    /// Copies the request's headers that it keeps, for a response that will be long in coming.
    /// They are slices of the buffer that the whole request was read into.
    pub(super) fn detach(&mut self) {
        for value in [&mut self.origin, &mut self.accept_encoding] {
            *value = (value.take()).and_then(|it| HeaderValue::from_bytes(it.as_bytes()).ok());
        }
    }

    fn compress(&mut self, body: &[u8]) -> Option<Bytes> {
        let coding = ContentCoding::accepted(self.accept_encoding.as_ref()?.to_str().ok()?)?;
        let compressed = coding.compress(body)?;
        self.headers.insert(
            header::CONTENT_ENCODING,
            HeaderValue::from_static(coding.name()),
        );
        Some(compressed)
    }
}

impl Response {
    /// Whether it accepts an upgrade request.
    ///
    /// If so, the driver completes the WebSocket handshake, adding this response's headers to
    /// its own, and the channel goes on as a framed link. The status is 101, or 200 for HTTP/2's
    /// extended CONNECT.
    pub fn is_switching(&self) -> bool {
        matches!(self.0.content, ResponseContent::Switch)
    }

    /// Whether it carries packets. If such a response cannot be delivered, abort the session, or
    /// the client would see a gap.
    pub fn has_packets(&self) -> bool {
        matches!(self.0.content, ResponseContent::Payload { .. })
    }

    /// Why the request was turned away, if it was.
    pub fn refusal(&self) -> Option<&Refusal> {
        match &self.0.content {
            ResponseContent::Refused(refusal) => Some(refusal),
            _ => None,
        }
    }

    /// The status, headers and body to write.
    pub fn into_http(self) -> http::Response<Bytes> {
        let mut responder = self.0;
        let (status, body) = match mem::replace(&mut responder.content, ResponseContent::NotFound) {
            ResponseContent::Payload { body, compress } => {
                (StatusCode::OK, Some(responder.payload(body, compress)))
            }
            // Upstream's type: some browsers offer to download a form's plain-text response.
            ResponseContent::Received => (StatusCode::OK, Some((HTML, Bytes::from_static(b"ok")))),
            ResponseContent::Switch => {
                if let Some(name) = responder.subprotocol.take() {
                    responder
                        .headers
                        .insert(header::SEC_WEBSOCKET_PROTOCOL, name);
                }
                match responder.is_connect {
                    true => (StatusCode::OK, None),
                    false => (StatusCode::SWITCHING_PROTOCOLS, None),
                }
            }
            ResponseContent::Preflight => (StatusCode::NO_CONTENT, None),
            ResponseContent::NotFound => (StatusCode::NOT_FOUND, None),
            // As upstream does: the bare message for a refused WebSocket, and JSON otherwise.
            ResponseContent::Refused(refusal) if responder.upgrade => (
                refusal.status(true),
                Some((TEXT, refusal.message().to_owned().into())),
            ),
            ResponseContent::Refused(refusal) => {
                let body =
                    serde_json::json!({"code": refusal.code(), "message": refusal.message()});
                (refusal.status(false), Some((JSON, body.to_string().into())))
            }
            ResponseContent::Failed(status, reason) => {
                (status, Some((TEXT, reason.to_string().into())))
            }
        };

        let Responder {
            config,
            origin,
            mut headers,
            ..
        } = *responder;
        // A poll answered from a cache would repeat old packets.
        headers.insert(header::CACHE_CONTROL, NO_STORE);
        let (content_type, body) = body.unzip();
        if let Some(content_type) = content_type {
            headers.insert(header::CONTENT_TYPE, content_type);
        }
        config.write_headers(origin.as_ref(), &mut headers);

        let mut response = http::Response::new(body.unwrap_or_default());
        *response.status_mut() = status;
        *response.headers_mut() = headers;
        response
    }
}

impl Config {
    /// Adds the CORS headers for a request from `origin`, and the extra headers. Engine.IO's own
    /// responses have them already; this is for anything else served under the same path.
    pub fn write_headers(&self, origin: Option<&HeaderValue>, headers: &mut HeaderMap) {
        if let Some(cors) = &self.cors {
            cors.write(origin, headers);
        }
        for (name, value) in &self.headers {
            headers.append(name, value.clone());
        }
    }
}
