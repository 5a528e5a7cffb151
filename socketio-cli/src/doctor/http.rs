//! Single polling requests, for checks that need what a client hides: the response's headers, and
//! a new connection for each request.

use std::error::Error;
use std::fmt;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::SystemTime;

use http_body_util::{BodyExt, Full, Limited};
use hyper_util::rt::TokioIo;
use socketio_tokio::engineio_tokio::engineio::parser::{Frame, Packet, decode_payload};
use socketio_tokio::http::header::{CONTENT_TYPE, HOST, USER_AGENT};
use socketio_tokio::http::uri::Authority;
use socketio_tokio::http::{HeaderMap, HeaderValue, Method, Request, StatusCode};
use socketio_tokio::{Bytes, Revision};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::target::Target;

const MAX_BODY: usize = 1 << 20;
/// How many characters of a response's body are quoted.
const EXCERPT: usize = 80;

type AnyError = Box<dyn Error + Send + Sync>;

pub(super) struct Response {
    pub(super) status: StatusCode,
    pub(super) headers: HeaderMap,
    body: Bytes,
}

impl Response {
    /// The session's id, if this is a handshake.
    pub(super) fn sid(&self, revision: Revision) -> Option<String> {
        let body = Frame::Text(self.body.clone().try_into().ok()?);
        match decode_payload(body, revision).next()? {
            Ok(Packet::Open(handshake)) => Some(handshake.sid),
            _ => None,
        }
    }

    /// The second wording is python-engineio's.
    pub(super) fn is_unknown_session(&self) -> bool {
        let body = String::from_utf8_lossy(&self.body);
        self.status == StatusCode::BAD_REQUEST
            && (body.contains("Session ID unknown") || body.contains("Invalid session"))
    }
}

impl fmt::Display for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.status)?;
        match String::from_utf8_lossy(&self.body).trim() {
            body if body.is_empty() || body.starts_with('<') => Ok(()),
            body => write!(f, ", saying {body:.EXCERPT$}"),
        }
    }
}

/// A request outside any session: with GET, a handshake.
pub(super) async fn open(
    target: &Target,
    method: Method,
    headers: HeaderMap,
) -> Result<Response, String> {
    send(target, method, None, headers, String::new()).await
}

/// Posts a packet that a server takes at any time, and does not pass to the application.
pub(super) async fn heartbeat(
    target: &Target,
    sid: &str,
    headers: HeaderMap,
) -> Result<Response, String> {
    let body = if target.revision == Revision::V3 {
        "1:2"
    } else {
        "3"
    };
    send(target, Method::POST, Some(sid), headers, body.to_owned()).await
}

/// Posts the packet that ends a session.
pub(super) async fn close(
    target: &Target,
    sid: &str,
    headers: HeaderMap,
) -> Result<Response, String> {
    let body = if target.revision == Revision::V3 {
        "1:1"
    } else {
        "1"
    };
    send(target, Method::POST, Some(sid), headers, body.to_owned()).await
}

async fn send(
    target: &Target,
    method: Method,
    sid: Option<&str>,
    extra: HeaderMap,
    body: String,
) -> Result<Response, String> {
    let exchange = async {
        let mut request = Request::new(Full::new(Bytes::from(body)));
        *request.uri_mut() = path_and_query(target, sid).parse()?;
        let headers = request.headers_mut();
        headers.insert(HOST, target.authority.parse()?);
        headers.insert(USER_AGENT, HeaderValue::from_static("sio"));
        if method == Method::POST {
            headers.insert(
                CONTENT_TYPE,
                HeaderValue::from_static("text/plain;charset=UTF-8"),
            );
        }
        // A browser's preflight carries none of the page's headers.
        let own = target
            .headers
            .iter()
            .filter(|(name, _)| method != Method::OPTIONS || name == HOST);
        headers.extend(own.cloned().collect::<HeaderMap>());
        headers.extend(extra);
        *request.method_mut() = method;
        dial_and_send(target, request).await
    };
    match tokio::time::timeout(target.timeout, exchange).await {
        Ok(response) => response.map_err(|error| error.to_string()),
        Err(_) => Err(format!("no answer in {:?}", target.timeout)),
    }
}

fn path_and_query(target: &Target, sid: Option<&str>) -> String {
    static REQUESTS: AtomicU32 = AtomicU32::new(0);
    let now = SystemTime::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_millis();
    let unique = format!("{now:x}.{}", REQUESTS.fetch_add(1, Ordering::Relaxed));
    let revision: &[_] = match target.revision {
        Revision::V3 => &[("EIO", "3"), ("b64", "1")],
        _ => &[("EIO", "4")],
    };
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(target.full_query())
        .extend_pairs(revision)
        .extend_pairs([("transport", "polling"), ("t", &unique)])
        .extend_pairs(sid.map(|sid| ("sid", sid)))
        .finish();
    format!("{}/?{query}", target.path.replace(' ', "%20"))
}

async fn dial_and_send(
    target: &Target,
    request: Request<Full<Bytes>>,
) -> Result<Response, AnyError> {
    let authority: Authority = target.authority.parse()?;
    let host = authority.host().trim_matches(['[', ']']);
    let port = authority
        .port_u16()
        .unwrap_or(if target.tls.is_some() { 443 } else { 80 });
    let stream = TcpStream::connect((host, port)).await?;
    stream.set_nodelay(true)?;
    match target.tls.clone().map(TlsConnector::from) {
        Some(tls) => {
            exchange(
                tls.connect(host.to_owned().try_into()?, stream).await?,
                request,
            )
            .await
        }
        None => exchange(stream, request).await,
    }
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: Request<Full<Bytes>>,
) -> Result<Response, AnyError> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    // It ends when `sender` and the response are dropped.
    tokio::spawn(connection);
    let (head, body) = sender.send_request(request).await?.into_parts();
    Ok(Response {
        status: head.status,
        headers: head.headers,
        body: Limited::new(body, MAX_BODY).collect().await?.to_bytes(),
    })
}
