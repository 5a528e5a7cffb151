//! One of `listen`'s HTTP connections, which keeps no buffers while its poll is held.
//!
//! hyper has 16 KiB of buffers for each connection, which is several times what a session needs.
//! So while a poll waits, hyper's connection is dropped, and only the socket and the response's
//! future are kept. Both still wake the task. A new hyper connection is then made to read a
//! stand-in for the request, and carries on from there: it writes the response, or finds that the
//! client has left.

use std::convert::Infallible;
use std::future::Ready;
use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use http::{Method, Request, Response, Version, header};
use http_body::Body;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::http_deadline::HttpDeadline;
use super::service::{ResponseBody, ResponseFuture, Service};
use super::shared::SharedServer;
use super::upgrade::SocketHandover;

/// The most headers in a request. hyper's own limit is 100, which proxies and tracing can use up.
/// Each slot costs every request about ten instructions, even if it is unused, so this stays below
/// the 1,000 headers that Node.js keeps.
const MAX_HEADERS: usize = 256;
/// Up to this many connections, a held poll keeps hyper's buffers. They come to a few megabytes,
/// and it takes time to make them again.
const FEW_CONNECTIONS: usize = 256;

/// What a connection's requests share, whichever hyper connection has read them.
pub(super) struct HttpState<'a> {
    shared: &'a SharedServer,
    service: Service,
    pub(super) deadline: HttpDeadline<'a>,
    handover: SocketHandover,
    awaited: Mutex<Option<AwaitedResponse>>,
    /// Whether hyper has written all of the responses that it was given.
    is_flushed: AtomicBool,
}

struct AwaitedResponse {
    future: ResponseFuture<Ready<Result<Response<String>, Infallible>>>,
    stand_in: Option<&'static str>,
}

impl<'a> HttpState<'a> {
    pub(super) fn new(shared: &'a SharedServer, service: Service) -> Self {
        Self {
            shared,
            service,
            deadline: HttpDeadline::new(shared),
            handover: SocketHandover::default(),
            awaited: Mutex::new(None),
            is_flushed: AtomicBool::new(true),
        }
    }

    /// The stand-in for the request that is waiting, if hyper's connection can be dropped now.
    fn stand_in(&self) -> Option<&'static str> {
        let stand_in = self.awaited.lock().as_ref()?.stand_in;
        stand_in.filter(|_| self.is_flushed.load(Ordering::Relaxed))
    }
}

/// A request that hyper answers in the same way as this one: in its HTTP version, and with or
/// without closing the connection. `None` unless it is a plain GET, as a poll is.
fn stand_in_for(request: &Request<Incoming>) -> Option<&'static str> {
    let headers = request.headers();
    if request.method() != Method::GET || !request.body().is_end_stream() {
        return None;
    }
    let mut options = headers.get_all(header::CONNECTION).into_iter();
    let (first, None) = (options.next(), options.next()) else {
        return None;
    };
    let is = |name: &str| first.is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(name.as_ref()));
    // nginx is often set to send `upgrade` with every request.
    let is_kept = || is("keep-alive") || (is("upgrade") && !headers.contains_key(header::UPGRADE));
    match request.version() {
        Version::HTTP_11 if first.is_none() || is_kept() => Some("GET / HTTP/1.1\r\n\r\n"),
        Version::HTTP_11 if is("close") => Some("GET / HTTP/1.1\r\nconnection: close\r\n\r\n"),
        Version::HTTP_10 if first.is_none() || is("close") => Some("GET / HTTP/1.0\r\n\r\n"),
        _ => None,
    }
}

pub(super) struct HttpConnection<'a> {
    state: &'a HttpState<'a>,
    /// Exactly one of these two has the socket.
    hyper: Option<Box<http1::Connection<TokioIo<HttpSocket<'a>>, HttpService<'a>>>>,
    socket: Option<HttpSocket<'a>>,
    is_stopping: bool,
}

impl<'a> HttpConnection<'a> {
    pub(super) fn new(state: &'a HttpState<'a>, stream: TcpStream) -> Self {
        let socket = HttpSocket {
            stream,
            unread: Bytes::new(),
            is_flushed: &state.is_flushed,
        };
        Self {
            state,
            hyper: None,
            socket: Some(socket),
            is_stopping: false,
        }
    }

    /// Ready when HTTP is done with the socket, which is left open, since it may go on as a
    /// WebSocket.
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<hyper::Result<()>> {
        if let Some(socket) = self.socket.take() {
            let hyper = http1::Builder::new()
                // Responses are small: copying one behind its head costs less than a vectored write.
                .writev(false)
                .keep_alive(!self.is_stopping)
                .max_headers(MAX_HEADERS)
                .allow_multiple_spaces_in_request_line_delimiters(true)
                .serve_connection(TokioIo::new(socket), HttpService(self.state));
            self.hyper = Some(Box::new(hyper));
        }
        let polled = (self.hyper.as_mut()).map_or(Poll::Pending, |it| it.poll_without_shutdown(cx));
        if polled.is_pending()
            && !self.is_stopping
            && let Some(stand_in) = self.state.stand_in()
        {
            self.socket = self.take_socket(stand_in);
        }
        polled
    }

    /// Lets the response that is under way be written, and reads no further request.
    pub(super) fn stop(&mut self) {
        self.is_stopping = true;
        if let Some(hyper) = &mut self.hyper {
            Pin::new(&mut **hyper).graceful_shutdown();
        }
    }

    /// Closes the socket, unless its upgrade was accepted.
    pub(super) fn finish(&mut self) {
        if let Some(socket) = self.take_socket("") {
            self.state.handover.finish(socket.stream, socket.unread);
        }
    }

    /// Drops hyper's connection. The socket will be read as `first`, then what hyper had left.
    fn take_socket(&mut self, first: &'static str) -> Option<HttpSocket<'a>> {
        let parts = self.hyper.take()?.into_parts();
        let mut socket = parts.io.into_inner();
        socket.unread = match (&parts.read_buf[..], &socket.unread[..]) {
            ([], []) => Bytes::from_static(first.as_bytes()),
            (read, unread) => [first.as_bytes(), read, unread].concat().into(),
        };
        Some(socket)
    }
}

/// hyper's service, and also the future that it gives for each request.
#[derive(Clone, Copy)]
struct HttpService<'a>(&'a HttpState<'a>);

impl hyper::service::Service<Request<Incoming>> for HttpService<'_> {
    type Response = Response<ResponseBody<String>>;
    type Error = Infallible;
    type Future = Self;

    fn call(&self, mut request: Request<Incoming>) -> Self {
        // If a response is awaited already, this is the stand-in for its request.
        self.0.awaited.lock().get_or_insert_with(|| {
            // The session decides how long a poll is held, so no deadline runs until it answers.
            self.0.deadline.pause();
            self.0.handover.offer(&mut request);
            let is_crowded = self.0.shared.http_tasks.len() > FEW_CONNECTIONS;
            AwaitedResponse {
                stand_in: is_crowded.then(|| stand_in_for(&request)).flatten(),
                future: self.0.service.call(request),
            }
        });
        *self
    }
}

impl Future for HttpService<'_> {
    type Output = Result<Response<ResponseBody<String>>, Infallible>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut awaited = self.0.awaited.lock();
        let Some(AwaitedResponse { future, .. }) = &mut *awaited else {
            return Poll::Pending;
        };
        let Ok(response) = ready!(Pin::new(future).poll(cx));
        *awaited = None;
        self.0.deadline.restart(response.body().size_hint().lower());
        Poll::Ready(Ok(response))
    }
}

struct HttpSocket<'a> {
    stream: TcpStream,
    /// What is read before anything more from the stream.
    unread: Bytes,
    is_flushed: &'a AtomicBool,
}

impl AsyncRead for HttpSocket<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.unread.is_empty() {
            return Pin::new(&mut self.stream).poll_read(cx, buf);
        }
        let count = self.unread.len().min(buf.remaining());
        buf.put_slice(&self.unread[..count]);
        self.unread.advance(count);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for HttpSocket<'_> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.is_flushed.store(false, Ordering::Relaxed);
        Pin::new(&mut self.stream).poll_write(cx, buf)
    }

    /// hyper calls this only once its own buffer is empty.
    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.is_flushed.store(true, Ordering::Relaxed);
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
