//! The hub, and the driver's tables that share its lock: the handlers of each namespace, the
//! `Socket` handles, and whoever waits for one of the hub's events.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::Waker;

use engineio_tokio::__private::server::lock_session;
use engineio_tokio::SendError;
use socketio::engineio::Time;
use socketio::server::{HeldEvents, Hub, HubEvent, Replies, SocketInfo, SocketKey, Target};
use socketio::{Args, EmitError, Event, Flags, Namespace as Name, RequestId};
use tokio::sync::{mpsc, oneshot};

use super::cluster::flush::AdapterWaiters;
use super::cluster::server_side::{SERVER_SIDE_QUEUE, ServerSideEvent};
use super::connection::Locking;
use super::error::Error;
use super::error_kind::ErrorKind;
use super::held_events::ReleaseWaiters;
use super::hook_queue::{HookCall, HookQueue};
use super::namespace::NamespaceHandlers;
use super::socket::Socket;

// Every broadcast writes to the lock's own word and to the server's reference count. Aligning this
// gives each of them a cache line, apart from what all threads only read.
#[repr(align(128))]
pub(super) struct HubState {
    pub(super) hub: Hub<Locking>,
    pub(super) adapter: AdapterWaiters,
    pub(super) hooks: HookQueue,
    /// The handlers of each of the hub's namespaces.
    namespaces: BTreeMap<Name, RegisteredNamespace>,
    /// Dropping handlers runs application code, so these are dropped after the lock is released.
    removed: Vec<Arc<NamespaceHandlers>>,
    sockets: BTreeMap<SocketKey, Socket>,
    ack_waiters: BTreeMap<RequestId, oneshot::Sender<Replies<Args>>>,
    fetch_waiters: BTreeMap<RequestId, oneshot::Sender<Replies<SocketInfo>>>,
    /// The sockets that wait for recovery to look up their sessions.
    lookup_waiters: BTreeMap<SocketKey, oneshot::Sender<()>>,
    release_waiters: ReleaseWaiters,
    /// Whether `Server::observe` has been called.
    is_observed: bool,
    /// `Some` on a node of a cluster.
    server_side_events: Option<mpsc::Sender<ServerSideEvent>>,
    /// The timer task, and the deadline that it sleeps until.
    timer: Option<(Waker, Option<Time>)>,
}

struct RegisteredNamespace {
    entry: Arc<NamespaceHandlers>,
    /// How many `Server::namespace` calls keep it open provisionally: see [`super::naming`]. Zero
    /// for any other namespace.
    provisional_handles: usize,
}

impl HubState {
    pub(super) fn new(hub: Hub<Locking>) -> Self {
        Self {
            hub,
            adapter: AdapterWaiters::default(),
            hooks: HookQueue::default(),
            namespaces: BTreeMap::new(),
            removed: Vec::new(),
            sockets: BTreeMap::new(),
            ack_waiters: BTreeMap::new(),
            fetch_waiters: BTreeMap::new(),
            lookup_waiters: BTreeMap::new(),
            release_waiters: ReleaseWaiters::default(),
            is_observed: false,
            server_side_events: None,
            timer: None,
        }
    }

    /// The handlers of a namespace that exists. A removed one stays in `namespaces` until its last
    /// socket has left, so the hub is asked too.
    pub(super) fn namespace(&self, name: &Name) -> Option<&Arc<NamespaceHandlers>> {
        let registered = self.namespaces.get(name)?;
        self.hub.has_namespace(name).then_some(&registered.entry)
    }

    pub(super) fn namespace_count(&self) -> usize {
        self.namespaces.len()
    }

    pub(super) fn add_static_namespace(&mut self, entry: Arc<NamespaceHandlers>) {
        self.hub.add_namespace(entry.name().clone());
        self.register_namespace(entry);
    }

    /// Gives one of the hub's namespaces its handlers.
    pub(super) fn register_namespace(&mut self, entry: Arc<NamespaceHandlers>) {
        let name = entry.name().clone();
        let watches_rooms = self.is_observed || !entry.handlers().on_room.is_empty();
        self.hub.watch_rooms(&name, watches_rooms);
        let registered = RegisteredNamespace {
            entry,
            provisional_handles: 0,
        };
        let replaced = self.namespaces.insert(name, registered);
        self.removed.extend(replaced.map(|it| it.entry));
    }

    /// Has the hub report every room change, and every event that is sent to an existing socket.
    /// Later namespaces are covered by `register_namespace`, and later sockets by
    /// `lifecycle::admit`.
    pub(super) fn watch_everything(&mut self) {
        self.is_observed = true;
        for name in self.namespaces.keys() {
            self.hub.watch_rooms(name, true);
        }
        for &socket in self.sockets.keys() {
            self.hub.watch_outgoing(socket, true);
        }
    }

    pub(super) fn is_provisional(&mut self, entry: &Arc<NamespaceHandlers>) -> bool {
        self.provisional_handles(entry).is_some_and(|it| *it > 0)
    }

    pub(super) fn add_provisional_handle(&mut self, entry: &Arc<NamespaceHandlers>) {
        if !self.is_provisional(entry) {
            self.add_static_namespace(entry.clone());
        }
        if let Some(handles) = self.provisional_handles(entry) {
            *handles += 1;
        }
    }

    /// Called when a handle of a provisional namespace is dropped without having added a handler.
    ///
    /// If the handle never selected sockets, it can only have been taken to add the namespace,
    /// which becomes permanent. Otherwise the namespace is removed with its last handle, unless a
    /// client has joined it.
    pub(super) fn drop_provisional_handle(
        &mut self,
        entry: &Arc<NamespaceHandlers>,
        has_selected: bool,
    ) {
        let Some(handles) = self.provisional_handles(entry).filter(|it| **it > 0) else {
            return;
        };
        *handles = if has_selected { *handles - 1 } else { 0 };
        if has_selected && *handles == 0 {
            self.hub.remove_namespace_if_empty(entry.name());
        }
    }

    fn provisional_handles(&mut self, entry: &Arc<NamespaceHandlers>) -> Option<&mut usize> {
        let registered = self.namespaces.get_mut(entry.name())?;
        // The name may have been removed and added again since `entry` was handed out.
        Arc::ptr_eq(&registered.entry, entry).then_some(&mut registered.provisional_handles)
    }

    pub(super) fn socket(&self, key: SocketKey) -> Option<&Socket> {
        self.sockets.get(&key)
    }

    pub(super) fn add_socket(&mut self, socket: Socket) {
        self.sockets.insert(socket.key(), socket);
    }

    pub(super) fn remove_socket(&mut self, key: SocketKey) -> Option<Socket> {
        self.hub.remove(key);
        self.lookup_waiters.remove(&key);
        self.sockets.remove(&key)
    }

    pub(super) fn await_acks(&mut self, request: RequestId) -> oneshot::Receiver<Replies<Args>> {
        add_waiter(&mut self.ack_waiters, request)
    }

    pub(super) fn await_sockets(
        &mut self,
        request: RequestId,
    ) -> oneshot::Receiver<Replies<SocketInfo>> {
        add_waiter(&mut self.fetch_waiters, request)
    }

    /// `None` if the socket's session is not being looked up.
    pub(super) fn await_lookup(&mut self, key: SocketKey) -> Option<oneshot::Receiver<()>> {
        let is_looking_up = self.hub.is_looking_up(key);
        is_looking_up.then(|| add_waiter(&mut self.lookup_waiters, key))
    }

    /// `None` if the hub has released `count` held events already.
    pub(super) fn await_release(&mut self, count: u64) -> Option<oneshot::Receiver<()>> {
        (self.hub.held_events().released < count).then(|| self.release_waiters.add(count))
    }

    /// Wakes the `release_waiters` whose events have been sent, and gives the hub's counts of held
    /// events.
    pub(super) fn wake_released(&mut self) -> HeldEvents {
        let held = self.hub.held_events();
        self.release_waiters.wake(held);
        held
    }

    pub(super) fn has_adapter(&self) -> bool {
        self.server_side_events.is_some()
    }

    pub(super) fn send_server_side_events_to(&mut self, sender: mpsc::Sender<ServerSideEvent>) {
        self.server_side_events = Some(sender);
    }

    /// Gives the hub's next deadline, and stores the timer task's waker, which `take_output` uses
    /// if a command makes the deadline earlier.
    pub(super) fn park_timer(&mut self, task: &Waker) -> Option<Time> {
        let deadline = self.hub.poll_timeout();
        self.timer = Some((task.clone(), deadline));
        deadline
    }

    /// Runs after each command: passes the hub's events on, and wakes the adapter and the timer
    /// task if they have work. Gives the removed namespaces, which the caller must drop after it
    /// has released the lock.
    pub(super) fn take_output(&mut self) -> Vec<Arc<NamespaceHandlers>> {
        while let Some(event) = self.hub.poll_event() {
            if let Some(call) = self.take_event(event) {
                self.hooks.push(call);
            }
        }
        if self.hub.has_cluster_commands() {
            self.adapter.wake();
        }
        let deadline = self.hub.poll_timeout();
        // A later deadline needs no wake: the timer fires early once, and is set again.
        let is_sooner = |armed| Time::earliest([armed, deadline]) != armed;
        if let Some((task, _)) = self.timer.take_if(|(_, armed)| is_sooner(*armed)) {
            task.wake();
        }
        std::mem::take(&mut self.removed)
    }

    /// Passes one of the hub's events to its waiter or queue, or gives the hook call that it
    /// causes.
    fn take_event(&mut self, event: HubEvent) -> Option<HookCall> {
        match event {
            HubEvent::Acks(request, replies) => {
                _ = self.ack_waiters.remove(&request)?.send(replies)
            }
            HubEvent::Sockets(request, replies) => {
                _ = self.fetch_waiters.remove(&request)?.send(replies);
            }
            HubEvent::Prepared(socket) => _ = self.lookup_waiters.remove(&socket)?.send(()),
            // Unless the name has been added again since.
            HubEvent::NamespaceRemoved(name) if !self.hub.has_namespace(&name) => {
                self.removed.push(self.namespaces.remove(&name)?.entry);
            }
            HubEvent::Cluster(event) => return Some(HookCall::Cluster(event)),
            HubEvent::Room(name, event) => {
                let entry = self.namespaces.get(&name)?.entry.clone();
                return Some(HookCall::Room(entry, event));
            }
            HubEvent::Undelivered { .. } => return self.undelivered(event).map(HookCall::Error),
            HubEvent::ServerSideEvent {
                namespace,
                event,
                ack,
                ..
            } => {
                let namespace = self.namespaces.get(&namespace)?.entry.clone();
                let event = ServerSideEvent {
                    namespace,
                    event,
                    ack,
                };
                let refused = self.server_side_events.as_ref()?.try_send(event).err()?;
                let limit = SERVER_SIDE_QUEUE;
                let error = Error::new(ErrorKind::ServerSideOverflow { limit });
                let error = error.of_event(refused.into_inner().event.name());
                return Some(HookCall::Error(error));
            }
            _ => {}
        }
        None
    }

    /// See [`Hub::try_broadcast_shared`]. Gives the errors for the error hook.
    pub(super) fn try_broadcast(
        &self,
        namespace: &Name,
        target: &Target,
        event: &Event,
        flags: Flags,
    ) -> Option<Result<Vec<Error>, EmitError>> {
        let sent = (self.hub).try_broadcast_shared(namespace, target, event, flags, |connection| {
            lock_session(connection.engine())
        });
        let errors = |events: Vec<_>| events.into_iter().filter_map(|it| self.undelivered(it));
        Some(sent?.map(|events| errors(events).collect()))
    }

    fn undelivered(&self, event: HubEvent) -> Option<Error> {
        let HubEvent::Undelivered {
            socket,
            name,
            error,
            ..
        } = event
        else {
            return None;
        };
        let socket = self.socket(socket)?;
        // Noted under the hub's lock, since the socket may start to leave before the hook is called.
        if matches!(error, EmitError::Send(SendError::QueueFull { .. })) {
            socket.locked_connection().note_overflow_reported();
        }
        let error = Error::new(ErrorKind::Emit(error)).of_event(name);
        Some(error.of_socket(socket))
    }
}

fn add_waiter<K: Ord, T>(
    waiters: &mut BTreeMap<K, oneshot::Sender<T>>,
    key: K,
) -> oneshot::Receiver<T> {
    let (sender, receiver) = oneshot::channel();
    waiters.insert(key, sender);
    receiver
}

/// The timer task holds the server only weakly, and must be woken to see that it has gone.
impl Drop for HubState {
    fn drop(&mut self) {
        if let Some((task, _)) = self.timer.take() {
            task.wake();
        }
    }
}
