use std::sync::Arc;

use bytes::Bytes;
use engineio_parser::Frame;
use http::StatusCode;
use http::header::{self, HeaderMap, HeaderValue};

use super::config::Config;
use super::jsonp;
use super::refusal::Refusal;
use crate::close::CloseReason;
use crate::compression::Coding;

const TEXT: &str = "text/plain; charset=UTF-8";

/// The answer to an HTTP request.
///
/// The costly part, compression, waits for [`into_http`](Self::into_http), so that a threaded
/// driver can do it without holding the session's lock.
#[derive(Debug)]
pub struct Response(Box<(Responder, Content)>);

#[derive(Debug)]
pub(super) enum Content {
    Payload {
        body: Frame,
        compress: bool,
    },
    /// A POST was taken.
    Received,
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
    pub(super) jsonp: Option<u32>,
    pub(super) upgrade: bool,
    pub(super) headers: HeaderMap,
}

impl Responder {
    pub(super) fn new(config: Arc<Config>, request: &HeaderMap) -> Self {
        Self {
            config,
            origin: request.get(header::ORIGIN).cloned(),
            accept_encoding: request.get(header::ACCEPT_ENCODING).cloned(),
            jsonp: None,
            upgrade: false,
            headers: HeaderMap::new(),
        }
    }

    pub(super) fn respond(self, content: Content) -> Response {
        Response(Box::new((self, content)))
    }

    fn payload(&mut self, body: Frame, compress: bool) -> (&'static str, Bytes) {
        let (content_type, body) = match (body, self.jsonp) {
            (Frame::Binary(body), _) => ("application/octet-stream", body),
            (Frame::Text(body), None) => (TEXT, body.into_bytes()),
            (Frame::Text(body), Some(index)) => (
                "text/javascript; charset=UTF-8",
                jsonp::wrap(index, body.as_str()),
            ),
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

    fn compress(&mut self, body: &[u8]) -> Option<Bytes> {
        let coding = Coding::accepted(self.accept_encoding.as_ref()?.to_str().ok()?)?;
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
    /// its own, and the channel goes on as a framed link.
    pub fn is_switching(&self) -> bool {
        matches!(self.0.1, Content::Switch)
    }

    /// Whether it carries packets. If such a response cannot be delivered, abort the session, or
    /// the client would see a gap.
    pub fn has_packets(&self) -> bool {
        matches!(self.0.1, Content::Payload { .. })
    }

    /// Why the request was turned away, if it was.
    pub fn refusal(&self) -> Option<&Refusal> {
        match &self.0.1 {
            Content::Refused(refusal) => Some(refusal),
            _ => None,
        }
    }

    /// The status, headers and body to write.
    pub fn into_http(self) -> http::Response<Bytes> {
        let (mut responder, content) = *self.0;
        let (status, body) = match content {
            Content::Payload { body, compress } => {
                (StatusCode::OK, Some(responder.payload(body, compress)))
            }
            // Upstream's type: some browsers offer to download a form's plain-text response.
            Content::Received => (
                StatusCode::OK,
                Some(("text/html", Bytes::from_static(b"ok"))),
            ),
            Content::Switch => (StatusCode::SWITCHING_PROTOCOLS, None),
            Content::Preflight => (StatusCode::NO_CONTENT, None),
            Content::NotFound => (StatusCode::NOT_FOUND, None),
            Content::Refused(refusal) if responder.upgrade => (
                refusal.status(true),
                Some((TEXT, refusal.message().to_owned().into())),
            ),
            Content::Refused(refusal) => {
                let body =
                    serde_json::json!({"code": refusal.code(), "message": refusal.message()});
                (
                    refusal.status(false),
                    Some(("application/json", body.to_string().into())),
                )
            }
            Content::Failed(status, reason) => (status, Some((TEXT, reason.to_string().into()))),
        };

        let Responder {
            config,
            origin,
            mut headers,
            ..
        } = responder;
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        if let Some((content_type, _)) = body {
            headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
        }
        config.write_headers(origin.as_ref(), &mut headers);

        let mut response = http::Response::new(body.map(|(_, body)| body).unwrap_or_default());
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
