use std::fmt;
use std::sync::Arc;

use socketio::server::{Room, RoomEvent, Target};
use socketio::{Namespace as Name, Refusal};

use super::broadcast::{Broadcast, BroadcastAck};
use super::handler::{ServerSideCall, ServerSideHandler};
use super::handlers::{HandlerTable, Handlers};
use super::naming::Naming;
use super::reply::{self, Reply};
use super::shared::Shared;
use super::socket::Socket;

/// A namespace: its handlers, its sockets and their rooms. Clones share it.
///
/// ```
/// use socketio_tokio::{Server, Socket};
///
/// let shop = Server::builder().build().namespace("/shop");
/// shop.on_connect(async |socket: Socket| socket.join("visitors"))
///     .on("price", async |_: Socket, item: String| item.len() * 100);
/// shop.to("visitors").emit("sale", &20)?;
/// # Ok::<(), socketio_tokio::EmitError>(())
/// ```
#[derive(Clone)]
pub struct Namespace {
    shared: Arc<Shared>,
    entry: Arc<NamespaceHandlers>,
    /// `Some` if `Server::namespace` did not add the namespace for good: see [`super::naming`].
    naming: Option<Arc<Naming>>,
}

/// What the server keeps of a namespace. Unlike a [`Namespace`], it does not keep the server alive.
pub(super) struct NamespaceHandlers {
    name: Name,
    handlers: HandlerTable,
}

impl NamespaceHandlers {
    pub(super) fn new(name: Name) -> Arc<Self> {
        let handlers = HandlerTable::default();
        Arc::new(Self { name, handlers })
    }

    pub(super) fn name(&self) -> &Name {
        &self.name
    }

    /// Its handlers as they are now.
    pub(super) fn handlers(&self) -> Arc<Handlers> {
        self.handlers.get().unwrap_or_default()
    }
}

impl Namespace {
    pub(super) fn new(shared: Arc<Shared>, entry: Arc<NamespaceHandlers>) -> Self {
        Self {
            shared,
            entry,
            naming: None,
        }
    }

    /// The handle that [`Server::namespace`](super::Server::namespace) gives.
    pub(super) fn named(shared: Arc<Shared>, name: Name) -> Self {
        let (entry, naming) = Naming::start(&shared, name);
        Self {
            shared,
            entry,
            naming: naming.map(Arc::new),
        }
    }

    /// Its name, such as `/chat`.
    pub fn name(&self) -> &str {
        self.entry.name.as_str()
    }

    /// Adds a check that each socket must pass before it is connected. The checks run in the order
    /// that they were added.
    ///
    /// The socket has its id and handshake, and can be given rooms and data, but nothing can be
    /// emitted to it yet. A check that is still running when the client leaves, or at the connect
    /// timeout, is cancelled.
    ///
    /// ```
    /// use socketio_tokio::{Refusal, Server, Socket};
    ///
    /// #[derive(serde::Deserialize)]
    /// struct Auth { token: String }
    ///
    /// Server::builder().build().namespace("/").middleware(async |socket: Socket| {
    ///     match socket.handshake().auth().decode() {
    ///         Ok(Auth { token }) if token == "secret" => Ok(()),
    ///         _ => Err(Refusal::new("not authorized")),
    ///     }
    /// });
    /// ```
    pub fn middleware<F, Fut>(&self, check: F) -> &Self
    where
        F: FnOnce(Socket) -> Fut + Clone + Send + Sync + 'static,
        Fut: Future<Output = Result<(), Refusal>> + Send + 'static,
    {
        let check = Arc::new(move |socket| Box::pin(check.clone()(socket)) as _);
        self.add_handler(|handlers| handlers.middleware.push(check))
    }

    /// Adds a handler for each socket that has passed middleware. The socket's events wait until it
    /// ends, so none is missed. Spawn a task for anything that takes long.
    pub fn on_connect<F, Fut, S>(&self, handler: F) -> &Self
    where
        F: FnOnce(Socket) -> Fut + Clone + Send + Sync + 'static,
        Fut: Future<Output: Reply<S>> + Send + 'static,
    {
        let handler =
            Arc::new(move |socket| reply::run(handler.clone()(socket), reply::Wanted::NO_ACK));
        self.add_handler(|handlers| handlers.on_connect.push(handler))
    }

    handler_methods!();

    /// Adds an observer of rooms on this node being created, joined, left and deleted. It sees
    /// the changes in order, on one of the threads that make them.
    pub fn on_room(&self, observer: impl Fn(&RoomEvent) + Send + Sync + 'static) -> &Self {
        self.add_handler(|handlers| handlers.on_room.push(Arc::new(observer)));
        self.shared
            .with(|state| state.hub.watch_rooms(&self.entry.name, true));
        self
    }

    /// Sets the handler of an event that other servers of the cluster
    /// [send](super::Broadcast::server_side_emit). Its result is the ack. Such handlers start in
    /// the order that their events arrive, and run concurrently.
    pub fn on_server_side<S>(&self, event: &str, handler: impl ServerSideHandler<S>) -> &Self {
        let handler = Arc::new(move |namespace, args: &_, ack| {
            handler.call(ServerSideCall {
                namespace,
                args,
                ack,
            })
        });
        self.add_handler(|handlers| handlers.server_side.set(event, handler))
    }

    /// The application state of this type.
    ///
    /// # Panics
    ///
    /// If none was given to [`Builder::state`](super::Builder::state).
    #[track_caller]
    pub fn state<T: Send + Sync + 'static>(&self) -> &T {
        self.shared.application_state()
    }

    /// The rooms on this node, each with the number of its sockets. This includes the room that
    /// each socket has under its own id.
    pub fn rooms(&self) -> Vec<(Room, usize)> {
        let name = self.name_to_select();
        self.shared.with(|state| state.hub.rooms(name))
    }

    /// Selects all sockets.
    pub fn broadcast(&self) -> Broadcast {
        Broadcast::new(self.shared.clone(), Some(self.name_to_select().clone()))
    }

    broadcast_methods!();

    /// Selects all sockets of another namespace of this server, without creating it.
    pub fn in_namespace(&self, name: &str) -> Broadcast {
        Broadcast::new(self.shared.clone(), Name::with_slash(name).ok())
    }

    /// The socket with this id, if it is on this node and still in its own room.
    pub fn socket(&self, id: impl AsRef<str>) -> Option<Socket> {
        let id = id.as_ref();
        self.to(id)
            .sockets()
            .into_iter()
            .find(|socket| socket.id().as_str() == id)
    }

    /// The sockets on this node.
    pub fn sockets(&self) -> Vec<Socket> {
        self.broadcast().sockets()
    }

    pub(super) fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    #[inline]
    pub(super) fn handlers(&self) -> &HandlerTable {
        &self.entry.handlers
    }

    /// The name, for a call that selects sockets. `Naming` notes the use, which shows that the
    /// handle may have been taken only to emit.
    fn name_to_select(&self) -> &Name {
        if let Some(naming) = &self.naming {
            naming.note_selection();
        }
        &self.entry.name
    }

    fn add_handler(&self, change: impl FnOnce(&mut Handlers)) -> &Self {
        let entry = self.naming.as_ref().map_or(&self.entry, |it| it.open());
        entry.handlers.edit(change);
        self
    }

    fn remove_handler(&self, change: impl FnOnce(&mut Handlers)) -> &Self {
        // Unlike adding a handler, removing one must not open the namespace.
        let opened = self.naming.as_ref().and_then(|it| it.opened());
        opened.unwrap_or(&self.entry).handlers.edit(change);
        self
    }

    /// Tells the hub anew which sockets' outgoing events are observed, after `on_any_outgoing` has
    /// changed.
    fn watch_outgoing(&self) {
        self.shared.with(|state| {
            for key in state.hub.select(&self.entry.name, &Target::default()) {
                let is_observed = state.socket(key).is_some_and(Socket::is_observed);
                state.hub.watch_outgoing(key, is_observed);
            }
        });
    }
}

impl fmt::Debug for Namespace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Namespace").field(&self.name()).finish()
    }
}
