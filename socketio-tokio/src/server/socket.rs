use std::any::TypeId;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use engineio_tokio::Transport;
use engineio_tokio::server as engine;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use socketio::parser::{ArgError, EncodeError};
use socketio::server::{
    Handshake, Hub, IntoRooms, RecoveryFailure, Room, SocketId, SocketKey, SocketLife,
};
use socketio::{AckError, Payload};

use super::activity::Activity;
use super::broadcast::Broadcast;
use super::connection::{LockedConnection, Locking};
use super::error::Error;
use super::event::{Ack, AckRequest};
use super::handler::{EventHandler, Handler};
use super::handlers::{HandlerTable, Handlers};
use super::namespace::Namespace;
use super::options::TypeMap;
use super::shared::Shared;

/// One client in one namespace. Clones share it, and can be used from any task.
///
/// Once it has disconnected, emits fail and it can join no room.
///
/// ```
/// use socketio_tokio::{EmitError, Server, Socket};
///
/// async fn enter(socket: Socket, room: String) -> Result<(), EmitError> {
///     socket.join(&room);
///     socket.to(&room).emit("entered", socket.id())?; // The others in the room.
///     socket.emit("welcome", &room)
/// }
///
/// Server::builder().build().namespace("/").on("enter", enter);
/// ```
#[derive(Clone)]
pub struct Socket(Arc<SocketInner>);

struct SocketInner {
    key: SocketKey,
    id: SocketId,
    life: SocketLife,
    namespace: Namespace,
    connection: Arc<LockedConnection>,
    handshake: Arc<Handshake>,
    recovered: bool,
    recovery_failure: Option<RecoveryFailure>,
    handlers: HandlerTable,
    stored: Mutex<Stored>,
}

struct Stored {
    /// A copy of the hub's, which is gone by the time that the `on_disconnect` handlers run.
    /// `None` stands for `{}`, which most sockets keep.
    data: Option<Box<Payload>>,
    /// `None` once the disconnect handlers have run.
    extensions: Option<TypeMap>,
}

impl Socket {
    /// The handle of a socket that the hub has prepared.
    pub(super) fn new(hub: &Hub<Locking>, key: SocketKey, namespace: Namespace) -> Option<Self> {
        let stored = Stored {
            data: Some(hub.data(key)?)
                .filter(|it| it.json() != "{}")
                .cloned()
                .map(Box::new),
            extensions: Some(TypeMap::new()),
        };
        Some(Self(Arc::new(SocketInner {
            key,
            id: hub.id(key)?.clone(),
            life: hub.life(key)?.clone(),
            namespace,
            connection: hub.connection_of(key)?.clone(),
            handshake: hub.handshake(key)?.clone(),
            recovered: hub.is_recovered(key),
            recovery_failure: hub.recovery_failure(key),
            handlers: HandlerTable::default(),
            stored: Mutex::new(stored),
        })))
    }

    /// Its public id, which is also the name of a room that it starts in.
    pub fn id(&self) -> &SocketId {
        &self.0.id
    }

    /// Its namespace.
    pub fn namespace(&self) -> &Namespace {
        &self.0.namespace
    }

    /// How it came to connect: the auth payload, and the request's headers, query and address.
    pub fn handshake(&self) -> &Handshake {
        &self.0.handshake
    }

    /// Whether it has resumed the session of a socket that lost its connection. It then has that
    /// socket's id, rooms and data, and gets the events that it missed: see
    /// [`Recovery`](super::Recovery).
    pub fn is_recovered(&self) -> bool {
        self.0.recovered
    }

    /// Why recovery failed, if its client asked to resume a session and got a new one.
    pub fn recovery_failure(&self) -> Option<RecoveryFailure> {
        self.0.recovery_failure
    }

    /// The Engine.IO connection that it shares with the client's other sockets.
    pub fn connection(&self) -> &engine::Socket {
        self.0.connection.engine()
    }

    /// The transport in use.
    pub fn transport(&self) -> Transport {
        self.connection().transport()
    }

    /// Whether it has passed middleware, and has not disconnected.
    pub fn is_connected(&self) -> bool {
        self.0.life.is_connected()
    }

    /// Joins rooms.
    pub fn join(&self, rooms: impl IntoRooms) {
        let rooms: Vec<Room> = rooms.into_rooms().collect();
        self.shared()
            .with(|state| state.hub.join(self.0.key, rooms));
    }

    /// Joins rooms, and waits until this node receives what other nodes emit to them. That takes
    /// time only with an adapter that subscribes room by room.
    pub async fn join_wait(&self, rooms: impl IntoRooms) -> Result<(), AckError> {
        self.join(rooms);
        self.shared().flush().await
    }

    /// Leaves rooms.
    pub fn leave(&self, rooms: impl IntoRooms) {
        let rooms: Vec<Room> = rooms.into_rooms().collect();
        self.shared()
            .with(|state| state.hub.leave(self.0.key, rooms));
    }

    /// The rooms that it is in, its own among them.
    pub fn rooms(&self) -> Vec<Room> {
        self.shared().with(|state| state.hub.rooms_of(self.0.key))
    }

    /// Disconnects it from its namespace. With `close`, the client's other sockets are disconnected
    /// too, and the connection is closed. Either way the client does not reconnect by itself.
    ///
    /// No handler starts for the socket's waiting events from now on, even if the client has
    /// already left.
    pub fn disconnect(&self, close: bool) {
        let now = self.shared().now();
        self.shared().with(|state| match close {
            true => state.hub.close(now, self.0.key),
            false => state.hub.disconnect(self.0.key),
        });
    }

    /// Selects the other sockets of the namespace.
    pub fn broadcast(&self) -> Broadcast {
        self.namespace().except(self.id())
    }

    /// Selects the other sockets in these rooms. To include this one, go through its
    /// [`namespace`](Self::namespace).
    pub fn to(&self, rooms: impl IntoRooms) -> Broadcast {
        self.broadcast().to(rooms)
    }

    /// Selects the other sockets, but not those in these rooms.
    pub fn except(&self, rooms: impl IntoRooms) -> Broadcast {
        self.broadcast().except(rooms)
    }

    /// Selects the other sockets on this node.
    pub fn local(&self) -> Broadcast {
        self.broadcast().local()
    }

    handler_methods!();

    /// Like [`on`](Self::on), for the next such event only.
    pub fn once<S>(&self, event: &str, handler: impl Handler<S>) -> &Self {
        let handler = EventHandler::new(handler).once();
        self.add_handler(|handlers| handlers.events.set(event, handler))
    }

    /// Stores data that [`fetch_sockets`](Namespace::fetch_sockets) shows, on any node.
    pub fn set_data(&self, data: &(impl Serialize + ?Sized)) -> Result<(), EncodeError> {
        let data = Payload::new(data)?;
        self.shared().with(|state| {
            // Under the hub's lock, so that both copies end up the same if two threads set them.
            self.0.stored.lock().data = Some(Box::new(data.clone()));
            state.hub.set_data(self.0.key, data);
        });
        if self.is_connected() {
            self.shared().observe(Activity::DataChanged(self));
        }
        Ok(())
    }

    /// What [`set_data`](Self::set_data) stored; at first an empty object.
    pub fn data<T: DeserializeOwned>(&self) -> Result<T, ArgError> {
        let data = self.0.stored.lock().data.as_deref().cloned();
        let empty = || Payload::from_json("{}", Vec::new()).unwrap_or_default();
        data.unwrap_or_else(empty).decode()
    }

    /// Keeps a value with the socket, one of each type. It stays in this process, and is dropped
    /// after the disconnect handlers.
    pub fn set_extension<T: Send + Sync + 'static>(&self, value: T) {
        let value = Arc::new(value);
        // The old value is dropped after the lock is released, since its drop may use the socket.
        let _replaced = (self.0.stored.lock().extensions.as_mut())
            .map(|extensions| extensions.insert(TypeId::of::<T>(), Box::new(value.clone())));
    }

    /// The value of this type that was kept with the socket.
    pub fn extension<T: Send + Sync + 'static>(&self) -> Option<Arc<T>> {
        self.0
            .stored
            .lock()
            .extensions
            .as_ref()?
            .get(&TypeId::of::<T>())?
            .downcast_ref()
            .cloned()
    }

    /// Takes back the value of this type.
    pub fn remove_extension<T: Send + Sync + 'static>(&self) -> Option<Arc<T>> {
        let removed = self
            .0
            .stored
            .lock()
            .extensions
            .as_mut()?
            .remove(&TypeId::of::<T>())?;
        removed.downcast().ok().map(|value| *value)
    }

    /// The application state of this type.
    ///
    /// # Panics
    ///
    /// If none was given to [`Builder::state`](super::Builder::state).
    #[track_caller]
    pub fn state<T: Send + Sync + 'static>(&self) -> &T {
        self.shared().application_state()
    }

    pub(super) fn key(&self) -> SocketKey {
        self.0.key
    }

    #[inline]
    pub(super) fn may_start_event(&self) -> bool {
        self.0.life.may_start_event()
    }

    pub(super) fn shared(&self) -> &Shared {
        self.0.namespace.shared()
    }

    pub(super) fn locked_connection(&self) -> &Arc<LockedConnection> {
        &self.0.connection
    }

    /// The namespace's handlers, then its own.
    #[inline]
    pub(super) fn handler_tables(&self) -> [&HandlerTable; 2] {
        [self.0.namespace.handlers(), &self.0.handlers]
    }

    pub(super) fn report(&self, error: Error) {
        self.shared().report(error.of_socket(self));
    }

    pub(super) fn ack_for(&self, request: AckRequest) -> Ack {
        let encoding = self.shared().options().encoding;
        Ack::new(self.0.connection.clone(), self.0.key, request, encoding)
    }

    /// Drops the extensions and handlers of a socket that has gone. They may hold a clone of the
    /// socket, and that cycle would never be freed.
    pub(super) fn release(&self) {
        let _extensions = self.0.stored.lock().extensions.take();
        self.0.handlers.clear();
    }

    /// Tells the hub whether to report the events that are sent to this socket.
    pub(super) fn watch_outgoing(&self) {
        self.shared()
            .with(|state| state.hub.watch_outgoing(self.0.key, self.is_observed()));
    }

    /// Whether `Server::observe` or an `on_any_outgoing` observer wants this socket's outgoing
    /// events.
    pub(super) fn is_observed(&self) -> bool {
        self.shared().observers().has_any()
            || (self.handler_tables().into_iter())
                .filter_map(HandlerTable::get)
                .any(|it| !it.on_any_outgoing.is_empty())
    }

    fn add_handler(&self, change: impl FnOnce(&mut Handlers)) -> &Self {
        self.0.handlers.edit(change);
        // If `release` has already run, nothing else would drop a handler that holds the socket.
        // Checked after the edit, so that a `release` on another thread cannot come in between.
        if self.0.stored.lock().extensions.is_none() {
            self.0.handlers.clear();
        }
        self
    }

    fn remove_handler(&self, change: impl FnOnce(&mut Handlers)) -> &Self {
        self.add_handler(change)
    }
}

impl PartialEq for Socket {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Socket {}

impl Hash for Socket {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.key.hash(state);
    }
}

impl fmt::Debug for Socket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Socket")
            .field("id", self.id())
            .field("namespace", &self.namespace().name())
            .finish()
    }
}
