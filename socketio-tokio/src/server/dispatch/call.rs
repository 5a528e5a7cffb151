//! One event's way through observers, middleware and its handler.

use std::sync::Arc;
use std::task::{Context, Poll};

use engineio_tokio::__private::unwind;
use socketio::EmitError;

use crate::server::error_kind::ErrorKind;
use crate::server::event::{Event, Question};
use crate::server::objects::{Error, Handlers, Observer, Socket, SocketParts};
use crate::server::reply::{BoxFuture, Running};
use crate::server::table::Snapshot;

pub(super) struct Incoming {
    pub(super) event: socketio::Event,
    pub(super) ack: Option<Question>,
}

impl Incoming {
    fn report(&mut self, socket: &Socket, kind: ErrorKind) {
        let ack = self.ack.take().map(|question| socket.ack_for(question));
        socket.report(Error::new(kind).of_event(self.event.name()).with_ack(ack));
    }
}

/// A socket's view of its namespace's handlers and its own.
#[derive(Default)]
pub(super) struct Router {
    namespace: Snapshot<Handlers>,
    socket: Snapshot<Handlers>,
}

/// What became of an event.
pub(super) enum Started {
    Nothing,
    Middleware(BoxFuture<Option<Incoming>>),
    Sequential(Call),
    Concurrent(Call),
}

impl Router {
    /// The namespace's table, then the socket's.
    #[inline]
    fn tables(&mut self, socket: &Socket) -> [Option<&Handlers>; 2] {
        [
            self.namespace.of(&socket.namespace().scope.table),
            self.socket.of(&socket.0.table),
        ]
    }

    #[inline]
    pub(super) fn start(&mut self, socket: &Socket, incoming: Incoming) -> Started {
        let mut must_wait = false;
        for table in self.tables(socket) {
            let Some(table) = table else { continue };
            observe(socket, &incoming.event, &table.on_any);
            // If an observer has put the socket out, the event waits where middleware's would.
            must_wait |= !table.event_middleware.is_empty()
                || (!table.on_any.is_empty() && !socket.is_connected());
        }
        match must_wait {
            true => Started::Middleware(Box::pin(run_middleware(socket.clone(), incoming))),
            false => self.call(socket, incoming),
        }
    }

    /// Starts the handler of an event that has passed the middleware.
    pub(super) fn call(&mut self, socket: &Socket, mut incoming: Incoming) -> Started {
        let (name, [shared, own]) = (incoming.event.name(), self.tables(socket));
        let entry = (own.and_then(|own| own.events.get(&name)))
            .or_else(|| shared?.events.get(&name))
            .or_else(|| own?.fallback.as_ref())
            .or_else(|| shared?.fallback.as_ref());
        let Some(entry) = entry else {
            tracing::debug!(event = &*name, "no handler");
            return Started::Nothing;
        };
        if entry.once {
            socket.off(&name);
        }
        let started =
            unwind::catch(|| (entry.call)(socket, &incoming.event, incoming.ack.as_mut()));
        let started = started
            .map_err(ErrorKind::Panic)
            .and_then(|started| started.map_err(ErrorKind::Args));
        match started {
            Ok(running) => {
                let call = Call { incoming, running };
                if entry.concurrent {
                    Started::Concurrent(call)
                } else {
                    Started::Sequential(call)
                }
            }
            Err(kind) => {
                incoming.report(socket, kind);
                Started::Nothing
            }
        }
    }

    pub(super) fn observe_outgoing(&mut self, socket: &Socket, event: &socketio::Event) {
        for table in self.tables(socket).into_iter().flatten() {
            observe(socket, event, &table.on_any_outgoing);
        }
    }
}

#[inline]
fn observe(socket: &Socket, event: &socketio::Event, observers: &[Observer]) {
    for observer in observers {
        if let Err(panic) = unwind::catch(|| observer(socket, &event.name(), event.args())) {
            socket.report(Error::new(ErrorKind::Panic(panic)).of_event(event.name()));
        }
    }
}

async fn run_middleware(socket: Socket, mut incoming: Incoming) -> Option<Incoming> {
    let tables: [Option<Arc<Handlers>>; 2] =
        [socket.namespace().scope.table.get(), socket.0.table.get()];
    let checks: Vec<_> = tables
        .iter()
        .flatten()
        .flat_map(|table| table.event_middleware.clone())
        .collect();
    for check in checks {
        let ack = incoming.ack.as_mut().map(|it| socket.ack_for(it.share()));
        let event = Event::new(incoming.event.clone(), ack);
        let verdict = unwind::contain(|| check(socket.clone(), event)).await;
        match verdict
            .map_err(ErrorKind::Panic)
            .and_then(|verdict| verdict.map_err(ErrorKind::Handler))
        {
            Ok(Event { content, ack }) => {
                incoming = Incoming {
                    event: content.event,
                    ack: ack.map(|ack| ack.question),
                };
            }
            Err(kind) => {
                incoming.report(&socket, kind);
                return None;
            }
        }
    }
    Some(incoming)
}

/// A handler that is running.
pub(super) struct Call {
    incoming: Incoming,
    running: Running,
}

impl Call {
    /// When the handler ends, sends its ack or reports its failure.
    #[inline]
    pub(super) fn poll(&mut self, socket: &Socket, cx: &mut Context<'_>) -> Poll<()> {
        let kind = match unwind::catch(|| self.running.as_mut().poll(cx)) {
            Ok(Poll::Pending) => return Poll::Pending,
            Ok(Poll::Ready(Ok(args))) => {
                let SocketParts {
                    connection, key, ..
                } = &*socket.0;
                let ack = self.incoming.ack.as_ref().zip(args);
                match ack.map(|(question, args)| question.answer(connection, *key, args)) {
                    None | Some(Ok(()) | Err(EmitError::Disconnected)) => return Poll::Ready(()),
                    Some(Err(error)) => ErrorKind::Emit(error),
                }
            }
            Ok(Poll::Ready(Err(error))) => ErrorKind::Handler(error),
            Err(panic) => ErrorKind::Panic(panic),
        };
        self.incoming.report(socket, kind);
        Poll::Ready(())
    }
}
