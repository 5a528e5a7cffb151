//! The types that hold each other: a socket has handlers, which take sockets, and a namespace,
//! whose server has the socket. Each has its methods in the file of its name.

use std::any::{Any, TypeId};
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Once, Weak};
use std::task::Waker;
use std::time::Duration;

use engineio_tokio::__private::Clock;
use parking_lot::{Mutex, RwLock};
use socketio::engineio::Time;
use socketio::parser::ArgError;
use socketio::server::cluster::ClusterEvent;
use socketio::server::{
    Handshake, Hub, Replies, RoomEvent, ServerSideAckId, SocketId, SocketInfo, SocketKey,
};
use socketio::{Args, DisconnectReason, Namespace as Name, Payload, Refusal, RequestId};
use tokio::sync::{mpsc, oneshot};

use super::connection::{Connection, Locking};
use super::dynamic::NamespaceRequest;
use super::error_kind::ErrorKind;
use super::event::{Ack, Event, Question};
use super::names::ByName;
use super::outlet::Outlet;
use super::reply::{BoxFuture, HandlerResult, Running};
use super::table::Table;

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
pub struct Socket(pub(super) Arc<SocketParts>);

pub(super) struct SocketParts {
    pub(super) key: SocketKey,
    pub(super) id: SocketId,
    pub(super) namespace: Namespace,
    pub(super) connection: Arc<Connection>,
    pub(super) handshake: Arc<Handshake>,
    pub(super) recovered: bool,
    pub(super) table: Table<Handlers>,
    pub(super) stored: Mutex<Stored>,
}

pub(super) struct Stored {
    /// The hub has it too, but only until the socket is removed.
    pub(super) data: Payload,
    /// `None` once the socket is over.
    pub(super) extensions: Option<TypeMap>,
}

pub(super) type TypeMap = BTreeMap<TypeId, Box<dyn Any + Send + Sync>>;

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
    pub(super) shared: Arc<Shared>,
    pub(super) scope: Arc<Scope>,
}

/// A namespace's name and handlers.
pub(super) struct Scope {
    pub(super) name: Name,
    pub(super) table: Table<Handlers>,
}

#[derive(Clone, Default)]
pub(super) struct Handlers {
    pub(super) events: ByName<Entry>,
    pub(super) fallback: Option<Entry>,
    pub(super) event_middleware: Vec<EventMiddleware>,
    pub(super) on_any: Vec<Observer>,
    pub(super) on_any_outgoing: Vec<Observer>,
    pub(super) on_disconnecting: Vec<Farewell>,
    pub(super) on_disconnect: Vec<Farewell>,
    // Only a namespace has the rest.
    pub(super) middleware: Vec<Middleware>,
    pub(super) on_connect: Vec<Welcome>,
    pub(super) on_room: Vec<RoomHook>,
    pub(super) server_side: ByName<ServerSide>,
}

#[derive(Clone)]
pub(super) struct Entry {
    pub(super) call: Erased,
    pub(super) concurrent: bool,
    pub(super) once: bool,
}

type Started = Result<Running, ArgError>;
type Erased =
    Arc<dyn Fn(&Socket, &socketio::Event, Option<&mut Question>) -> Started + Send + Sync>;
type ServerSide = Arc<dyn Fn(Namespace, &Args, bool) -> Started + Send + Sync>;
pub(super) type Observer = Arc<dyn Fn(&Socket, &str, &Args) + Send + Sync>;
pub(super) type Farewell = Arc<dyn Fn(Socket, DisconnectReason) -> Running + Send + Sync>;
type EventMiddleware = Arc<dyn Fn(Socket, Event) -> BoxFuture<HandlerResult<Event>> + Send + Sync>;
type Middleware = Arc<dyn Fn(Socket) -> BoxFuture<Result<(), Refusal>> + Send + Sync>;
type Welcome = Arc<dyn Fn(Socket) -> Running + Send + Sync>;
type RoomHook = Arc<dyn Fn(&RoomEvent) + Send + Sync>;

/// Decides which namespaces come into being on demand, and sets each up.
pub(super) struct DynamicRule {
    pub(super) allows: Box<dyn Fn(NamespaceRequest) -> BoxFuture<bool> + Send + Sync>,
    pub(super) set_up: Box<dyn Fn(&Namespace) + Send + Sync>,
}

/// Something that went wrong where no caller could be told: see
/// [`Builder::on_error`](super::Builder::on_error).
#[derive(Debug)]
pub struct Error(pub(super) Box<Details>);

#[derive(Debug)]
pub(super) struct Details {
    pub(super) kind: ErrorKind,
    pub(super) socket: Option<Socket>,
    pub(super) event: Option<String>,
    pub(super) ack: Option<Ack>,
}

/// What the connections of one server share.
pub(super) struct Shared {
    pub(super) this: Weak<Self>,
    pub(super) options: Options,
    pub(super) clock: Clock,
    /// Whether recovery is on, and emits must go through the hub to be logged.
    pub(super) recovers: bool,
    pub(super) dynamic: RwLock<Vec<Arc<DynamicRule>>>,
    pub(super) state: Mutex<State>,
    pub(super) timer_task: Once,
}

/// The options that are about running handlers, and so are not the state machines'.
pub(super) struct Options {
    pub(super) max_event_queue: usize,
    pub(super) max_concurrent_handlers: usize,
    pub(super) disconnect_timeout: Duration,
    pub(super) on_error: Box<dyn Fn(Error) + Send + Sync>,
    pub(super) on_cluster: Box<dyn Fn(&ClusterEvent) + Send + Sync>,
    pub(super) state: TypeMap,
}

/// The hub, and what is locked with it.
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
    pub(super) notices: Notices,
    /// The timer task, and the deadline that it sleeps until.
    pub(super) timer: Option<(Waker, Option<Time>)>,
}

pub(super) struct ServerSideEvent {
    pub(super) scope: Arc<Scope>,
    pub(super) event: socketio::Event,
    pub(super) ack: Option<ServerSideAckId>,
}

/// What application code must be told, once the hub's lock is released.
#[derive(Default)]
pub(super) struct Notices {
    pub(super) queue: VecDeque<Notice>,
    /// How many found the queue full.
    pub(super) dropped: usize,
    /// Whether some thread is telling it. One at a time does, which keeps the order.
    pub(super) is_being_told: bool,
}

pub(super) enum Notice {
    Room(Arc<Scope>, RoomEvent),
    Error(Error),
    Cluster(ClusterEvent),
    /// Dropping handlers runs application code too.
    Removed(Arc<Scope>),
}
