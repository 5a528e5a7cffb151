//! One event's way through observers, middleware and its handler.

use std::borrow::Cow;
use std::task::{Context, Poll};

use engineio_tokio::__private::unwind;
use socketio::EmitError;

use super::answer::{self, FailedIn};
use crate::server::activity::Activity;
use crate::server::around::HandlerCall;
use crate::server::error::Error;
use crate::server::error_kind::ErrorKind;
use crate::server::event::{AckRequest, Event};
use crate::server::handlers::{HandlerTable, Handlers, Observer};
use crate::server::metrics::{self, HandlerTimer};
use crate::server::reply::{BoxFuture, Running};
use crate::server::socket::Socket;
use crate::server::table::Snapshot;

pub(super) struct IncomingEvent {
    pub(super) event: socketio::Event,
    pub(super) ack: Option<AckRequest>,
}

/// Finds and starts the handlers of one socket's events. It keeps snapshots of the namespace's
/// table and the socket's own, so that a look-up takes no lock.
#[derive(Default)]
pub(super) struct Router {
    namespace: Snapshot<Handlers>,
    socket: Snapshot<Handlers>,
}

/// What became of an event.
pub(super) enum Started {
    /// It was handled in place, or dropped.
    Done,
    /// Event middleware has to run first. The future gives the event if it may go on to its
    /// handler, and the number is the event's size in bytes.
    Middleware(BoxFuture<Option<IncomingEvent>>, usize),
    /// The handler has to wait, and the socket's later events wait for it.
    Sequential(Box<SuspendedHandler>),
    /// The handler has to wait, and the socket's later events may start meanwhile.
    Concurrent(Box<SuspendedHandler>),
}

impl Router {
    /// The namespace's table, then the socket's.
    #[inline]
    fn tables(&mut self, socket: &Socket) -> [Option<&Handlers>; 2] {
        let [namespace, own] = socket.handler_tables();
        [self.namespace.of(namespace), self.socket.of(own)]
    }

    /// Shows an event to the observers, then gives it to the middleware or to its handler.
    ///
    /// Any observer or middleware may disconnect the socket, so `may_start_event` is checked again
    /// before each step.
    #[inline]
    pub(super) fn start(
        &mut self,
        socket: &Socket,
        incoming: IncomingEvent,
        cx: &mut Context<'_>,
    ) -> Started {
        if socket.shared().observers().has_any() && socket.may_start_event() {
            let event = &incoming.event;
            socket.shared().observe(Activity::Received {
                socket,
                event: &event.name(),
                args: event.args(),
            });
        }
        let mut has_middleware = false;
        for table in self.tables(socket) {
            let Some(table) = table else { continue };
            for observer in &table.on_any {
                if socket.may_start_event() {
                    observe(socket, &incoming.event, observer);
                }
            }
            has_middleware |= !table.event_middleware.is_empty();
        }
        if !has_middleware {
            return self.call_handler(socket, incoming, cx);
        }
        let size = incoming.event.size();
        Started::Middleware(Box::pin(run_middleware(socket.clone(), incoming)), size)
    }

    /// Runs the handler of an event that has passed the middleware, until it first has to wait.
    pub(super) fn call_handler(
        &mut self,
        socket: &Socket,
        IncomingEvent { event, mut ack }: IncomingEvent,
        cx: &mut Context<'_>,
    ) -> Started {
        let (name, [shared, own]) = (event.name(), self.tables(socket));
        let named =
            (own.and_then(|own| own.events.get(&name))).or_else(|| shared?.events.get(&name));
        // A handler for this name comes before any fallback, and the socket's before the
        // namespace's.
        let handler = named
            .or_else(|| own?.fallback.as_ref())
            .or_else(|| shared?.fallback.as_ref());
        let Some(handler) = handler else {
            tracing::debug!(event = &*name, "no handler");
            metrics::count_unhandled_event(socket.shared().options());
            if let Some(request) = &ack {
                answer::ack_unknown_event(socket, request);
            }
            return Started::Done;
        };
        if !socket.may_start_event() {
            return Started::Done;
        }
        // `handler` stays valid, since it is borrowed from the snapshot.
        if handler.is_once() {
            socket.off(&name);
        }
        // Many concurrent handlers can run at once, and each is counted against `max_event_queue`
        // only for the arguments that it takes. A copy of just those keeps it from holding more.
        let event = match handler.is_concurrent() {
            true => Cow::Owned(handler.copy_taken(&event)),
            false => Cow::Borrowed(&event),
        };
        let timer = (handler.metrics()).start(socket.shared().options(), named.map(|_| &*name));
        let start = || match &socket.shared().options().around_handlers {
            None => handler.start(socket, &event, ack.as_mut()),
            Some(around) => {
                let ack = ack.as_mut().map(AckRequest::share);
                Ok(around(HandlerCall::new(socket, &event, handler, ack)))
            }
        };
        let started = unwind::catch(start)
            .map_err(ErrorKind::Panic)
            .and_then(|started| started.map_err(ErrorKind::Args));
        let mut running = match started {
            Ok(running) => running,
            Err(kind) => {
                timer.stop(Some(&kind));
                answer::report(socket, &name, ack, Error::new(kind), FailedIn::Handler);
                return Started::Done;
            }
        };
        // A handler that ends in its first poll needs no `SuspendedHandler`.
        if poll_handler(socket, &name, &mut running, &mut ack, &timer, cx).is_ready() {
            return Started::Done;
        }
        let suspended = Box::new(SuspendedHandler {
            size: name.len() + handler.size_taken(event.args()),
            name: name.into(),
            running,
            ack,
            timer,
        });
        match handler.is_concurrent() {
            true => Started::Concurrent(suspended),
            false => Started::Sequential(suspended),
        }
    }

    pub(super) fn observe_outgoing(&mut self, socket: &Socket, event: &socketio::Event) {
        socket.shared().observe(Activity::Sent {
            socket,
            event: &event.name(),
            args: event.args(),
        });
        let tables = self.tables(socket).into_iter().flatten();
        for observer in tables.flat_map(|table| &table.on_any_outgoing) {
            observe(socket, event, observer);
        }
    }
}

fn observe(socket: &Socket, event: &socketio::Event, observer: &Observer) {
    if let Err(panic) = unwind::catch(|| observer(socket, &event.name(), event.args())) {
        socket.report(Error::new(ErrorKind::Panic(panic)).of_event(event.name()));
    }
}

/// Runs the namespace's event middleware, then the socket's. Gives the event as the last of them
/// returned it, or `None` if one refused it or the server has disconnected the socket.
async fn run_middleware(socket: Socket, mut incoming: IncomingEvent) -> Option<IncomingEvent> {
    let tables = socket.handler_tables().map(HandlerTable::get);
    for check in tables.iter().flatten().flat_map(|it| &it.event_middleware) {
        socket.may_start_event().then_some(())?;
        // The middleware gets a shared copy, so that a refusal can still be acked below.
        let ack = incoming.ack.as_mut().map(|it| socket.ack_for(it.share()));
        let event = Event::new(incoming.event.clone(), ack);
        let verdict = unwind::contain(|| check(socket.clone(), event)).await;
        match verdict
            .map_err(ErrorKind::Panic)
            .and_then(|verdict| verdict.map_err(ErrorKind::Handler))
        {
            Ok(passed) => (incoming.event, incoming.ack) = passed.into_parts(),
            Err(kind) => {
                let (name, error) = (incoming.event.name(), Error::new(kind));
                answer::report(&socket, &name, incoming.ack, error, FailedIn::Middleware);
                return None;
            }
        }
    }
    Some(incoming)
}

/// A handler that has had to wait. Of its event, only the name is kept, for the error hook.
pub(super) struct SuspendedHandler {
    name: Box<str>,
    running: Running,
    ack: Option<AckRequest>,
    timer: HandlerTimer,
    size: usize,
}

impl SuspendedHandler {
    /// The bytes of its event that it may still hold.
    pub(super) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn poll(&mut self, socket: &Socket, cx: &mut Context<'_>) -> Poll<()> {
        poll_handler(
            socket,
            &self.name,
            &mut self.running,
            &mut self.ack,
            &self.timer,
            cx,
        )
    }
}

/// When the handler ends, sends its ack or reports its failure.
#[inline]
fn poll_handler(
    socket: &Socket,
    name: &str,
    running: &mut Running,
    ack: &mut Option<AckRequest>,
    timer: &HandlerTimer,
    cx: &mut Context<'_>,
) -> Poll<()> {
    let error = match unwind::catch(|| running.as_mut().poll(cx)) {
        Ok(Poll::Pending) => return Poll::Pending,
        Ok(Poll::Ready(Ok(value))) => {
            let answer = ack.as_ref().zip(value);
            match answer.map(|(request, value)| answer::ack_value(socket, request, value)) {
                // A client that left before its ack is not the handler's failure.
                None | Some(Ok(()) | Err(EmitError::Disconnected)) => {
                    timer.stop(None);
                    return Poll::Ready(());
                }
                Some(Err(error)) => Error::new(ErrorKind::Emit(error)),
            }
        }
        Ok(Poll::Ready(Err(error))) => error,
        Err(panic) => Error::new(ErrorKind::Panic(panic)),
    };
    timer.stop(Some(error.kind()));
    answer::report(socket, name, ack.take(), error, FailedIn::Handler);
    Poll::Ready(())
}
