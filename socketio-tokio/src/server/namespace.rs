use std::fmt;
use std::sync::Arc;

use socketio::server::{Room, RoomEvent, Target};
use socketio::{Namespace as Name, Refusal};

use super::handler;
use super::handlers::{Handlers, Scope};
use super::reply::Reply;
use super::shared::Shared;
use super::socket::Socket;

/// A namespace: its handlers, its sockets and their rooms. Clones share it.
#[derive(Clone)]
pub struct Namespace {
    pub(super) shared: Arc<Shared>,
    pub(super) scope: Arc<Scope>,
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
        let handler = Arc::new(move |socket| handler::run(handler.clone()(socket), false));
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
    pub fn on_server_side<F, Fut, S>(&self, event: &str, handler: F) -> &Self
    where
        F: FnOnce(Namespace, socketio::Args) -> Fut + Clone + Send + Sync + 'static,
        Fut: Future<Output: Reply<S>> + Send + 'static,
    {
        let handler = Arc::new(move |namespace, args, ack| {
            handler::run(handler.clone()(namespace, args), ack)
        });
        self.edit(|handlers| handlers.server_side.set(event, handler))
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
            for socket in state.hub.select(&self.scope.name, &Target::default()) {
                state.hub.watch_outgoing(socket, true);
            }
        });
    }
}

impl fmt::Debug for Namespace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Namespace").field(&self.name()).finish()
    }
}

/// As upstream does, supplies a missing slash.
pub(super) fn parse_name(name: &str) -> Result<Name, socketio::parser::NamespaceError> {
    match name.starts_with('/') {
        true => Name::new(name),
        false => Name::new(&format!("/{name}")),
    }
}
