//! A connection's Socket.IO state, and the lock around it.
//!
//! Locks are taken in one order: the hub's, this one, the Engine.IO session's. No application
//! code runs under any of them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::task::{Context, Waker};

use engineio_tokio::__private::server::with_session;
use engineio_tokio::server as engine;
use parking_lot::Mutex;
use socketio::engineio::Time;
use socketio::engineio::server::Session;
use socketio::server::Connections;
use socketio::{AckError, Args, RequestId};
use tokio::sync::oneshot;

pub(super) struct Connection {
    pub(super) engine: engine::Socket,
    pub(super) state: Mutex<State>,
    /// Held by the one sender that waits for room in the send queue.
    pub(super) turn_to_send: tokio::sync::Mutex<()>,
    /// Whether the error hook has heard which emit filled the send queue.
    pub(super) is_overflow_reported: AtomicBool,
}

pub(super) struct State {
    pub(super) core: socketio::server::Connection,
    /// Who waits for each ack.
    pub(super) acks: BTreeMap<RequestId, oneshot::Sender<Result<Args, AckError>>>,
    /// The deadline that the dispatcher sleeps until, while it sleeps.
    parked: Option<Option<Time>>,
    dispatcher: Waker,
}

impl Connection {
    pub(super) fn new(engine: engine::Socket, core: socketio::server::Connection) -> Arc<Self> {
        let dispatcher = Waker::noop().clone();
        let state = State {
            core,
            acks: BTreeMap::new(),
            parked: None,
            dispatcher,
        };
        Arc::new(Self {
            engine,
            state: Mutex::new(state),
            turn_to_send: tokio::sync::Mutex::default(),
            is_overflow_reported: AtomicBool::new(false),
        })
    }

    /// Gives a command, and wakes the dispatcher if that left it something to do.
    #[inline]
    pub(super) fn with<R>(&self, command: impl FnOnce(&mut State, &mut Session) -> R) -> R {
        let mut state = self.state.lock();
        let result = with_session(&self.engine, |session| command(&mut state, session));
        if let Some(deadline) = state.parked
            && (state.core.has_events() || state.core.poll_timeout() != deadline)
        {
            state.parked = None;
            state.dispatcher.wake_by_ref();
        }
        result
    }
}

impl State {
    pub(super) fn park(&mut self, cx: &Context<'_>) {
        self.dispatcher.clone_from(cx.waker());
        self.parked = Some(self.core.poll_timeout());
    }

    pub(super) fn unpark(&mut self) {
        self.parked = None;
    }

    pub(super) fn take_waiter(
        &mut self,
        request: RequestId,
    ) -> Option<oneshot::Sender<Result<Args, AckError>>> {
        let waiter = self.acks.remove(&request);
        if self.acks.is_empty() {
            // An emptied tree keeps its root, which an idle connection should not pay for.
            self.acks = BTreeMap::new();
        }
        waiter
    }
}

/// The hub reaches a connection by locking it.
#[derive(Debug)]
pub(super) struct Locking;

impl Connections for Locking {
    type Key = Arc<Connection>;

    fn with<R>(
        &mut self,
        connection: &Arc<Connection>,
        visit: impl FnOnce(&mut socketio::server::Connection, &mut Session) -> R,
    ) -> Option<R> {
        Some(connection.with(|state, session| visit(&mut state.core, session)))
    }

    #[inline]
    fn with_session<R>(
        &mut self,
        connection: &Arc<Connection>,
        visit: impl FnOnce(&mut Session) -> R,
    ) -> Option<R> {
        Some(with_session(&connection.engine, visit))
    }
}
