//! The server: a [`Server`] has [`Namespace`]s, whose [`Handler`]s are given [`Socket`]s.

#[macro_use]
mod shortcuts;

mod broadcast;
mod builder;
mod bundle;
pub mod cluster;
mod connection;
mod dispatch;
mod emit;
mod error;
mod event;
mod handle;
mod handler;
mod handlers;
mod names;
mod namespace;
mod outlet;
mod remote;
mod reply;
mod selection;
mod serde_result;
mod shared;
mod socket;

pub use broadcast::{Broadcast, BroadcastAck, Incomplete};
pub use builder::Builder;
pub use bundle::ClientBundle;
pub use emit::{AckFuture, Emitter};
/// The Engine.IO server underneath, with its options and its connections.
pub use engineio_tokio::server as engine;
pub use engineio_tokio::server::{Cors, Layer, Service};
pub use error::{Error, ErrorKind};
pub use event::{Ack, Event};
pub use handle::{Server, Stats};
pub use handler::{Concurrent, Handler, concurrent};
pub use namespace::Namespace;
pub use remote::RemoteSocket;
pub use reply::{HandlerResult, Reply};
pub use socket::Socket;
pub use socketio::server::{Handshake, IntoRooms, Recovery, Room, RoomEvent, SocketId};
