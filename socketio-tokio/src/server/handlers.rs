//! The tables of handlers that a namespace and a socket each have.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use socketio::parser::ArgError;
use socketio::server::{AckId, RoomEvent};
use socketio::{DisconnectReason, Namespace as Name, Payload, Refusal};

use super::event::Event;
use super::handler::{BoxFuture, Call, Handler, Running};
use super::names::ByName;
use super::namespace::Namespace;
use super::reply::HandlerResult;
use super::socket::Socket;

type Erased =
    dyn Fn(&Socket, &socketio::Event, Option<AckId>) -> Result<Running, ArgError> + Send + Sync;
pub(super) type Observer = Arc<dyn Fn(&Socket, &str, &socketio::Args) + Send + Sync>;
pub(super) type Farewell = Arc<dyn Fn(Socket, DisconnectReason) -> Running + Send + Sync>;
type EventMiddleware = Arc<dyn Fn(Socket, Event) -> BoxFuture<HandlerResult<Event>> + Send + Sync>;
type Middleware = Arc<dyn Fn(Socket) -> BoxFuture<Result<(), Refusal>> + Send + Sync>;
type Welcome = Arc<dyn Fn(Socket) -> Running + Send + Sync>;
type ServerSide = Arc<dyn Fn(Namespace, socketio::Args, bool) -> Running + Send + Sync>;
type RoomHook = Arc<dyn Fn(&RoomEvent) + Send + Sync>;

/// Shared behind an `Arc` and copied on write, so that handlers run with no lock held.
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
    pub(super) call: Arc<Erased>,
    pub(super) concurrent: bool,
    pub(super) raw: bool,
    pub(super) once: bool,
}

impl Entry {
    pub(super) fn new<H: Handler<S>, S>(handler: H) -> Self {
        let call = Arc::new(move |socket: &Socket, event: &socketio::Event, ack| {
            handler.call(Call { socket, event, ack })
        });
        Self {
            call,
            concurrent: H::CONCURRENT,
            raw: H::RAW,
            once: false,
        }
    }
}

/// A table of handlers that can be changed while it is in use.
#[derive(Default)]
pub(super) struct Table {
    handlers: Mutex<Option<Arc<Handlers>>>,
    /// Lets a reader see that its copy is current, without the lock.
    version: AtomicU64,
}

impl Table {
    pub(super) fn edit(&self, change: impl FnOnce(&mut Handlers)) {
        let mut handlers = self.handlers.lock();
        let mut edited = handlers.as_deref().cloned().unwrap_or_default();
        change(&mut edited);
        let replaced = handlers.replace(Arc::new(edited));
        self.version.fetch_add(1, Ordering::Release);
        // Dropping a handler runs application code, so the lock goes first.
        drop(handlers);
        drop(replaced);
    }

    pub(super) fn clear(&self) {
        let _handlers = self.handlers.lock().take();
        self.version.fetch_add(1, Ordering::Release);
    }

    pub(super) fn get(&self) -> Option<Arc<Handlers>> {
        self.handlers.lock().clone()
    }
}

/// One reader's copy of a [`Table`].
#[derive(Default)]
pub(super) struct Snapshot {
    handlers: Option<Arc<Handlers>>,
    version: u64,
}

impl Snapshot {
    #[inline]
    pub(super) fn of(&mut self, table: &Table) -> Option<&Handlers> {
        let version = table.version.load(Ordering::Acquire);
        if version != self.version {
            *self = Self {
                handlers: table.get(),
                version,
            };
        }
        self.handlers.as_deref()
    }
}

/// A namespace's name and handlers.
pub(super) struct Scope {
    pub(super) name: Name,
    pub(super) table: Table,
}

impl Scope {
    pub(super) fn new(name: Name) -> Arc<Self> {
        Arc::new(Self {
            name,
            table: Table::default(),
        })
    }

    pub(super) fn handlers(&self) -> Arc<Handlers> {
        self.table.get().unwrap_or_default()
    }
}

/// Decides which namespaces come into being on demand, and sets each up.
pub(super) struct DynamicRule {
    pub(super) allows: Box<dyn Fn(String, Payload) -> BoxFuture<bool> + Send + Sync>,
    pub(super) set_up: Box<dyn Fn(&Namespace) + Send + Sync>,
}
