//! One socket's application code, in order: middleware, the connect handlers, its events, the
//! disconnect handlers.
//!
//! `current` is the one thing that the socket is waiting for. Events that come meanwhile queue in
//! `waiting`, and start in order as it becomes `Idle` again. A `concurrent` handler that has to
//! wait moves to `concurrent` instead, and holds up only the disconnect handlers. Those run last,
//! once `current`, `waiting` and `concurrent` are all empty.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use socketio::DisconnectReason;
use socketio::engineio::Time;
use socketio::server::{AckId, SocketKey};

use super::call::{IncomingEvent, Router, Started, SuspendedHandler};
use super::lifecycle;
use crate::server::error::Error;
use crate::server::error_kind::ErrorKind;
use crate::server::event::AckRequest;
use crate::server::held_events::ALLOWANCE;
use crate::server::reply::BoxFuture;
use crate::server::shared::Shared;
use crate::server::socket::Socket;

/// The bytes that a waiting event counts for beside its own, so that tiny events are bounded too.
const EVENT_OVERHEAD: usize = 128;
/// The bytes that a disconnected socket counts for until its handlers have ended. A client that
/// joins and leaves again and again then pauses its own reading, and cannot pile up runners.
const LEAVING_OVERHEAD: usize = 4096;

/// Runs one socket's application code.
///
/// It does not track whether the socket is connected: the core's `SocketLife` does. The [`Router`]
/// checks that before each event, so once the server has disconnected the socket, no waiting event
/// starts. If it was the client that left, they all still run.
pub(super) struct SocketRunner {
    shared: Arc<Shared>,
    key: SocketKey,
    /// `None` until the socket has passed middleware.
    socket: Option<Socket>,
    router: Router,
    current: Work,
    waiting: VecDeque<IncomingEvent>,
    waiting_bytes: usize,
    /// The bytes of the events that were started while `Shared::is_congested`, since the last
    /// `Work::Congestion`.
    started_in_congestion: usize,
    concurrent: Option<Box<ConcurrentHandlers>>,
    cleanup: Option<Box<Cleanup>>,
}

/// What the next event waits for.
enum Work {
    Idle,
    /// The namespace's middleware: see `lifecycle::admit`.
    Admission(BoxFuture<Option<Socket>>),
    /// Event middleware, and the size of the event that it holds.
    Middleware(BoxFuture<Option<IncomingEvent>>, usize),
    Handler(Box<SuspendedHandler>),
    /// The connect or disconnect handlers.
    Lifecycle(BoxFuture<()>),
    /// The socket has used up its [`ALLOWANCE`], and waits until the events that the hub held at
    /// that moment have been sent: see `held_events`.
    Congestion(BoxFuture<()>),
}

#[derive(Default)]
struct ConcurrentHandlers {
    /// Each future gives the size of its event when it ends, which is taken off `bytes`.
    running: FuturesUnordered<BoxFuture<usize>>,
    bytes: usize,
}

/// The disconnect handlers that have yet to run.
struct Cleanup {
    reason: DisconnectReason,
    next: CleanupStep,
    /// When the running handlers are cancelled, unless one ends first: see `disconnect_timeout`.
    deadline: Time,
}

#[derive(Clone, Copy)]
enum CleanupStep {
    Disconnecting,
    Disconnect,
    Done,
}

/// The bytes of events that count against `max_event_queue`.
#[derive(Clone, Copy, Default)]
pub(super) struct Load {
    /// The events whose handlers have not started.
    pub(super) waiting: usize,
    /// What middleware and handlers have taken, and may still hold.
    pub(super) running: usize,
}

impl SocketRunner {
    pub(super) fn new(
        shared: Arc<Shared>,
        key: SocketKey,
        admission: BoxFuture<Option<Socket>>,
    ) -> Self {
        Self {
            shared,
            key,
            socket: None,
            router: Router::default(),
            current: Work::Admission(admission),
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            started_in_congestion: 0,
            concurrent: None,
            cleanup: None,
        }
    }

    pub(super) fn key(&self) -> SocketKey {
        self.key
    }

    #[inline]
    pub(super) fn load(&self) -> Load {
        let current = match &self.current {
            Work::Middleware(_, size) => *size,
            Work::Handler(handler) => handler.size(),
            _ => 0,
        };
        Load {
            waiting: self.waiting_bytes + self.cleanup.as_ref().map_or(0, |_| LEAVING_OVERHEAD),
            running: current + self.concurrent.as_ref().map_or(0, |it| it.bytes),
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        Some(self.cleanup.as_ref()?.deadline)
    }

    /// Starts an event at once if nothing is ahead of it, and otherwise queues it.
    #[inline]
    pub(super) fn handle_event(
        &mut self,
        event: socketio::Event,
        ack: Option<AckId>,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        let ack = ack.map(AckRequest::new);
        let is_slowed = self.started_in_congestion > ALLOWANCE;
        if !self.waiting.is_empty() || !self.can_start() || is_slowed {
            self.waiting_bytes += event.size() + EVENT_OVERHEAD;
            // Copied, so that a waiting event does not keep a whole read buffer alive.
            let event = event.detached();
            self.waiting.push_back(IncomingEvent { event, ack });
            return match self.current {
                // Nothing is running that would wake the runner, so start the wait now.
                Work::Idle if is_slowed => self.poll(cx),
                _ => Poll::Pending,
            };
        }
        self.start(IncomingEvent { event, ack }, Router::start, cx);
        match self.current {
            // Unlike a handler, the middleware's future has not been polled yet.
            Work::Middleware(..) => self.poll(cx),
            _ => Poll::Pending,
        }
    }

    pub(super) fn handle_disconnect(
        &mut self,
        reason: DisconnectReason,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        self.cleanup = Some(Box::new(Cleanup {
            reason,
            next: CleanupStep::Disconnecting,
            // Set by `note_progress` below.
            deadline: Time::ZERO,
        }));
        self.note_progress();
        self.poll(cx)
    }

    pub(super) fn observe_outgoing(&mut self, event: &socketio::Event) {
        if let Some(socket) = &self.socket {
            self.router.observe_outgoing(socket, event);
        }
    }

    /// Once `disconnect_timeout` has passed, cancels the running handlers and drops the waiting
    /// events, so that the next disconnect handlers can run.
    pub(super) fn handle_timeout(&mut self, now: Time, cx: &mut Context<'_>) -> Poll<()> {
        if self.deadline().is_none_or(|deadline| now < deadline) {
            return Poll::Pending;
        }
        (self.current, self.concurrent) = (Work::Idle, None);
        let dropped = self.drop_waiting();
        if let Some(socket) = &self.socket {
            socket.report(Error::new(ErrorKind::Cancelled { dropped }));
        }
        self.note_progress();
        self.poll(cx)
    }

    /// Ready when the socket's last handler has ended.
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        // The server has disconnected the socket, so its waiting events will never start. Dropping
        // them now frees their share of `max_event_queue`, which may be what has paused reading.
        if self.socket.as_ref().is_some_and(|it| !it.may_start_event()) {
            self.drop_waiting();
            if matches!(self.current, Work::Middleware(..)) {
                self.current = Work::Idle;
            }
        }
        loop {
            self.poll_concurrent(cx);
            if !matches!(self.current, Work::Idle) {
                if !ready!(self.poll_current(cx)) {
                    return Poll::Ready(());
                }
                self.note_progress();
            } else if !self.waiting.is_empty() {
                if !self.can_start() {
                    return Poll::Pending;
                }
                if self.started_in_congestion > ALLOWANCE {
                    self.started_in_congestion = 0;
                    let shared = self.shared.clone();
                    let released = async move { shared.released(shared.held_so_far()).await };
                    self.current = Work::Congestion(Box::pin(released));
                } else if let Some(incoming) = self.pop_waiting() {
                    self.start(incoming, Router::start, cx);
                }
            } else {
                // The disconnect handlers wait for the concurrent handlers too.
                let (Some(cleanup), Some(socket), None) =
                    (&mut self.cleanup, &self.socket, &self.concurrent)
                else {
                    return Poll::Pending;
                };
                let (socket, reason) = (socket.clone(), cleanup.reason.clone());
                let (work, next): (BoxFuture<()>, _) = match cleanup.next {
                    CleanupStep::Disconnecting => (
                        Box::pin(lifecycle::disconnecting(socket, reason)),
                        CleanupStep::Disconnect,
                    ),
                    CleanupStep::Disconnect => (
                        Box::pin(lifecycle::disconnect(socket, reason)),
                        CleanupStep::Done,
                    ),
                    CleanupStep::Done => return Poll::Ready(()),
                };
                (self.current, cleanup.next) = (Work::Lifecycle(work), next);
            }
        }
    }

    /// Ready when `current` has ended: with `false` if the socket was refused.
    fn poll_current(&mut self, cx: &mut Context<'_>) -> Poll<bool> {
        match (&mut self.current, &self.socket) {
            (Work::Admission(admission), _) => {
                let Some(socket) = ready!(admission.as_mut().poll(cx)) else {
                    return Poll::Ready(false);
                };
                self.current = Work::Lifecycle(Box::pin(lifecycle::connect(socket.clone())));
                self.socket = Some(socket);
                return Poll::Ready(true);
            }
            (Work::Middleware(middleware, _), _) => {
                let passed = ready!(middleware.as_mut().poll(cx));
                self.current = Work::Idle;
                if let Some(incoming) = passed {
                    self.start(incoming, Router::call_handler, cx);
                }
                return Poll::Ready(true);
            }
            (Work::Handler(handler), Some(socket)) => ready!(handler.poll(socket, cx)),
            (Work::Lifecycle(work) | Work::Congestion(work), _) => ready!(work.as_mut().poll(cx)),
            _ => {}
        }
        self.current = Work::Idle;
        Poll::Ready(true)
    }

    fn poll_concurrent(&mut self, cx: &mut Context<'_>) {
        while let Some(concurrent) = &mut self.concurrent {
            match concurrent.running.poll_next_unpin(cx) {
                Poll::Ready(Some(size)) => {
                    concurrent.bytes -= size;
                    self.note_progress();
                }
                Poll::Ready(None) => self.concurrent = None,
                Poll::Pending => return,
            }
        }
    }

    /// Runs `step` on an event. If that has to wait, keeps its future in `current` or `concurrent`.
    #[inline]
    fn start(
        &mut self,
        incoming: IncomingEvent,
        step: impl FnOnce(&mut Router, &Socket, IncomingEvent, &mut Context<'_>) -> Started,
        cx: &mut Context<'_>,
    ) {
        let Some(socket) = &self.socket else { return };
        if self.shared.is_congested() {
            self.started_in_congestion += incoming.event.size() + EVENT_OVERHEAD;
        }
        match step(&mut self.router, socket, incoming, cx) {
            Started::Done => {}
            Started::Middleware(checks, size) => self.current = Work::Middleware(checks, size),
            Started::Sequential(handler) => self.current = Work::Handler(handler),
            Started::Concurrent(mut handler) => {
                let (socket, size) = (socket.clone(), handler.size());
                let finished = poll_fn(move |cx| handler.poll(&socket, cx).map(|()| size));
                let concurrent = self.concurrent.get_or_insert_default();
                concurrent.running.push(Box::pin(finished));
                concurrent.bytes += size;
                // `FuturesUnordered` hears of a future's wake-ups only once it has polled that
                // future itself.
                self.poll_concurrent(cx);
            }
        }
    }

    #[inline]
    fn can_start(&self) -> bool {
        let running = self.concurrent.as_ref().map_or(0, |it| it.running.len());
        matches!(self.current, Work::Idle)
            && running < self.shared.options().max_concurrent_handlers
    }

    fn pop_waiting(&mut self) -> Option<IncomingEvent> {
        let incoming = self.waiting.pop_front()?;
        self.waiting_bytes -= incoming.event.size() + EVENT_OVERHEAD;
        if self.waiting.is_empty() {
            // An idle socket should not keep the room that a burst took.
            self.waiting = VecDeque::new();
        }
        Some(incoming)
    }

    fn drop_waiting(&mut self) -> usize {
        self.waiting_bytes = 0;
        mem::take(&mut self.waiting).len()
    }

    /// Restarts the cleanup's deadline, since `disconnect_timeout` is for each handler and not for
    /// all together.
    fn note_progress(&mut self) {
        if let Some(cleanup) = &mut self.cleanup {
            cleanup.deadline = self.shared.now() + self.shared.options().disconnect_timeout;
        }
    }
}

/// Removes the socket from the server's tables. Doing it on drop covers every end: a refusal, a
/// disconnect, and a task that the runtime drops.
impl Drop for SocketRunner {
    fn drop(&mut self) {
        if let Some(socket) = self.shared.with(|state| state.remove_socket(self.key)) {
            socket.release();
        }
    }
}
