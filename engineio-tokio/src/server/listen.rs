//! A plain HTTP/1.1 server, for applications that serve nothing else.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use engineio::server::Peer;
use tokio::net::{TcpListener, TcpStream};
use tower_layer::Layer as _;

use super::flagging_waker::poll_when_woken;
use super::http_connection::{HttpConnection, HttpState};
use super::service::{Layer, NotFound};
use super::shared::SharedServer;

/// The pause after `accept` fails. The usual cause is a lack of file descriptors, and to retry at
/// once would spin until some connection ends.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);
/// How long the last responses get to be written, once every session has closed.
const LAST_RESPONSES: Duration = Duration::from_secs(1);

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
    let state = HttpState::new(&shared, service);
    let mut connection = HttpConnection::new(&state, stream);
    tokio::select! {
        biased;
        outcome = poll_fn(|cx| connection.poll(cx)) => {
            // hyper has answered by itself, so no hook has seen the request.
            if let Err(error) = outcome && error.is_parse() {
                tracing::warn!(%address, %error, "refused a request that is not valid HTTP/1");
            }
        }
        stalled = poll_when_woken(shared.stopped.run_until_cancelled(state.deadline.ended())) => {
            // `None` means that the server has stopped. A client that missed its deadline is cut
            // off at once.
            if stalled.is_none() {
                connection.stop();
                let last = poll_fn(|cx| connection.poll(cx));
                let _ = tokio::time::timeout(LAST_RESPONSES, last).await;
            }
        }
    }
    connection.finish();
}
