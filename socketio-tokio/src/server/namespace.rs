use std::fmt;
use std::sync::Arc;

use socketio::server::{Room, RoomEvent, Target};
use socketio::{Namespace as Name, Refusal};

use super::handler::{ServerSideCall, ServerSideHandler};
use super::objects::{Handlers, Namespace, Scope, Socket};
use super::reply::{self, Reply};
use super::table::Table;

impl Scope {
    pub(super) fn new(name: Name) -> Arc<Self> {
        let table = Table::default();
        Arc::new(Self { name, table })
    }

    pub(super) fn handlers(&self) -> Arc<Handlers> {
        self.table.get().unwrap_or_default()
    }
}

impl Namespace {
    /// Its name, such as `/chat`.
    pub fn name(&self) -> &str {
        self.scope.name.as_str()
    }

    /// Adds a check that each socket passes before it is let in. They run in the order added.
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
        self.edit(|handlers| handlers.middleware.push(check))
    }

    /// Adds a handler for each socket that is let in. The socket's events wait until it ends, so
    /// none is missed; spawn a task for anything that goes on.
    pub fn on_connect<F, Fut, S>(&self, handler: F) -> &Self
    where
        F: FnOnce(Socket) -> Fut + Clone + Send + Sync + 'static,
        Fut: Future<Output: Reply<S>> + Send + 'static,
    {
        let handler = Arc::new(move |socket| reply::run(handler.clone()(socket), false));
        self.edit(|handlers| handlers.on_connect.push(handler))
    }

    handler_methods!();

    /// Adds an observer of rooms on this node being created, joined, left and deleted. It sees
    /// the changes in order, on one of the threads that make them.
    pub fn on_room(&self, observer: impl Fn(&RoomEvent) + Send + Sync + 'static) -> &Self {
        self.edit(|handlers| handlers.on_room.push(Arc::new(observer)));
        self.shared
            .with(|state| state.hub.watch_rooms(&self.scope.name, true));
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
        self.edit(|handlers| handlers.server_side.set(event, handler))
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

    /// The rooms on this node, each with the number of its sockets. Every socket's own is there.
    pub fn rooms(&self) -> Vec<(Room, usize)> {
        self.shared.with(|state| state.hub.rooms(&self.scope.name))
    }

    fn edit(&self, change: impl FnOnce(&mut Handlers)) -> &Self {
        self.scope.table.edit(change);
        self
    }

    fn watch_outgoing(&self) {
        self.shared.with(|state| {
            for key in state.hub.select(&self.scope.name, &Target::default()) {
                let is_observed = state.sockets.get(&key).is_some_and(Socket::is_observed);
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
