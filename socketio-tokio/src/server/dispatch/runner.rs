//! One socket's work, in order: admission, the connect handlers, its events, its disconnect.

use std::collections::VecDeque;
use std::future::{poll_fn, ready};
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use socketio::DisconnectReason;
use socketio::engineio::Time;
use socketio::server::{AckId, SocketKey};

use super::call::{Call, Incoming, Router, Started};
use super::lifecycle;
use crate::server::error_kind::ErrorKind;
use crate::server::event::Question;
use crate::server::objects::{Error, Shared, Socket};
use crate::server::reply::BoxFuture;

/// What a waiting event, and a socket that is slow to leave, cost beside their bytes.
const EVENT_OVERHEAD: usize = 128;
const LEAVING_OVERHEAD: usize = 4096;

pub(super) struct Lane {
    shared: Arc<Shared>,
    key: SocketKey,
    /// `None` until it is let in.
    socket: Option<Socket>,
    router: Router,
    current: Work,
    waiting: VecDeque<Incoming>,
    waiting_bytes: usize,
    concurrent: Option<Box<FuturesUnordered<BoxFuture<()>>>>,
    leaving: Option<Box<Leaving>>,
}

/// What the next event waits for.
enum Work {
    Idle,
    Admission(BoxFuture<Option<Socket>>),
    Middleware(BoxFuture<Option<Incoming>>),
    Handler(Box<Call>),
    Lifecycle(BoxFuture<()>),
}

struct Leaving {
    reason: DisconnectReason,
    next: Farewell,
    /// When the handler that holds the socket up is cancelled.
    deadline: Time,
}

#[derive(Clone, Copy)]
enum Farewell {
    Disconnecting,
    Disconnect,
    Done,
}

impl Lane {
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
            concurrent: None,
            leaving: None,
        }
    }

    pub(super) fn key(&self) -> SocketKey {
        self.key
    }

    /// What it adds to the connection's queue of events.
    #[inline]
    pub(super) fn backlog(&self) -> usize {
        self.waiting_bytes
            + if self.leaving.is_some() {
                LEAVING_OVERHEAD
            } else {
                0
            }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        Some(self.leaving.as_ref()?.deadline)
    }

    #[inline]
    pub(super) fn push(
        &mut self,
        event: socketio::Event,
        ack: Option<AckId>,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        let ack = ack.map(Question::new);
        if !self.waiting.is_empty() || !self.can_start() {
            self.waiting_bytes += event.size() + EVENT_OVERHEAD;
            let event = event.detached();
            self.waiting.push_back(Incoming { event, ack });
            return Poll::Pending;
        }
        self.start(Incoming { event, ack }, Router::start, cx);
        match self.current {
            Work::Middleware(_) => self.poll(cx),
            _ => Poll::Pending,
        }
    }

    pub(super) fn leave(&mut self, reason: DisconnectReason, cx: &mut Context<'_>) -> Poll<()> {
        if reason.is_expulsion() {
            self.drop_waiting();
            if matches!(self.current, Work::Middleware(_)) {
                self.current = Work::Idle;
            }
        }
        self.leaving = Some(Box::new(Leaving {
            reason,
            next: Farewell::Disconnecting,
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

    /// Ready when the socket is over.
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        loop {
            self.poll_concurrent(cx);
            if !matches!(self.current, Work::Idle) {
                if !ready!(self.poll_current(cx)) {
                    return Poll::Ready(());
                }
                self.note_progress();
            } else if !self.waiting.is_empty() {
                // An expelled socket's events are about to be dropped, and must not start.
                if !self.can_start() || self.is_about_to_leave() {
                    return Poll::Pending;
                }
                if let Some(incoming) = self.pop_waiting() {
                    self.start(incoming, Router::start, cx);
                }
            } else {
                let (Some(leaving), Some(socket), None) =
                    (&mut self.leaving, &self.socket, &self.concurrent)
                else {
                    return Poll::Pending;
                };
                let (socket, reason) = (socket.clone(), leaving.reason.clone());
                let (work, next): (BoxFuture<()>, _) = match leaving.next {
                    Farewell::Disconnecting => (
                        Box::pin(lifecycle::disconnecting(socket, reason)),
                        Farewell::Disconnect,
                    ),
                    Farewell::Disconnect => (
                        Box::pin(lifecycle::disconnect(socket, reason)),
                        Farewell::Done,
                    ),
                    Farewell::Done => return Poll::Ready(()),
                };
                (self.current, leaving.next) = (Work::Lifecycle(work), next);
            }
        }
    }

    /// Ready when the current work has ended: with `false` if the socket was not let in.
    fn poll_current(&mut self, cx: &mut Context<'_>) -> Poll<bool> {
        match (&mut self.current, &self.socket) {
            (Work::Admission(admission), _) => {
                let Some(socket) = ready!(admission.as_mut().poll(cx)) else {
                    return Poll::Ready(false);
                };
                self.current = Work::Lifecycle(Box::pin(lifecycle::welcome(socket.clone())));
                self.socket = Some(socket);
                return Poll::Ready(true);
            }
            (Work::Middleware(middleware), _) => {
                let passed = ready!(middleware.as_mut().poll(cx));
                self.current = Work::Idle;
                if let Some(incoming) = passed {
                    if self.is_about_to_leave() {
                        // The reason, which comes next, decides whether it is handled.
                        self.current = Work::Middleware(Box::pin(ready(Some(incoming))));
                        return Poll::Pending;
                    }
                    self.start(incoming, Router::call, cx);
                }
                return Poll::Ready(true);
            }
            (Work::Handler(call), Some(socket)) => ready!(call.poll(socket, cx)),
            (Work::Lifecycle(work), _) => ready!(work.as_mut().poll(cx)),
            _ => {}
        }
        self.current = Work::Idle;
        Poll::Ready(true)
    }

    fn poll_concurrent(&mut self, cx: &mut Context<'_>) {
        while let Some(running) = &mut self.concurrent {
            match running.poll_next_unpin(cx) {
                Poll::Ready(Some(())) => self.note_progress(),
                Poll::Ready(None) => self.concurrent = None,
                Poll::Pending => return,
            }
        }
    }

    /// Runs a handler in place. Only one that has to wait is kept.
    #[inline]
    fn start(
        &mut self,
        incoming: Incoming,
        route: impl FnOnce(&mut Router, &Socket, Incoming) -> Started,
        cx: &mut Context<'_>,
    ) {
        let Some(socket) = &self.socket else { return };
        match route(&mut self.router, socket, incoming) {
            Started::Nothing => {}
            Started::Middleware(middleware) => self.current = Work::Middleware(middleware),
            Started::Sequential(mut call) => {
                if call.poll(socket, cx).is_pending() {
                    self.current = Work::Handler(Box::new(call));
                }
            }
            Started::Concurrent(mut call) => {
                let socket = socket.clone();
                let running = self.concurrent.get_or_insert_default();
                running.push(Box::pin(poll_fn(move |cx| call.poll(&socket, cx))));
                self.poll_concurrent(cx);
            }
        }
    }

    #[inline]
    fn can_start(&self) -> bool {
        let running = self.concurrent.as_ref().map_or(0, |running| running.len());
        matches!(self.current, Work::Idle) && running < self.shared.options.max_concurrent_handlers
    }

    /// Whether the socket has disconnected, and the dispatcher has yet to say why.
    fn is_about_to_leave(&self) -> bool {
        self.leaving.is_none()
            && self
                .socket
                .as_ref()
                .is_some_and(|socket| !socket.is_connected())
    }

    fn pop_waiting(&mut self) -> Option<Incoming> {
        let incoming = self.waiting.pop_front()?;
        self.waiting_bytes -= incoming.event.size() + EVENT_OVERHEAD;
        if self.waiting.is_empty() {
            self.waiting = VecDeque::new();
        }
        Some(incoming)
    }

    fn drop_waiting(&mut self) -> usize {
        self.waiting_bytes = 0;
        mem::take(&mut self.waiting).len()
    }

    fn note_progress(&mut self) {
        if let Some(leaving) = &mut self.leaving {
            leaving.deadline = self.shared.clock.now() + self.shared.options.disconnect_timeout;
        }
    }
}

/// The one way out of the server's tables, however the lane ends.
impl Drop for Lane {
    fn drop(&mut self) {
        let socket = self.shared.with(|state| {
            state.hub.remove(self.key);
            state.lookup_waiters.remove(&self.key);
            state.sockets.remove(&self.key)
        });
        if let Some(socket) = socket {
            socket.release();
        }
    }
}
