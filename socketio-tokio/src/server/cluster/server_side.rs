//! Runs the handlers of events that other servers send.

use std::future::poll_fn;
use std::sync::{Arc, Weak};
use std::task::{Poll, ready};

use engineio_tokio::__private::unwind;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use socketio::server::ServerSideAckId;
use tokio::sync::mpsc;

use crate::server::error::Error;
use crate::server::error_kind::ErrorKind;
use crate::server::namespace::{Namespace, NamespaceHandlers};
use crate::server::shared::Shared;

/// How many events from other servers may wait for a handler to start.
pub(in crate::server) const SERVER_SIDE_QUEUE: usize = 16_384;

pub(in crate::server) struct ServerSideEvent {
    pub(in crate::server) namespace: Arc<NamespaceHandlers>,
    pub(in crate::server) event: socketio::Event,
    pub(in crate::server) ack: Option<ServerSideAckId>,
}

/// Spawns the task that runs the `on_server_side` handlers, and gives its queue. The task ends when
/// the server, which holds the sender, is dropped.
///
/// Handlers start in order but run concurrently. One may wait for the ack of another server's
/// handler, and two servers that did so one at a time could wait for each other.
pub(in crate::server) fn start(shared: &Arc<Shared>) -> mpsc::Sender<ServerSideEvent> {
    let (sender, mut events) = mpsc::channel(SERVER_SIDE_QUEUE);
    let (limit, shared) = (
        shared.options().max_concurrent_handlers,
        Arc::downgrade(shared),
    );
    let mut running = FuturesUnordered::new();
    tokio::spawn(poll_fn(move |cx| {
        loop {
            while let Poll::Ready(Some(())) = running.poll_next_unpin(cx) {}
            // `running` wakes this task when a handler can go on.
            if running.len() >= limit {
                return Poll::Pending;
            }
            match ready!(events.poll_recv(cx)) {
                Some(event) => running.push(handle(shared.clone(), event)),
                None => return Poll::Ready(()),
            }
        }
    }));
    sender
}

async fn handle(shared: Weak<Shared>, incoming: ServerSideEvent) {
    let ServerSideEvent {
        namespace,
        event,
        ack,
    } = incoming;
    let name = event.name().into_owned();
    let handler = namespace.handlers().server_side.get(&name).cloned();
    let (Some(shared), Some(handler)) = (shared.upgrade(), handler) else {
        return tracing::debug!(event = name, "no server-side handler");
    };
    let namespace = Namespace::new(shared.clone(), namespace);
    let run = async || {
        let running = handler(namespace, event.args(), ack.is_some());
        let running = running.map_err(|error| Error::new(ErrorKind::Args(error)))?;
        // The arguments are decoded, so the event's buffer need not be kept while the handler runs.
        drop(event);
        running.await
    };
    let error = match unwind::contain(run).await {
        Ok(Ok(args)) => {
            if let Some((ack, args)) = ack.zip(args) {
                shared.with(|state| state.hub.server_side_ack(ack, args));
            }
            return;
        }
        Ok(Err(error)) => error,
        Err(panic) => Error::new(ErrorKind::Panic(panic)),
    };
    shared.report(error.of_event(name));
}
