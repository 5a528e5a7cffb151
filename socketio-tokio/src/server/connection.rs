//! A connection's Socket.IO state, and the lock around it.
//!
//! Locks are taken in one order: the hub's, this one, the Engine.IO session's. No application
//! code runs under any of them.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::Waker;

use engineio_tokio::__private::server::with_session;
use engineio_tokio::server as engine;
use parking_lot::{Mutex, MutexGuard};
use socketio::engineio::Time;
use socketio::engineio::server::Session;
use socketio::server::{Connection, Connections};
use socketio::{AckError, Args, RequestId};
use tokio::sync::oneshot;

type AckWaiter = oneshot::Sender<Result<Args, AckError>>;

pub(super) struct LockedConnection {
    engine: engine::Socket,
    state: Mutex<ConnectionState>,
    /// Held by one `emit_wait` at a time. The number is `Shared::held_so_far` after the last one's
    /// event, which the next waits to be released.
    turn_to_send: OnceLock<Box<tokio::sync::Mutex<u64>>>,
    /// Whether the error hook has been told of the emit that filled the send queue, so that the
    /// disconnect that follows is not reported as a second error.
    is_overflow_reported: AtomicBool,
}

pub(super) struct ConnectionState {
    pub(super) core: Connection,
    ack_waiters: BTreeMap<RequestId, AckWaiter>,
    /// `Some` while the dispatcher sleeps: what it saw of `core` when it went to sleep.
    parked: Option<WakeCondition>,
    dispatcher: Waker,
}

/// The dispatcher must be woken when one of these changes.
#[derive(Clone, Copy, PartialEq, Eq)]
struct WakeCondition {
    deadline: Option<Time>,
    /// The dispatcher may have paused reading, and must look again once an ack is awaited: see
    /// `Dispatcher::must_pause`.
    awaits_ack: bool,
}

impl WakeCondition {
    fn of(core: &Connection) -> Self {
        Self {
            deadline: core.poll_timeout(),
            awaits_ack: core.awaits_ack(),
        }
    }
}

impl LockedConnection {
    pub(super) fn new(engine: engine::Socket, core: Connection) -> Arc<Self> {
        let state = ConnectionState {
            core,
            ack_waiters: BTreeMap::new(),
            parked: None,
            dispatcher: Waker::noop().clone(),
        };
        Arc::new(Self {
            engine,
            state: Mutex::new(state),
            turn_to_send: OnceLock::new(),
            is_overflow_reported: AtomicBool::new(false),
        })
    }

    pub(super) fn engine(&self) -> &engine::Socket {
        &self.engine
    }

    /// Runs `command` with this lock and the Engine.IO session's. Wakes the dispatcher if that has
    /// left it an event or changed its `WakeCondition`.
    #[inline]
    pub(super) fn with<R>(
        &self,
        command: impl FnOnce(&mut ConnectionState, &mut Session) -> R,
    ) -> R {
        let mut state = self.state.lock();
        let result = with_session(&self.engine, |session| command(&mut state, session));
        if let Some(seen) = state.parked
            && (state.core.has_events() || WakeCondition::of(&state.core) != seen)
        {
            state.parked = None;
            state.dispatcher.wake_by_ref();
        }
        result
    }

    /// Locks the state without waking anyone afterwards. It is for the dispatcher itself, and for
    /// changes that give the dispatcher nothing to do.
    #[inline]
    pub(super) fn lock(&self) -> MutexGuard<'_, ConnectionState> {
        self.state.lock()
    }

    /// Makes the callers of `emit_wait` take turns. Otherwise all would see the same room in the
    /// send queue, and overflow it together.
    pub(super) async fn turn_to_send(&self) -> tokio::sync::MutexGuard<'_, u64> {
        self.turn_to_send.get_or_init(Box::default).lock().await
    }

    pub(super) fn note_overflow_reported(&self) {
        self.is_overflow_reported.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_overflow_reported(&self) -> bool {
        self.is_overflow_reported.load(Ordering::Relaxed)
    }
}

impl ConnectionState {
    /// Marks the dispatcher as asleep, so that `LockedConnection::with` wakes it when a command
    /// gives it work. Gives the core's deadline.
    pub(super) fn park(&mut self, dispatcher: &Waker) -> Option<Time> {
        self.dispatcher.clone_from(dispatcher);
        self.parked.insert(WakeCondition::of(&self.core)).deadline
    }

    pub(super) fn unpark(&mut self) {
        self.parked = None;
    }

    pub(super) fn add_ack_waiter(&mut self, request: RequestId, waiter: AckWaiter) {
        self.ack_waiters.insert(request, waiter);
    }

    pub(super) fn take_ack_waiter(&mut self, request: RequestId) -> Option<AckWaiter> {
        let waiter = self.ack_waiters.remove(&request);
        if self.ack_waiters.is_empty() {
            // An emptied `BTreeMap` keeps its root node, which an idle connection should not pay
            // for.
            self.drop_ack_waiters();
        }
        waiter
    }

    pub(super) fn drop_ack_waiters(&mut self) {
        self.ack_waiters = BTreeMap::new();
    }
}

/// The hub reaches a connection by locking it.
#[derive(Debug)]
pub(super) struct Locking;

impl Connections for Locking {
    type Key = Arc<LockedConnection>;

    fn with<R>(
        &mut self,
        connection: &Self::Key,
        visit: impl FnOnce(&mut Connection, &mut Session) -> R,
    ) -> Option<R> {
        Some(connection.with(|state, session| visit(&mut state.core, session)))
    }

    #[inline]
    fn with_session<R>(
        &mut self,
        connection: &Self::Key,
        visit: impl FnOnce(&mut Session) -> R,
    ) -> Option<R> {
        // Only the session is needed, so the connection's own lock is not taken.
        Some(with_session(&connection.engine, visit))
    }
}
