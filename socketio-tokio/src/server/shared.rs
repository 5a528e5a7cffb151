//! What the connections of one server share: the hub behind its lock, the options and the clock.

use std::any::{TypeId, type_name};
use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::task::Poll;

use engineio_tokio::__private::{Clock, Timer, unwind};
use engineio_tokio::SendError;
use parking_lot::{Mutex, RwLock, RwLockWriteGuard};
use socketio::engineio::Time;
use socketio::parser::EncodeError;
use socketio::server::{Hub, Target};
use socketio::{AckError, EmitError, Event, Flags, IntoArgs, Namespace as Name};
use tokio::runtime::Handle;
use tokio::task;

use super::activity::{Activity, ActivityObservers};
use super::connection::Locking;
use super::dynamic::DynamicRule;
use super::error::Error;
use super::error_kind::ErrorKind;
use super::held_events::CONGESTED_BYTES;
use super::hook_queue::HookCall;
use super::hub_state::HubState;
use super::metrics;
use super::options::HandlerOptions;
use super::pacing::Pacing;

/// How many queued hooks one caller of `Shared::with` runs before it leaves the rest to a blocking
/// thread. Other threads can queue more without end, and the caller may be a connection's task,
/// which has heartbeats to answer.
const MAX_HOOKS_IN_PLACE: usize = 1024;

pub(super) struct Shared {
    /// For `run_hooks`, which has only `&self` and may hand the server to another thread.
    this: Weak<Self>,
    options: HandlerOptions,
    clock: Clock,
    has_recovery: bool,
    pacing: Pacing,
    /// Whether many events wait for their offsets: see [`super::held_events`].
    is_congested: AtomicBool,
    is_serving: AtomicBool,
    /// The task that first called `Server::layer`, `service` or `actix_service`. `None` inside
    /// stands for a thread outside any task.
    mounted_by: OnceLock<Option<task::Id>>,
    dynamic_rules: RwLock<Vec<Arc<DynamicRule>>>,
    observers: ActivityObservers,
    state: RwLock<HubState>,
    timer_task: Mutex<Option<task::JoinHandle<()>>>,
    /// The first panic in application code, for `Fuzzer`. It cannot use the error hook, which the
    /// application may have set.
    #[cfg(feature = "fuzzing")]
    first_panic: OnceLock<String>,
}

impl Shared {
    pub(super) fn new(options: HandlerOptions, hub: Hub<Locking>) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            this: this.clone(),
            options,
            clock: Clock::default(),
            has_recovery: hub.config().get_recovery().is_some(),
            pacing: Pacing::default(),
            is_congested: AtomicBool::new(false),
            is_serving: AtomicBool::new(false),
            mounted_by: OnceLock::new(),
            dynamic_rules: RwLock::default(),
            observers: ActivityObservers::default(),
            state: RwLock::new(HubState::new(hub)),
            timer_task: Mutex::default(),
            #[cfg(feature = "fuzzing")]
            first_panic: OnceLock::new(),
        })
    }

    /// Runs `command` under the hub's lock, and passes on what it has caused: results to their
    /// waiters, then, with the lock released, calls to the application's hooks.
    pub(super) fn with<R>(&self, command: impl FnOnce(&mut HubState) -> R) -> R {
        let mut state = self.state.write();
        let result = command(&mut state);
        let removed = state.take_output();
        if self.has_recovery {
            let is_congested = state.wake_released().bytes > CONGESTED_BYTES;
            self.is_congested.store(is_congested, Ordering::Relaxed);
        }
        self.run_hooks(state);
        // Dropping handlers drops what they captured, which may call the server or panic.
        for namespace in removed {
            drop(unwind::catch(|| drop(namespace)));
        }
        result
    }

    /// Broadcasts under a shared hold on the hub's lock if that will do, as it does for small
    /// rooms, and otherwise under an exclusive one.
    pub(super) fn broadcast(
        &self,
        namespace: &Name,
        target: &Target,
        event: Event,
        flags: Flags,
    ) -> Result<(), EmitError> {
        let shared = self
            .state
            .read()
            .try_broadcast(namespace, target, &event, flags);
        let Some(undelivered) = shared.transpose()? else {
            let now = self.time_of_emit();
            return self.with(|state| state.hub.broadcast(now, namespace, target, event, flags));
        };
        for error in undelivered {
            self.with(|state| state.hooks.push(HookCall::Error(error)));
        }
        Ok(())
    }

    pub(super) fn options(&self) -> &HandlerOptions {
        &self.options
    }

    /// Serialises an event for clients.
    #[inline]
    pub(super) fn event(&self, name: &str, args: impl IntoArgs) -> Result<Event, EncodeError> {
        Event::new_in(name, args, self.options.encoding)
    }

    pub(super) fn clock(&self) -> &Clock {
        &self.clock
    }

    pub(super) fn now(&self) -> Time {
        self.clock.now()
    }

    /// With recovery, emits must go through the hub to be logged.
    pub(super) fn has_recovery(&self) -> bool {
        self.has_recovery
    }

    pub(super) fn pacing(&self) -> &Pacing {
        &self.pacing
    }

    #[inline]
    pub(super) fn is_congested(&self) -> bool {
        self.is_congested.load(Ordering::Relaxed)
    }

    /// How many events have been held for their offsets so far.
    pub(super) fn held_so_far(&self) -> u64 {
        match self.has_recovery {
            true => self.with(|state| state.hub.held_events().total),
            false => 0,
        }
    }

    /// Waits until the first `count` held events have been sent. No event is held for longer than
    /// `Recovery::max_hold`, so the wait is bounded.
    pub(super) async fn released(&self, count: u64) {
        if count > 0
            && let Some(released) = self.with(|state| state.await_release(count))
        {
            let _ = released.await;
        }
    }

    /// The time to give the hub for a broadcast. Only the recovery log uses it, so without recovery
    /// the clock is not read.
    fn time_of_emit(&self) -> Time {
        match self.has_recovery {
            true => self.clock.now(),
            false => Time::ZERO,
        }
    }

    /// Whether set-up is over: the server listens, or has had a connection.
    ///
    /// Under another HTTP server, a route may emit before any client has connected. So once the
    /// server is mounted, only the task that mounted it counts as still setting it up.
    pub(super) fn is_serving(&self) -> bool {
        self.is_serving.load(Ordering::Relaxed)
            || (self.mounted_by.get()).is_some_and(|task| *task != task::try_id())
    }

    pub(super) fn note_mounted(&self) {
        self.mounted_by.get_or_init(task::try_id);
    }

    pub(super) fn start_serving(&self) {
        self.is_serving.store(true, Ordering::Relaxed);
    }

    pub(super) fn dynamic_rules(&self) -> Vec<Arc<DynamicRule>> {
        self.dynamic_rules.read().clone()
    }

    pub(super) fn add_dynamic_rule(&self, rule: DynamicRule) {
        self.dynamic_rules.write().push(Arc::new(rule));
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

    /// Waits until the adapter, if there is one, has carried out what it has been asked so far.
    pub(super) async fn flush(&self) -> Result<(), AckError> {
        let wait = self.with(|state| {
            state.has_adapter().then(|| {
                let timeout = state.hub.config().get_cluster_timeout();
                let is_up = state.hub.is_cluster_up();
                let commands = state.hub.queued_cluster_commands();
                is_up.then(|| tokio::time::timeout(timeout, state.adapter.flush(commands)))
            })
        });
        match wait {
            None => Ok(()),
            Some(None) => Err(AckError::Unreachable),
            Some(Some(done)) => done.await.map(drop).map_err(|_| AckError::Timeout),
        }
    }

    /// Starts the task that calls the hub's `handle_timeout`, unless it is running. A server can be
    /// built outside a runtime, and can outlive one, as when an actix-web worker is replaced. So
    /// this is called by each new connection, and when an adapter starts.
    pub(super) fn start_timer_task(self: &Arc<Self>) {
        let mut timer_task = self.timer_task.lock();
        if timer_task.as_ref().is_none_or(|task| task.is_finished()) {
            // Weak, so that the task does not keep the server alive.
            let (shared, mut timer) = (Arc::downgrade(self), Timer::default());
            *timer_task = Some(tokio::spawn(poll_fn(move |cx| {
                let Some(shared) = shared.upgrade() else {
                    return Poll::Ready(());
                };
                loop {
                    let deadline = shared.with(|state| {
                        state.hub.handle_timeout(shared.now());
                        state.park_timer(cx.waker())
                    });
                    std::task::ready!(timer.poll(cx, &shared.clock, deadline));
                }
            })));
        }
    }

    pub(super) fn observers(&self) -> &ActivityObservers {
        &self.observers
    }

    /// Calls the observers at once, if there are any. The caller must hold no lock, since they may
    /// call the server.
    #[inline]
    pub(super) fn observe(&self, activity: Activity<'_>) {
        if !self.observers.has_any() {
            return;
        }
        for observer in self.observers.get().iter() {
            if let Err(panic) = unwind::catch(|| observer(activity)) {
                self.report(Error::new(ErrorKind::Panic(panic)));
            }
        }
    }

    /// Calls the error hook at once. The caller must hold no lock, since the hook may call the
    /// server.
    pub(super) fn report(&self, error: Error) {
        if let ErrorKind::Emit(EmitError::Send(SendError::QueueFull { .. })) = error.kind()
            && let Some(socket) = error.socket()
        {
            // The overflow also closes the connection, which must not be reported again.
            socket.locked_connection().note_overflow_reported();
        }
        #[cfg(feature = "fuzzing")]
        self.note_if_panic(&error);
        if let Err(panic) = unwind::catch(|| (self.options.on_error)(error)) {
            #[cfg(feature = "fuzzing")]
            self.first_panic
                .get_or_init(|| format!("the error hook panicked: {panic}"));
            tracing::error!(%panic, "the error hook panicked");
        }
    }

    #[cfg(feature = "fuzzing")]
    pub(super) fn note_if_panic(&self, error: &Error) {
        if let ErrorKind::Panic(_) = error.kind() {
            self.first_panic.get_or_init(|| error.to_string());
        }
    }

    #[cfg(feature = "fuzzing")]
    pub(super) fn first_panic(&self) -> Option<&String> {
        self.first_panic.get()
    }

    /// Calls the queued hooks, and releases the lock. Only one thread drains the queue at a time,
    /// so hooks are called in order; if another is doing so, it takes these calls too.
    fn run_hooks(&self, mut state: RwLockWriteGuard<'_, HubState>) {
        if !state.hooks.start_draining() || self.run_hooks_up_to(MAX_HOOKS_IN_PLACE, &mut state) {
            return;
        }
        // The queue stays marked as draining, so nobody else starts on it before `run_rest` does.
        drop(state);
        let Some(shared) = self.this.upgrade() else {
            return;
        };
        let run_rest = move || _ = shared.run_hooks_up_to(usize::MAX, &mut shared.state.write());
        match Handle::try_current() {
            Ok(runtime) => drop(runtime.spawn_blocking(run_rest)),
            Err(_) => run_rest(),
        }
    }

    /// Calls up to `count` hooks, each with the lock released. Returns whether the queue is now
    /// drained.
    fn run_hooks_up_to(&self, count: usize, state: &mut RwLockWriteGuard<'_, HubState>) -> bool {
        for _ in 0..count {
            let Some(call) = state.hooks.pop() else {
                return true;
            };
            RwLockWriteGuard::unlocked(state, || self.run_hook(call));
        }
        false
    }

    fn run_hook(&self, call: HookCall) {
        let contain = |hook: &dyn Fn()| {
            if let Err(panic) = unwind::catch(hook) {
                self.report(Error::new(ErrorKind::Panic(panic)));
            }
        };
        match call {
            HookCall::Room(namespace, event) => {
                self.observe(Activity::Room {
                    namespace: namespace.name().as_str(),
                    change: &event,
                });
                for hook in &namespace.handlers().on_room {
                    contain(&|| hook(&event));
                }
                // This may be the last reference to a removed namespace's handlers, whose drop can
                // panic.
                drop(unwind::catch(|| drop(namespace)));
            }
            HookCall::Error(error) => self.report(error),
            HookCall::Cluster(event) => {
                metrics::count_cluster_event(&self.options, &event);
                contain(&|| (self.options.on_cluster)(&event));
            }
        }
    }
}
