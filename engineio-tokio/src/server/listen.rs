//! A plain HTTP/1.1 server, for applications that serve nothing else.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use engineio::server::Peer;
use hyper::server::conn::http1;
use hyper::service::{Service as _, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tower_layer::Layer as _;

use super::service::{Layer, NotFound};
use super::shared::Shared;

/// How long to wait when out of file descriptors, for some connection to end.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);
/// How long the last responses get to be written, once every session has closed.
const LAST_RESPONSES: Duration = Duration::from_secs(1);
/// hyper adds its timeout to an `Instant`, and would panic on `Duration::MAX`.
const LONGEST_WAIT: Duration = Duration::from_secs(365 * 24 * 3600);

/// Accepts on through a shutdown: a polling client may need a new connection to fetch the rest of
/// its queue.
pub(super) async fn serve(shared: &Arc<Shared>, listener: TcpListener) -> io::Result<()> {
    while let Some(accepted) = shared.stopped.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, address)) => {
                shared.http_tasks.spawn(serve_connection(
                    shared.clone(),
                    stream,
                    Peer::new(address),
                ));
            }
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

async fn serve_connection(shared: Arc<Shared>, stream: TcpStream, peer: Peer) {
    let _ = stream.set_nodelay(true);
    let service = Layer(shared.clone()).layer(NotFound).peer(peer);
    // Odd while a request waits for its response.
    let steps = AtomicU64::new(0);
    let step = || steps.fetch_add(1, Ordering::Relaxed);
    let counting = service_fn(|request| {
        step();
        let response = service.call(request);
        async {
            let response = response.await;
            step();
            response
        }
    });
    let connection = http1::Builder::new()
        // Responses are small: copying one behind its head costs less than a vectored write.
        .writev(false)
        .timer(TokioTimer::new())
        .header_read_timeout(shared.config.get_handshake_timeout().min(LONGEST_WAIT))
        .serve_connection(TokioIo::new(stream), counting)
        .with_upgrades();
    let mut connection = pin!(connection);
    let patience = shared.config.get_response_timeout();
    tokio::select! {
        biased;
        _ = &mut connection => {}
        () = stalled(&steps, patience.max(shared.config.get_handshake_timeout())) => {}
        () = shared.stopped.cancelled() => {
            connection.as_mut().graceful_shutdown();
            let _ = tokio::time::timeout(LAST_RESPONSES, connection).await;
        }
    }
}

/// Ends when a response has been followed by nothing for `patience` or more. hyper has no
/// deadline for writing, so a client that never reads would keep its response for ever.
async fn stalled(steps: &AtomicU64, patience: Duration) {
    loop {
        let before = steps.load(Ordering::Relaxed);
        tokio::time::sleep(patience).await;
        if before.is_multiple_of(2) && before == steps.load(Ordering::Relaxed) {
            return;
        }
    }
}
