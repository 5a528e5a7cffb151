//! The application code that is registered on a namespace or on a socket.

use std::sync::Arc;

use socketio::parser::ArgError;
use socketio::server::RoomEvent;
use socketio::{Args, DisconnectReason, Refusal};

use super::by_name::ByName;
use super::event::Event;
use super::handler::EventHandler;
use super::namespace::Namespace;
use super::reply::{BoxFuture, HandlerResult, Running};
use super::socket::Socket;
use super::table::Table;

#[derive(Clone, Default)]
pub(super) struct Handlers {
    pub(super) events: ByName<EventHandler>,
    pub(super) fallback: Option<EventHandler>,
    pub(super) event_middleware: Vec<EventMiddleware>,
    pub(super) on_any: Vec<Observer>,
    pub(super) on_any_outgoing: Vec<Observer>,
    pub(super) on_disconnecting: Vec<DisconnectHandler>,
    pub(super) on_disconnect: Vec<DisconnectHandler>,
    // Only a namespace has the rest.
    pub(super) middleware: Vec<Middleware>,
    pub(super) on_connect: Vec<ConnectHandler>,
    pub(super) on_room: Vec<RoomHook>,
    pub(super) server_side: ByName<ServerSideEventHandler>,
}

/// Handlers that can be changed while they are in use.
pub(super) type HandlerTable = Table<Handlers>;

pub(super) type Observer = Arc<dyn Fn(&Socket, &str, &Args) + Send + Sync>;
pub(super) type DisconnectHandler = Arc<dyn Fn(Socket, DisconnectReason) -> Running + Send + Sync>;
type EventMiddleware = Arc<dyn Fn(Socket, Event) -> BoxFuture<HandlerResult<Event>> + Send + Sync>;
type Middleware = Arc<dyn Fn(Socket) -> BoxFuture<Result<(), Refusal>> + Send + Sync>;
type ConnectHandler = Arc<dyn Fn(Socket) -> Running + Send + Sync>;
type RoomHook = Arc<dyn Fn(&RoomEvent) + Send + Sync>;
type ServerSideEventHandler =
    Arc<dyn Fn(Namespace, &Args, bool) -> Result<Running, ArgError> + Send + Sync>;
