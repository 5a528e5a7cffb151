//! Runs a connection's handlers, inside the task that reads and writes for it.

mod call;
mod lane;
mod lifecycle;

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use engineio_tokio::__private::Timer;
use engineio_tokio::__private::server::{poll_with, with_session};
use engineio_tokio::CloseReason;
use engineio_tokio::server::{self as engine, Messages};
use socketio::engineio::Time;
use socketio::server::{ConnectionEvent, SocketKey};

use super::connection::Connection;
use super::objects::Shared;
use lane::Lane;

pub(super) fn start(
    shared: &Arc<Shared>,
    socket: engine::Socket,
    messages: Messages,
) -> Dispatcher {
    shared.start_timer_task();
    let now = shared.clock.now();
    let core =
        shared.with(|state| with_session(&socket, |session| state.hub.connect(now, session)));
    Dispatcher {
        shared: shared.clone(),
        connection: Connection::new(socket, core),
        messages: Some(messages),
        lanes: Vec::new(),
        timer: Timer::default(),
    }
}

/// Takes one message at a time, and runs what it can of it before taking the next.
pub(super) struct Dispatcher {
    shared: Arc<Shared>,
    connection: Arc<Connection>,
    /// `None` once the connection has closed.
    messages: Option<Messages>,
    /// One for each socket, in the order of their keys.
    lanes: Vec<Lane>,
    timer: Timer,
}

impl Future for Dispatcher {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let this = &mut *self;
        this.lanes.retain_mut(|lane| lane.poll(cx).is_pending());
        loop {
            this.route_all(cx);
            while this.read(cx) {}
            let mut state = this.connection.state.lock();
            if state.core.has_events() {
                continue;
            }
            if this.messages.is_none() && this.lanes.is_empty() {
                return Poll::Ready(());
            }
            state.park(cx);
            let leaving = this.lanes.iter().map(Lane::deadline);
            let deadline = Time::earliest(leaving.chain([state.core.poll_timeout()]));
            drop(state);
            std::task::ready!(this.timer.poll(cx, &this.shared.clock, deadline));

            let now = this.shared.clock.now();
            this.connection
                .with(|state, session| state.core.handle_timeout(now, session));
            this.lanes
                .retain_mut(|lane| lane.handle_timeout(now, cx).is_pending());
        }
    }
}

impl Dispatcher {
    fn next_event(&self) -> Option<ConnectionEvent> {
        let mut state = self.connection.state.lock();
        state.unpark();
        state.core.poll_event()
    }

    /// Gives the next message to the state machine, and acts on what comes of it. Returns whether
    /// there was one.
    fn read(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(messages) = &mut self.messages else {
            return false;
        };
        let engine = &self.connection.engine;
        // Not reading slows the client down. What a closed connection has left is bounded.
        let backlog: usize = self.lanes.iter().map(Lane::backlog).sum();
        if backlog > self.shared.options.max_event_queue && engine.close_reason().is_none() {
            return false;
        }
        let mut state = self.connection.state.lock();
        let polled = poll_with(messages, cx, |now, session, message| {
            state.core.handle_message(now, session, message);
        });
        match polled {
            Poll::Ready(Some(())) => {}
            Poll::Ready(None) => {
                let reason = engine.close_reason().unwrap_or(CloseReason::TransportClose);
                state.core.handle_closed(reason);
                drop(state);
                self.messages = None;
                return false;
            }
            Poll::Pending => return false,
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
        true
    }

    fn route_all(&mut self, cx: &mut Context<'_>) {
        while let Some(event) = self.next_event() {
            self.route(event, cx);
        }
    }

    #[inline]
    fn route(&mut self, event: ConnectionEvent, cx: &mut Context<'_>) {
        if event.concerns_hub() {
            let now = self.shared.clock.now();
            self.shared
                .with(|state| state.hub.handle_event(now, &event));
        }
        match event {
            ConnectionEvent::Event {
                socket, event, ack, ..
            } => {
                self.advance(socket, cx, |lane, cx| lane.push(event, ack, cx));
            }
            ConnectionEvent::Connect {
                socket,
                namespace,
                auth,
                ..
            } => {
                let admission = lifecycle::admit(
                    self.shared.clone(),
                    self.connection.clone(),
                    socket,
                    namespace,
                    auth,
                );
                // Most connections never have a second socket.
                self.lanes.reserve_exact(1);
                self.lanes
                    .push(Lane::new(self.shared.clone(), socket, Box::pin(admission)));
                self.advance(socket, cx, Lane::poll);
            }
            ConnectionEvent::Abandoned { socket, .. } => {
                self.advance(socket, cx, |_, _| Poll::Ready(()))
            }
            ConnectionEvent::Disconnect { socket, reason, .. } => {
                self.advance(socket, cx, |lane, cx| lane.leave(reason, cx));
            }
            ConnectionEvent::Outgoing { socket, event, .. } => {
                self.advance(socket, cx, |lane, _| {
                    lane.observe_outgoing(&event);
                    Poll::Pending
                })
            }
            ConnectionEvent::Ack {
                request, result, ..
            } => {
                if let Some(waiter) = self.connection.state.lock().take_waiter(request) {
                    let _ = waiter.send(result);
                }
            }
            _ => {}
        }
    }

    /// Moves a socket's lane on, and drops it if that ends it.
    #[inline]
    fn advance(
        &mut self,
        socket: SocketKey,
        cx: &mut Context<'_>,
        step: impl FnOnce(&mut Lane, &mut Context<'_>) -> Poll<()>,
    ) {
        if let Ok(index) = self.lanes.binary_search_by_key(&socket, Lane::key)
            && step(&mut self.lanes[index], cx).is_ready()
        {
            self.lanes.remove(index);
        }
    }
}

/// If the runtime drops the task, no ack may be left waiting for ever.
impl Drop for Dispatcher {
    fn drop(&mut self) {
        let mut state = self.connection.state.lock();
        state.core.handle_closed(CloseReason::ForcedClose);
        state.acks.clear();
        // Lets go of the task, which a `Socket` that outlives it would otherwise keep allocated.
        state.park(&Context::from_waker(std::task::Waker::noop()));
    }
}
