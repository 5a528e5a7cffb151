//! The hook that surrounds each call of an event's handler.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use engineio_tokio::__private::unwind;
use socketio::Args;
use tokio::time::Instant;
use tracing::Instrument;

use super::error::{Error, shortened};
use super::error_kind::ErrorKind;
use super::event::AckRequest;
use super::handler::EventHandler;
use super::reply::{HandlerResult, Running};
use super::socket::Socket;
use crate::named::Named;

pub(super) type AroundHook = Arc<dyn Fn(HandlerCall) -> Running + Send + Sync>;

/// Boxes the application's hook, so that its future ends like a handler's: with the ack or the
/// error.
pub(super) fn hook<F, Fut>(around: F) -> AroundHook
where
    F: FnOnce(HandlerCall) -> Fut + Clone + Send + Sync + 'static,
    Fut: Future<Output = HandlerResult<HandlerOutcome>> + Send + 'static,
{
    Arc::new(move |call| {
        let outcome = around.clone()(call);
        Box::pin(async move { outcome.await.map_err(Error::of_handler)?.result })
    })
}

/// Puts a span around each call, and around the application's hook if it has one.
pub(super) fn with_span(inner: Option<AroundHook>) -> AroundHook {
    let inner = inner.unwrap_or_else(|| hook(async |call: HandlerCall| Ok(call.run().await)));
    Arc::new(move |call| {
        let (socket, event) = (call.socket(), shortened(call.event()));
        let namespace = socket.namespace().name();
        let span = tracing::info_span!("handler", socket = %socket.id(), namespace, event);
        // `in_scope` covers what the hook does before it returns its future.
        Box::pin(span.in_scope(|| inner(call)).instrument(span))
    })
}

/// A handler that is about to be called: see
/// [`Builder::around_handlers`](super::Builder::around_handlers).
pub struct HandlerCall {
    socket: Socket,
    event: Named,
    handler: EventHandler,
    ack: Option<AckRequest>,
}

impl HandlerCall {
    pub(super) fn new(
        socket: &Socket,
        event: &socketio::Event,
        handler: &EventHandler,
        ack: Option<AckRequest>,
    ) -> Self {
        Self {
            socket: socket.clone(),
            event: Named::new(event.clone()),
            handler: handler.clone(),
            ack,
        }
    }

    /// The socket that sent the event.
    pub fn socket(&self) -> &Socket {
        &self.socket
    }

    /// The event's name. For a `fallback` handler, that is whatever the client chose.
    pub fn event(&self) -> &str {
        self.event.name()
    }

    /// Decodes the arguments, and runs the handler to its end. If the server has disconnected the
    /// socket meanwhile, the handler does not start, and the outcome has no error.
    pub async fn run(self) -> HandlerOutcome {
        let Self {
            socket,
            event,
            handler,
            mut ack,
        } = self;
        let (name, start) = (event.name().into(), Instant::now());
        let run = async || {
            // The hook may have waited, or disconnected the socket, since `Router` checked this.
            if !socket.may_start_event() {
                return Ok(None);
            }
            let running = handler.start(&socket, &event.event, ack.as_mut());
            // The arguments are decoded, so the event's buffer need not be kept while the handler
            // runs.
            drop(event);
            running
                .map_err(|error| Error::new(ErrorKind::Args(error)))?
                .await
        };
        let result = unwind::contain(run).await;
        let result = result.unwrap_or_else(|panic| Err(Error::new(ErrorKind::Panic(panic))));
        // The hook may put another error in its place, which would hide the panic from `Fuzzer`.
        #[cfg(feature = "fuzzing")]
        if let Err(error) = &result {
            socket.shared().note_if_panic(error);
        }
        HandlerOutcome {
            result,
            elapsed: start.elapsed(),
            event: name,
            socket,
        }
    }
}

impl fmt::Debug for HandlerCall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HandlerCall")
            .field("socket", &self.socket)
            .field("event", &self.event())
            .finish_non_exhaustive()
    }
}

/// How a [`HandlerCall`] ended. Its ack is sent, or its error reported, when the hook returns it.
#[derive(Debug)]
#[must_use]
pub struct HandlerOutcome {
    socket: Socket,
    event: Box<str>,
    elapsed: Duration,
    result: Result<Option<Args>, Error>,
}

impl HandlerOutcome {
    /// The socket that sent the event.
    pub fn socket(&self) -> &Socket {
        &self.socket
    }

    /// The event's name.
    pub fn event(&self) -> &str {
        &self.event
    }

    /// How long the call took, waits included.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// The wrong argument, the handler's error or its panic; `None` if it succeeded.
    pub fn error(&self) -> Option<&Error> {
        self.result.as_ref().err()
    }
}
