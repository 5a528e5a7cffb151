//! Runs a connection's handlers, inside the task that reads and writes for it.
//!
//! The [`Dispatcher`] sleeps only when each thing that could give it work will wake it:
//!
//! - **A message, or the connection's end.** `poll_with` has registered its waker under the
//!   session's lock. While reading is paused, no waker is registered. A pause ends through a handler
//!   or a command (below), or with the connection, after which the task polls the dispatcher again.
//! - **A handler that can go on.** Each waiting future has been polled with the dispatcher's waker,
//!   or with one from [`Runners`] that notes the socket before it wakes the dispatcher.
//! - **A command from another task**, which can make an event, move a deadline or start to await an
//!   ack. Commands hold the connection's lock, and the dispatcher checks for work and parks under
//!   that same lock. So a command either comes before the check and is seen by it, or finds the
//!   dispatcher parked and wakes it.
//! - **A deadline.** The timer is set to the earliest one after parking.
//!
//! When the server disconnects a socket whose client has already left, nobody is woken. Nobody needs
//! to be: `Socket::may_start_event` is checked before each of its waiting events starts.

mod answer;
mod call;
mod lifecycle;
mod runner;
mod runners;

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use engineio_tokio::__private::Timer;
use engineio_tokio::__private::server::{poll_with, with_session};
use engineio_tokio::CloseReason;
use engineio_tokio::server::{self as engine, Messages};
use socketio::engineio::Time;
use socketio::server::{Connection, ConnectionEvent};

use super::connection::LockedConnection;
use super::shared::Shared;
use runner::SocketRunner;
use runners::Runners;

pub(super) fn start(
    shared: &Arc<Shared>,
    socket: engine::Socket,
    messages: Messages,
) -> Dispatcher {
    shared.start_serving();
    shared.start_timer_task();
    let now = shared.now();
    let core =
        shared.with(|state| with_session(&socket, |session| state.hub.connect(now, session)));
    Dispatcher {
        shared: shared.clone(),
        connection: LockedConnection::new(socket, core),
        messages: Some(messages),
        runners: Runners::default(),
        timer: Timer::default(),
    }
}

/// The future that runs as an Engine.IO connection's handler. It gives one message at a time to the
/// Socket.IO state machine, and runs the resulting handlers as far as they go before it takes the
/// next. It ends when the connection has closed and every socket's handlers have ended.
pub(super) struct Dispatcher {
    shared: Arc<Shared>,
    connection: Arc<LockedConnection>,
    /// `None` once the connection has closed.
    messages: Option<Messages>,
    runners: Runners,
    timer: Timer,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ReadOutcome {
    Message,
    Nothing,
    Paused,
}

impl Future for Dispatcher {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let this = &mut *self;
        this.runners.poll(cx);
        loop {
            this.route_all(cx);
            let was_paused = loop {
                match this.read(cx) {
                    ReadOutcome::Message => {}
                    outcome => break outcome == ReadOutcome::Paused,
                }
            };
            let mut state = this.connection.lock();
            // Checked in the same hold of the lock as `park`, so that no command is missed.
            if state.core.has_events() || (was_paused && !this.must_pause(&state.core)) {
                continue;
            }
            if this.messages.is_none() && this.runners.is_empty() {
                return Poll::Ready(());
            }
            let deadline = Time::earliest([state.park(cx.waker()), this.runners.deadline()]);
            drop(state);
            std::task::ready!(this.timer.poll(cx, this.shared.clock(), deadline));

            let now = this.shared.now();
            this.connection
                .with(|state, session| state.core.handle_timeout(now, session));
            this.runners.handle_timeout(now, cx);
        }
    }
}

impl Dispatcher {
    /// Whether to stop reading, because the events that wait or run have passed `max_event_queue`.
    /// The engine's receive queue then fills, which slows the client down.
    #[inline]
    fn must_pause(&self, core: &Connection) -> bool {
        let (load, limit) = (self.runners.load(), self.shared.options().max_event_queue);
        load.waiting + load.running > limit
            // A running handler may wait for an ack, which comes only if reading goes on.
            && (load.waiting > limit || !core.awaits_ack())
            // A closed connection has only a bounded queue left, which must be read to see the
            // close.
            && self.connection.engine().close_reason().is_none()
    }

    /// Gives the next message to the state machine, and acts on what comes of it.
    fn read(&mut self, cx: &mut Context<'_>) -> ReadOutcome {
        let mut state = self.connection.lock();
        if self.must_pause(&state.core) {
            return ReadOutcome::Paused;
        }
        let Some(messages) = &mut self.messages else {
            return ReadOutcome::Nothing;
        };
        let polled = poll_with(messages, cx, |now, session, message| {
            state.core.handle_message(now, session, message);
        });
        match polled {
            Poll::Ready(Some(())) => {}
            Poll::Ready(None) => {
                let reason = self.connection.engine().close_reason();
                (state.core).handle_closed(reason.unwrap_or(CloseReason::TransportClose));
                drop(state);
                self.messages = None;
                return ReadOutcome::Nothing;
            }
            Poll::Pending => return ReadOutcome::Nothing,
        }
        // Nearly every message makes one event, which is taken under the same lock.
        let (event, has_more) = (state.core.poll_event(), state.core.has_events());
        drop(state);
        if let Some(event) = event {
            self.route(event, cx);
        }
        if has_more {
            self.route_all(cx);
        }
        ReadOutcome::Message
    }

    fn route_all(&mut self, cx: &mut Context<'_>) {
        while let Some(event) = self.next_event() {
            self.route(event, cx);
        }
    }

    fn next_event(&self) -> Option<ConnectionEvent> {
        let mut state = self.connection.lock();
        state.unpark();
        state.core.poll_event()
    }

    #[inline]
    fn route(&mut self, event: ConnectionEvent, cx: &mut Context<'_>) {
        // The hub first, so that it knows of a disconnect before any handler does.
        if event.concerns_hub() {
            let now = self.shared.now();
            self.shared
                .with(|state| state.hub.handle_event(now, &event));
        }
        let runners = &mut self.runners;
        match event {
            ConnectionEvent::Event {
                socket, event, ack, ..
            } => runners.advance(socket, cx, |runner, cx| runner.handle_event(event, ack, cx)),
            ConnectionEvent::Connect {
                socket,
                namespace,
                auth,
                ..
            } => {
                let (shared, connection) = (self.shared.clone(), self.connection.clone());
                let admit = lifecycle::admit(shared.clone(), connection, socket, namespace, auth);
                runners.start(SocketRunner::new(shared, socket, Box::pin(admit)), cx);
            }
            ConnectionEvent::Abandoned { socket, .. } => {
                // `Ready` drops the runner, which cancels any middleware that is still running.
                runners.advance(socket, cx, |_, _| Poll::Ready(()));
            }
            ConnectionEvent::Disconnect { socket, reason, .. } => {
                runners.advance(socket, cx, |runner, cx| {
                    runner.handle_disconnect(reason, cx)
                });
            }
            ConnectionEvent::Outgoing { socket, event, .. } => {
                runners.advance(socket, cx, |runner, _| {
                    runner.observe_outgoing(&event);
                    Poll::Pending
                });
            }
            ConnectionEvent::Ack {
                request, result, ..
            } => {
                if let Some(waiter) = self.connection.lock().take_ack_waiter(request) {
                    // Acks go straight to their futures, since a running handler may be waiting for
                    // one.
                    let _ = waiter.send(result);
                }
            }
            _ => {}
        }
    }
}

/// If the runtime drops the task, no ack may be left waiting for ever.
impl Drop for Dispatcher {
    fn drop(&mut self) {
        let mut state = self.connection.lock();
        state.core.handle_closed(CloseReason::ForcedClose);
        state.drop_ack_waiters();
        // Lets go of the task, which a `Socket` that outlives it would otherwise keep allocated.
        state.park(Waker::noop());
    }
}
