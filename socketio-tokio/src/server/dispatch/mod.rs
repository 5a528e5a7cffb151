//! Runs a connection's handlers, inside the task that reads and writes for it.
//!
//! The [`Dispatcher`] sleeps only when each thing that could give it work will wake it:
//!
//! - **A message, or the connection's end.** `poll_with` has registered its waker under the
//!   session's lock. While reading is paused it has not. One of the next two ends the pause, or
//!   the connection's end does: the task polls the dispatcher once more after that.
//! - **A handler that can go on.** Each waiting future has been polled with the dispatcher's waker,
//!   or with one from [`Runners`] that notes the socket before it wakes the dispatcher.
//! - **A command from another task**, which can make an event, move a deadline or start to await an
//!   ack. Commands hold the connection's lock, and the dispatcher checks for work and parks under
//!   that same lock. So a command either comes before the check and is seen by it, or finds the
//!   dispatcher parked and wakes it.
//! - **A deadline.** The timer is set to the earliest one after parking.
//!
//! To put out a socket whose client has left wakes nobody, and need not: the socket's life is read
//! before each event starts.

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

/// Takes one message at a time, and runs what it can of it before taking the next.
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
    /// Whether the client has sent more than its handlers keep up with. Not reading slows it down.
    #[inline]
    fn must_pause(&self, core: &Connection) -> bool {
        let (load, limit) = (self.runners.load(), self.shared.options().max_event_queue);
        load.waiting + load.running > limit
            // A running handler may wait for an ack, which comes only if reading goes on.
            && (load.waiting > limit || !core.awaits_ack())
            // What a closed connection has left is bounded, and its end must be seen.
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
