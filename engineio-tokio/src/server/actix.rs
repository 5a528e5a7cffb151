//! The server under actix-web, which is not built on tower or on the `http` crate's version 1.
//!
//! It uses public calls alone, so it is also the pattern for any other framework: turn the request
//! into an `http::Request`, call the [`Service`], and turn the response back.

use actix_web::dev::HttpServiceFactory;
use actix_web::http::{Method, StatusCode, Version};
use actix_web::{HttpRequest, HttpResponse, error, guard, rt, web};
use futures_util::{StreamExt, stream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use hyper::service::Service as _;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio_util::io::ReaderStream;

use crate::server::{Peer, Server, Service, UpgradeStream};

/// The bytes of a WebSocket that may wait between actix-web and the server, each way.
const PIPE_CAPACITY: usize = 64 << 10;

impl Server {
    /// A service for actix-web's `App::service`, which answers the requests under the server's
    /// path. It needs the `actix-web` feature.
    ///
    /// Set `h1_allow_half_closed(false)` on the `HttpServer`. Otherwise actix-web does not tell
    /// when a polling client has gone, and its session lasts until the heartbeat fails.
    pub fn actix_service(&self) -> impl HttpServiceFactory + use<> {
        let (server, service) = (self.clone(), self.service());
        let is_ours = move |request: &guard::GuardContext<'_>| {
            (server.config().strip_path(request.head().uri.path())).is_some()
        };
        web::resource("/{path:.*}")
            .guard(guard::fn_guard(is_ours))
            .to(move |request, payload| answer(service.clone(), request, payload))
    }
}

async fn answer(
    service: Service,
    request: HttpRequest,
    mut payload: web::Payload,
) -> actix_web::Result<HttpResponse> {
    let mut head = head_of(&request);
    // actix-web never gives up its socket, so a WebSocket runs over a pipe. The server gets
    // `theirs`, and `ours` is joined to the payload and the response's body below.
    let pipe = is_websocket(&request).then(|| tokio::io::duplex(PIPE_CAPACITY));
    let (ours, theirs) = pipe.unzip();
    if let Some(theirs) = theirs {
        head = head.extension(UpgradeStream::new(theirs));
    }
    // `web::Payload` is not `Send`, which the service's body must be. So its chunks go through a
    // channel.
    let (chunks, mut body) = mpsc::channel(1);
    let body = StreamBody::new(stream::poll_fn(move |cx| body.poll_recv(cx)));
    let response = service.call(head.body(body).map_err(error::ErrorBadRequest)?);
    let forward = async {
        while ours.is_none()
            && let Some(chunk) = payload.next().await
        {
            let chunk = chunk.map(Frame::data).map_err(|error| error.to_string());
            let _ = chunks.send(chunk).await;
        }
        // Dropping the sender ends the body. Only the response may end the `select!` below.
        drop(chunks);
        std::future::pending().await
    };
    let Ok(response) = tokio::select! {
        response = response => response,
        never = forward => never,
    };

    let (head, body) = response.into_parts();
    let status = StatusCode::from_u16(head.status.as_u16());
    let mut response = HttpResponse::build(status.map_err(error::ErrorInternalServerError)?);
    for (name, value) in &head.headers {
        response.append_header((name.as_str(), value.as_bytes()));
    }
    let Some(pipe) = ours.filter(|_| head.status == http::StatusCode::SWITCHING_PROTOCOLS) else {
        let Ok(body) = body.collect().await;
        return Ok(response.body(body.to_bytes()));
    };
    // From here on, the request's payload and the response's body are the connection's raw bytes.
    let (from_server, to_server) = tokio::io::split(pipe);
    rt::spawn(copy_payload(payload, to_server));
    Ok(response
        .upgrade("websocket")
        .streaming(ReaderStream::new(from_server)))
}

/// `Connection: upgrade` is not enough: a proxy may add it to every request, a POST included.
fn is_websocket(request: &HttpRequest) -> bool {
    request.method() == Method::GET && request.head().upgrade()
}

/// Copies the request's head into the types of `http` 1, with the client's address as a `Peer`.
fn head_of(request: &HttpRequest) -> http::request::Builder {
    let peer = request.peer_addr().map(Peer::new).unwrap_or_default();
    let head = http::Request::builder()
        .method(request.method().as_str())
        .uri(request.uri().to_string())
        .version(match request.version() {
            Version::HTTP_10 => http::Version::HTTP_10,
            Version::HTTP_2 => http::Version::HTTP_2,
            _ => http::Version::HTTP_11,
        })
        .extension(peer.secure(request.app_config().secure()));
    let headers = request.headers().iter();
    headers.fold(head, |head, (name, value)| {
        head.header(name.as_str(), value.as_bytes())
    })
}

async fn copy_payload(mut payload: web::Payload, mut to_server: impl AsyncWrite + Unpin) {
    while let Some(Ok(bytes)) = payload.next().await
        && to_server.write_all(&bytes).await.is_ok()
    {}
    let _ = to_server.shutdown().await;
}
