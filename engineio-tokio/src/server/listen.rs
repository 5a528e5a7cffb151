//! A plain HTTP/1.1 server, for applications that serve nothing else.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use engineio::Time;
use engineio::server::Peer;
use futures_util::TryFutureExt;
use http_body::Body;
use hyper::server::conn::http1;
use hyper::service::{Service as _, service_fn};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tower_layer::Layer as _;

use super::flagging_waker::poll_when_woken;
use super::service::{Layer, NotFound};
use super::shared::SharedServer;
use super::upgrade::SocketHandover;

/// The pause after `accept` fails. The usual cause is a lack of file descriptors, and to retry at
/// once would spin until some connection ends.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);
/// How long the last responses get to be written, once every session has closed.
const LAST_RESPONSES: Duration = Duration::from_secs(1);
/// A response of up to this size is taken to fit in the socket's send buffer, so it gets no extra
/// time for the client to read it.
const SOCKET_BUFFER: u64 = 16 * 1024;
/// The most headers in a request. hyper's own limit is 100, which proxies and tracing can use up.
/// Each slot costs every request about ten instructions, even if it is unused, so this stays below
/// the 1,000 headers that Node.js keeps.
const MAX_HEADERS: usize = 256;

/// Accepts connections until a shutdown has finished, not only until it begins: a polling client
/// may need a new connection to fetch the rest of its queue.
pub(super) async fn serve(shared: &Arc<SharedServer>, listener: TcpListener) -> io::Result<()> {
    while let Some(accepted) = shared.stopped.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, address)) => {
                shared
                    .http_tasks
                    .spawn(serve_connection(shared.clone(), stream, address));
            }
            // That client left before it was accepted; the listener is fine.
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_BACKOFF).await;
            }
        }
    }
    drop(listener);
    shared.http_tasks.close();
    shared.http_tasks.wait().await;
    Ok(())
}

async fn serve_connection(shared: Arc<SharedServer>, stream: TcpStream, address: SocketAddr) {
    // Nagle's algorithm would hold small replies back.
    let _ = stream.set_nodelay(true);
    let service = Layer(shared.clone())
        .layer(NotFound)
        .peer(Peer::new(address));
    let deadline = &HttpDeadline::new(&shared);
    let handover = SocketHandover::default();
    let timed = service_fn(|mut request| {
        // The session decides how long a poll is held, so no deadline runs until it answers.
        deadline.pause();
        handover.offer(&mut request);
        let response = service.call(request);
        response.map_ok(|response| {
            deadline.restart(response.body().size_hint().lower());
            response
        })
    });
    let mut connection = http1::Builder::new()
        // Responses are small: copying one behind its head costs less than a vectored write.
        .writev(false)
        .max_headers(MAX_HEADERS)
        .allow_multiple_spaces_in_request_line_delimiters(true)
        .serve_connection(TokioIo::new(stream), timed);
    tokio::select! {
        biased;
        // Without shutdown, because the socket may go on as a WebSocket.
        outcome = poll_fn(|cx| connection.poll_without_shutdown(cx)) => {
            // hyper has answered by itself, so no hook has seen the request.
            if let Err(error) = outcome && error.is_parse() {
                tracing::warn!(%address, %error, "refused a request that is not valid HTTP/1");
            }
        }
        stalled = poll_when_woken(shared.stopped.run_until_cancelled(deadline.ended())) => {
            // `None` means that the server has stopped. A client that missed its deadline is cut
            // off at once.
            if stalled.is_none() {
                std::pin::Pin::new(&mut connection).graceful_shutdown();
                let last = poll_fn(|cx| connection.poll_without_shutdown(cx));
                let _ = tokio::time::timeout(LAST_RESPONSES, last).await;
            }
        }
    }
    let parts = connection.into_parts();
    handover.finish(parts.io.into_inner(), parts.read_buf);
}

/// The deadline of one HTTP connection, by which the client must have read its response and sent
/// the next request's head.
///
/// hyper has no deadline for writing, and its deadline for a head sets a timer for each request.
/// This one only stores a time for each request, which `ended` looks at when it wakes.
struct HttpDeadline<'a> {
    shared: &'a SharedServer,
    /// `None` while a request waits for the server's response.
    deadline: Mutex<Option<Time>>,
}

impl<'a> HttpDeadline<'a> {
    fn new(shared: &'a SharedServer) -> Self {
        let deadline = Mutex::new(None);
        let this = Self { shared, deadline };
        this.restart(0);
        this
    }

    fn pause(&self) {
        *self.deadline.lock() = None;
    }

    fn restart(&self, response_bytes: u64) {
        let SharedServer { config, clock, .. } = self.shared;
        let mut wait = config.get_handshake_timeout();
        if response_bytes > SOCKET_BUFFER {
            wait = wait.saturating_add(config.get_response_timeout());
        }
        *self.deadline.lock() = Some(clock.now() + wait);
    }

    /// Returns once the deadline has passed.
    async fn ended(&self) {
        // `restart` does not wake this loop, and need not: it always sets a deadline at least
        // `handshake_timeout` ahead, and no sleep here is longer than that.
        let longest = self.shared.config.get_handshake_timeout();
        loop {
            let (deadline, now) = (*self.deadline.lock(), self.shared.clock.now());
            match deadline.map(|deadline| deadline - now) {
                Some(Duration::ZERO) => return,
                left => tokio::time::sleep(left.unwrap_or(longest).min(longest)).await,
            }
        }
    }
}
