use std::io;
use std::sync::Arc;
use std::time::Duration;

use engineio_tokio::server::{self as engine, Layer, Service};
use socketio::Namespace as Name;
use socketio::parser::NamespaceError;
use tokio::net::{TcpListener, ToSocketAddrs};
use tokio::sync::RwLock;

use super::RecoveryStats;
use super::activity::Activity;
use super::broadcast::{Broadcast, BroadcastAck};
use super::cluster::NodeId;
use super::dynamic::{DynamicRule, NamespaceRequest};
use super::hub_state::HubState;
use super::namespace::{Namespace, NamespaceHandlers};
use super::shared::Shared;

/// A Socket.IO server. Clones share it, and can emit from any task or HTTP route.
///
/// Its own `emit`, `to` and so on are those of the main namespace, `/`.
///
/// ```
/// use socketio_tokio::{Client, Server, Socket};
/// use std::time::Duration;
/// use tokio::net::TcpListener;
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let io = Server::builder().build();
/// io.namespace("/").on("sum", async |_: Socket, a: i64, b: i64| a + b);
///
/// let (listener, serving) = (TcpListener::bind("127.0.0.1:0").await?, io.clone());
/// let url = format!("http://{}", listener.local_addr()?);
/// tokio::spawn(async move { serving.serve(listener).await });
///
/// let (socket, _events) = Client::builder(url).connect().await?;
/// assert_eq!(socket.emit_with_ack::<i64>("sum", (1, 2)).await?, 3);
/// io.shutdown(Duration::from_secs(1)).await;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Server {
    engine: engine::Server,
    main: Namespace,
    /// Each running shutdown holds this for reading, and `until_shut_down` waits for them by
    /// locking it for writing.
    shutdowns: Arc<RwLock<()>>,
}

/// A snapshot of a server's counters.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// Connections by transport, queued bytes, tasks, and closes by reason.
    pub engine: engine::Stats,
    /// The namespaces, static and dynamic.
    pub namespaces: usize,
    /// The sockets, counting those that are still in middleware, and those that have disconnected
    /// but have yet to leave their rooms.
    pub sockets: usize,
    /// The rooms, counting each socket's own.
    pub rooms: usize,
    /// How the clients' attempts to recover have ended.
    pub recoveries: RecoveryStats,
}

impl Server {
    pub(super) fn new(engine: engine::Server, shared: Arc<Shared>) -> Self {
        let entry = NamespaceHandlers::new(Name::ROOT);
        shared.with(|state| state.register_namespace(entry.clone()));
        Self {
            engine,
            main: Namespace::new(shared, entry),
            shutdowns: Arc::default(),
        }
    }

    pub(super) fn shared(&self) -> &Arc<Shared> {
        self.main.shared()
    }

    #[cfg(feature = "client")]
    pub(super) fn engine(&self) -> &engine::Server {
        &self.engine
    }

    /// The namespace of this name, which is added if there is none.
    ///
    /// Clients can join it at once, before it has its middleware. On a server that is already
    /// serving, use [`add_namespace`](Self::add_namespace).
    ///
    /// A namespace that you name only in order to emit to it is not kept. And while a server with
    /// [dynamic namespaces](Self::dynamic_namespaces) is serving, this call alone adds nothing,
    /// since that would let clients past `allows`: the namespace is added with its first handler or
    /// middleware.
    ///
    /// # Panics
    ///
    /// If the name has a comma, which no packet can carry.
    #[track_caller]
    pub fn namespace(&self, name: &str) -> Namespace {
        let name = match Name::with_slash(name) {
            Ok(name) => name,
            Err(error) => panic!("invalid namespace {name:?}: {error}"),
        };
        Namespace::named(self.shared().clone(), name)
    }

    /// Adds a namespace, which no client can join until `set_up` has given it its handlers. If
    /// there is one of this name, `set_up` adds to it.
    pub fn add_namespace(
        &self,
        name: &str,
        set_up: impl FnOnce(&Namespace),
    ) -> Result<Namespace, NamespaceError> {
        let name = Name::with_slash(name)?;
        let shared = self.shared();
        let existing = shared.with(|state| state.namespace(&name).cloned());
        let entry = existing.unwrap_or_else(|| NamespaceHandlers::new(name));
        let namespace = Namespace::new(shared.clone(), entry.clone());
        set_up(&namespace);
        shared.with(|state| state.add_static_namespace(entry));
        Ok(namespace)
    }

    /// Lets clients create namespaces by joining them.
    ///
    /// `allows` is called for each client that asks for a namespace that was not added by name. If
    /// it returns `true` and the namespace does not exist, `set_up` gives the new namespace its
    /// handlers. The namespace is removed again when its last socket leaves.
    ///
    /// ```
    /// use socketio_tokio::server::NamespaceRequest;
    /// use socketio_tokio::{Server, Socket};
    ///
    /// Server::builder().build().dynamic_namespaces(
    ///     async |wanted: NamespaceRequest| wanted.name().starts_with("/team-"),
    ///     |team| {
    ///         team.on("say", async |socket: Socket, line: String| socket.broadcast().emit("line", &line));
    ///     },
    /// );
    /// ```
    pub fn dynamic_namespaces<F, Fut>(
        &self,
        allows: F,
        set_up: impl Fn(&Namespace) + Send + Sync + 'static,
    ) -> &Self
    where
        F: FnOnce(NamespaceRequest) -> Fut + Clone + Send + Sync + 'static,
        Fut: Future<Output = bool> + Send + 'static,
    {
        self.shared().add_dynamic_rule(DynamicRule {
            allows: Box::new(move |wanted| Box::pin(allows.clone()(wanted))),
            set_up: Box::new(set_up),
        });
        self
    }

    /// Disconnects a namespace's sockets, and removes it.
    pub fn remove_namespace(&self, name: &str) {
        if let Ok(name) = Name::with_slash(name) {
            self.shared()
                .with(|state| state.hub.remove_namespace(&name));
        }
    }

    /// The namespaces that exist now, static and dynamic, by name.
    pub fn namespaces(&self) -> Vec<Namespace> {
        let shared = self.shared();
        shared.with(|state| {
            let names = state.hub.namespaces();
            let entries = names.iter().filter_map(|name| state.namespace(name));
            (entries.map(|entry| Namespace::new(shared.clone(), entry.clone()))).collect()
        })
    }

    /// Selects all sockets of a namespace, without creating it.
    pub fn in_namespace(&self, name: &str) -> Broadcast {
        self.main.in_namespace(name)
    }

    /// Selects all sockets of the main namespace.
    pub fn broadcast(&self) -> Broadcast {
        self.main.broadcast()
    }

    broadcast_methods!();

    /// The application state of this type: see [`Namespace::state`].
    #[track_caller]
    pub fn state<T: Send + Sync + 'static>(&self) -> &T {
        self.main.state()
    }

    /// A tower layer that answers the requests under the server's path.
    ///
    /// In axum, add it last: it works through the router's fallback, which a later `merge`, `nest`
    /// or `fallback` replaces.
    ///
    /// ```
    /// # let io = socketio_tokio::Server::builder().build();
    /// let app: axum::Router = axum::Router::new().layer(io.layer());
    /// ```
    pub fn layer(&self) -> Layer {
        self.shared().note_mounted();
        self.engine.layer()
    }

    /// A tower and hyper service that answers all other requests with 404.
    pub fn service(&self) -> Service {
        self.shared().note_mounted();
        self.engine.service()
    }

    /// A service for actix-web's `App::service`: see [`engine::Server::actix_service`]. It needs
    /// the `actix-web` feature.
    #[cfg(feature = "actix-web")]
    pub fn actix_service(&self) -> impl actix_web::dev::HttpServiceFactory + use<> {
        self.shared().note_mounted();
        self.engine.actix_service()
    }

    /// The options of Engine.IO, such as the path that a framework must send to the server.
    pub fn engine_config(&self) -> &engine::Config {
        self.engine.config()
    }

    /// Serves HTTP at `address`, until a [`shutdown`](Self::shutdown) has finished.
    pub async fn listen(&self, address: impl ToSocketAddrs) -> io::Result<()> {
        self.serve(TcpListener::bind(address).await?).await
    }

    /// Like [`listen`](Self::listen), on a socket that is already bound.
    pub async fn serve(&self, listener: TcpListener) -> io::Result<()> {
        self.until_shut_down(self.engine.serve(listener)).await
    }

    async fn until_shut_down(
        &self,
        serving: impl Future<Output = io::Result<()>>,
    ) -> io::Result<()> {
        self.shared().start_serving();
        serving.await?;
        // The engine stops before the node has left its cluster. Wait for that too, or a `main`
        // that returns now would cut it short.
        drop(self.shutdowns.write().await);
        Ok(())
    }

    /// Serves one client on any byte stream: see [`engine::Server::serve_stream`].
    pub async fn serve_stream(
        &self,
        io: impl tokio::io::AsyncRead + tokio::io::AsyncWrite + Send + Unpin + 'static,
        peer: engine::Peer,
    ) -> Result<(), engine::Refusal> {
        self.engine.serve_stream(io, peer).await
    }

    /// Serves one client on a message transport of your own: see [`engine::Server::serve_link`].
    pub async fn serve_link(
        &self,
        link: impl crate::FrameLink,
        transport: crate::Transport,
        request: impl Into<engine::RequestInfo>,
    ) -> Result<(), engine::Refusal> {
        self.engine.serve_link(link, transport, request).await
    }

    /// Serves WebTransport on a UDP socket: see [`engine::Server::serve_webtransport`]. It needs
    /// the `webtransport` feature.
    #[cfg(feature = "webtransport")]
    pub async fn serve_webtransport(
        &self,
        socket: tokio::net::UdpSocket,
        tls: engine::rustls::ServerConfig,
    ) -> io::Result<()> {
        self.until_shut_down(self.engine.serve_webtransport(socket, tls))
            .await
    }

    /// Refuses new handshakes, gives each connection `grace` to write what it has queued, and
    /// closes it. Clients are sent no DISCONNECT, so they will try to reconnect. See
    /// [`engine::Server::shutdown`].
    pub async fn shutdown(&self, grace: Duration) {
        // A task of its own, so that it ends even if its caller stops waiting.
        let _ = tokio::spawn(self.clone().shut_down(grace)).await;
    }

    async fn shut_down(self, grace: Duration) {
        let _running = self.shutdowns.read().await;
        self.engine.shutdown(grace).await;
        let shared = self.shared();
        shared.with(|state| state.hub.leave_cluster());
        // The adapter has yet to store the sockets' sessions for recovery, and to publish that this
        // node has left.
        let _ = shared.flush().await;
        shared.with(|state| state.adapter.close());
    }

    /// Waits until a [`shutdown`](Self::shutdown) has ended all connections, for a task that should
    /// end with the server.
    pub async fn stopped(&self) {
        self.engine.stopped().await;
    }

    /// Adds an observer of all sockets, rooms and events on this node, in every namespace that
    /// there is or will be. It is called in place, with no lock held, so it must be quick.
    ///
    /// A broadcast then costs several times as much, since each receiver's copy is reported.
    ///
    /// ```
    /// use socketio_tokio::server::Activity;
    ///
    /// socketio_tokio::Server::builder().build().observe(|activity| {
    ///     if let Activity::Received { socket, event, .. } = activity {
    ///         println!("{} sent {event}", socket.id());
    ///     }
    /// });
    /// ```
    pub fn observe(&self, observer: impl Fn(Activity<'_>) + Send + Sync + 'static) -> &Self {
        let shared = self.shared();
        shared.observers().add(Arc::new(observer));
        shared.with(HubState::watch_everything);
        self
    }

    /// This node's id in its cluster, or `None` without an adapter.
    pub fn node_id(&self) -> Option<NodeId> {
        self.shared().with(|state| state.hub.node_id().cloned())
    }

    /// Whether the rest of the cluster can be reached. Without an adapter, `true`.
    pub fn is_cluster_up(&self) -> bool {
        self.shared().with(|state| state.hub.is_cluster_up())
    }

    /// Waits until the adapter has carried out what it has been asked so far: messages are on the
    /// bus, and this node is subscribed to its namespaces and rooms. Without an adapter, it returns
    /// at once.
    pub async fn flush_cluster(&self) -> Result<(), socketio::AckError> {
        self.shared().flush().await
    }

    /// How many connections are open. Each may have sockets in several namespaces.
    pub fn client_count(&self) -> usize {
        self.engine.client_count()
    }

    /// The counters. This visits every connection, so call it every few seconds at most.
    pub fn stats(&self) -> Stats {
        let engine = self.engine.stats();
        self.shared().with(|state| Stats {
            engine,
            namespaces: state.namespace_count(),
            sockets: state.hub.socket_count(),
            rooms: state.hub.room_count(),
            recoveries: state.hub.recovery_stats(),
        })
    }
}
