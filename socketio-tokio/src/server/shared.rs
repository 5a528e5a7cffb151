//! What the connections of one server share: the hub, behind its lock, and what it tells.

use std::any::{Any, TypeId};
use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::sync::{Arc, Once};
use std::task::{Poll, Waker};
use std::time::Duration;

use engineio_tokio::{Clock, Timer, unwind};
use parking_lot::{Mutex, RwLock};
use socketio::engineio::Time;
use socketio::server::cluster::ClusterEvent;
use socketio::server::{Hub, HubEvent, Replies, RoomEvent, ServerSideAckId, SocketInfo, SocketKey};
use socketio::{AckError, Args, Event, Namespace as Name, RequestId};
use tokio::sync::{mpsc, oneshot};

use super::connection::Locking;
use super::error::{Error, ErrorKind};
use super::handlers::{DynamicRule, Scope};
use super::outlet::Outlet;
use super::socket::Socket;

pub(super) type TypeMap = BTreeMap<TypeId, Box<dyn Any + Send + Sync>>;

/// How many events from other servers may wait for a handler to start.
pub(super) const SERVER_SIDE_QUEUE: usize = 16_384;

pub(super) struct ServerSideEvent {
    pub(super) scope: Arc<Scope>,
    pub(super) event: Event,
    pub(super) ack: Option<ServerSideAckId>,
}

/// The options that are about running handlers, and so are not the state machines'.
pub(super) struct Options {
    pub(super) max_event_queue: usize,
    pub(super) max_concurrent_handlers: usize,
    pub(super) leave_timeout: Duration,
    pub(super) on_error: Box<dyn Fn(Error) + Send + Sync>,
    pub(super) on_cluster: Box<dyn Fn(&ClusterEvent) + Send + Sync>,
    pub(super) state: TypeMap,
}

pub(super) struct Shared {
    pub(super) options: Options,
    pub(super) clock: Clock,
    /// Whether recovery is on, and emits must go through the hub to be logged.
    pub(super) recovers: bool,
    pub(super) dynamic: RwLock<Vec<Arc<DynamicRule>>>,
    state: Mutex<State>,
    timer_task: Once,
}

pub(super) struct State {
    pub(super) hub: Hub<Locking>,
    /// The handlers of each of the hub's namespaces.
    pub(super) scopes: BTreeMap<Name, Arc<Scope>>,
    pub(super) sockets: BTreeMap<SocketKey, Socket>,
    pub(super) ack_waiters: BTreeMap<RequestId, oneshot::Sender<Replies<Args>>>,
    pub(super) fetch_waiters: BTreeMap<RequestId, oneshot::Sender<Replies<SocketInfo>>>,
    /// The sockets whose sessions are being looked up.
    pub(super) lookup_waiters: BTreeMap<SocketKey, oneshot::Sender<()>>,
    pub(super) outlet: Outlet,
    /// `Some` on a node of a cluster.
    pub(super) server_events: Option<mpsc::Sender<ServerSideEvent>>,
    /// What application code must be told, once the lock is released.
    notices: VecDeque<Notice>,
    /// Whether some thread is telling it. One at a time does, which keeps the order.
    telling: bool,
    /// The timer task, and the deadline that it sleeps until.
    timer: Option<(Waker, Option<Time>)>,
}

enum Notice {
    Room(Arc<Scope>, RoomEvent),
    Error(Error),
    Cluster(ClusterEvent),
    /// Dropping handlers runs application code too.
    Removed(Arc<Scope>),
}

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
            notices: VecDeque::new(),
            telling: false,
            timer: None,
        };
        Arc::new(Self {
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
        if !state.telling && !state.notices.is_empty() {
            state.telling = true;
            while let Some(notice) = state.notices.pop_front() {
                parking_lot::MutexGuard::unlocked(&mut state, || self.tell(notice));
            }
            state.telling = false;
        }
        result
    }

    fn tell(&self, notice: Notice) {
        match notice {
            Notice::Room(scope, event) => {
                for hook in &scope.handlers().on_room {
                    if let Err(panic) = unwind::catch(|| hook(&event)) {
                        self.report(Error::new(ErrorKind::Panic(panic)));
                    }
                }
            }
            Notice::Error(error) => self.report(error),
            Notice::Cluster(event) => {
                if let Err(panic) = unwind::catch(|| (self.options.on_cluster)(&event)) {
                    self.report(Error::new(ErrorKind::Panic(panic)));
                }
            }
            Notice::Removed(scope) => drop(unwind::catch(|| drop(scope))),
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

    pub(super) fn report(&self, error: Error) {
        if let Err(panic) = unwind::catch(|| (self.options.on_error)(error)) {
            tracing::error!(%panic, "the error hook panicked");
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
        let replaced = self.scopes.insert(scope.name.clone(), scope);
        self.notices.extend(replaced.map(Notice::Removed));
    }

    fn collect(&mut self) {
        while let Some(event) = self.hub.poll_event() {
            let notice = self.take_event(event);
            self.notices.extend(notice);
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
