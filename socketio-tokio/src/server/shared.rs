//! The hub behind its lock: commanding it, keeping its deadlines, and taking its events.

use std::any::{TypeId, type_name};
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::sync::{Arc, Once};
use std::task::Poll;

use engineio_tokio::__private::{Clock, Timer};
use parking_lot::{Mutex, RwLock};
use socketio::AckError;
use socketio::engineio::Time;
use socketio::server::{Hub, HubEvent};

use super::connection::Locking;
use super::error_kind::ErrorKind;
use super::objects::{Error, Notice, Notices, Options, Scope, ServerSideEvent, Shared, State};
use super::outlet::Outlet;

/// How many events from other servers may wait for a handler to start.
pub(super) const SERVER_SIDE_QUEUE: usize = 16_384;

impl Shared {
    pub(super) fn new(options: Options, hub: Hub<Locking>) -> Arc<Self> {
        let recovers = hub.config().get_recovery().is_some();
        let state = State {
            hub,
            scopes: BTreeMap::new(),
            sockets: BTreeMap::new(),
            ack_waiters: BTreeMap::new(),
            fetch_waiters: BTreeMap::new(),
            lookup_waiters: BTreeMap::new(),
            outlet: Outlet::default(),
            server_events: None,
            notices: Notices::default(),
            timer: None,
        };
        Arc::new_cyclic(|this| Self {
            this: this.clone(),
            options,
            clock: Clock::default(),
            recovers,
            dynamic: RwLock::default(),
            state: Mutex::new(state),
            timer_task: Once::new(),
        })
    }

    /// Commands the hub, then passes on what it has to tell.
    pub(super) fn with<R>(&self, command: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.state.lock();
        let result = command(&mut state);
        state.collect();
        self.tell_waiting(state);
        result
    }

    #[track_caller]
    pub(super) fn application_state<T: 'static>(&self) -> &T {
        let state = self.options.state.get(&TypeId::of::<T>());
        match state.and_then(|state| state.downcast_ref()) {
            Some(state) => state,
            None => panic!(
                "no state of type `{}` was given to `Builder::state`",
                type_name::<T>()
            ),
        }
    }

    /// The time of an emit. Only the recovery log needs it, so otherwise the clock is spared.
    pub(super) fn time_of_emit(&self) -> Time {
        match self.recovers {
            true => self.clock.now(),
            false => Time::ZERO,
        }
    }

    /// Waits until the adapter, if there is one, has carried out what it has been asked so far.
    pub(super) async fn flush(&self) -> Result<(), AckError> {
        let wait = self.with(|state| {
            state.server_events.as_ref()?;
            let timeout = state.hub.config().get_cluster_timeout();
            Some(
                state
                    .hub
                    .is_cluster_up()
                    .then(|| tokio::time::timeout(timeout, state.outlet.flush())),
            )
        });
        match wait {
            None => Ok(()),
            Some(None) => Err(AckError::Unreachable),
            Some(Some(done)) => done.await.map(drop).map_err(|_| AckError::Timeout),
        }
    }

    /// Starts the task that keeps the hub's deadlines. A server can be built outside a runtime,
    /// so this waits for the first connection.
    pub(super) fn start_timer_task(self: &Arc<Self>) {
        self.timer_task.call_once(|| {
            let (shared, mut timer) = (Arc::downgrade(self), Timer::default());
            tokio::spawn(poll_fn(move |cx| {
                let Some(shared) = shared.upgrade() else {
                    return Poll::Ready(());
                };
                loop {
                    let deadline = shared.with(|state| {
                        state.hub.handle_timeout(shared.clock.now());
                        let deadline = state.hub.poll_timeout();
                        state.timer = Some((cx.waker().clone(), deadline));
                        deadline
                    });
                    std::task::ready!(timer.poll(cx, &shared.clock, deadline));
                }
            }));
        });
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        if let Some((task, _)) = self.state.get_mut().timer.take() {
            task.wake();
        }
    }
}

impl State {
    /// Adds a static namespace.
    pub(super) fn add_scope(&mut self, scope: Arc<Scope>) -> Arc<Scope> {
        self.hub.add_namespace(scope.name.clone());
        self.set_scope(scope.clone());
        scope
    }

    /// Gives one of the hub's namespaces its handlers.
    pub(super) fn set_scope(&mut self, scope: Arc<Scope>) {
        self.hub
            .watch_rooms(&scope.name, !scope.handlers().on_room.is_empty());
        if let Some(replaced) = self.scopes.insert(scope.name.clone(), scope) {
            self.notices.push(Notice::Removed(replaced));
        }
    }

    fn collect(&mut self) {
        while let Some(event) = self.hub.poll_event() {
            if let Some(notice) = self.take_event(event) {
                self.notices.push(notice);
            }
        }
        if self.hub.has_cluster_commands() {
            self.outlet.wake();
        }
        let deadline = self.hub.poll_timeout();
        let is_sooner = |armed| Time::earliest([armed, deadline]) != armed;
        if let Some((task, _)) = self.timer.take_if(|(_, armed)| is_sooner(*armed)) {
            task.wake();
        }
    }

    fn take_event(&mut self, event: HubEvent) -> Option<Notice> {
        match event {
            HubEvent::Acks(request, replies) => {
                let _ = self.ack_waiters.remove(&request)?.send(replies);
                None
            }
            HubEvent::Sockets(request, replies) => {
                let _ = self.fetch_waiters.remove(&request)?.send(replies);
                None
            }
            HubEvent::Undelivered {
                socket,
                name,
                error,
                ..
            } => {
                let error = Error::new(ErrorKind::Emit(error)).of_event(name);
                Some(Notice::Error(error.of_socket(self.sockets.get(&socket)?)))
            }
            HubEvent::Room(name, event) => {
                Some(Notice::Room(self.scopes.get(&name)?.clone(), event))
            }
            HubEvent::Prepared(socket) => {
                let _ = self.lookup_waiters.remove(&socket)?.send(());
                None
            }
            HubEvent::Cluster(event) => Some(Notice::Cluster(event)),
            HubEvent::ServerSideEvent {
                namespace,
                event,
                ack,
                ..
            } => {
                let scope = self.scopes.get(&namespace)?.clone();
                let refused = self
                    .server_events
                    .as_ref()?
                    .try_send(ServerSideEvent { scope, event, ack })
                    .err()?;
                let error = Error::new(ErrorKind::ServerSideOverflow {
                    limit: SERVER_SIDE_QUEUE,
                });
                Some(Notice::Error(
                    error.of_event(refused.into_inner().event.name()),
                ))
            }
            HubEvent::NamespaceRemoved(name) => self.scopes.remove(&name).map(Notice::Removed),
            _ => None,
        }
    }
}
