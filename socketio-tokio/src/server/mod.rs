//! The server: a [`Server`] has [`Namespace`]s, whose [`Handler`]s are given [`Socket`]s.

#[macro_use]
mod shortcuts;

mod activity;
mod around;
mod broadcast;
mod builder;
mod bundle;
mod by_name;
pub mod cluster;
mod connection;
mod dispatch;
mod dynamic;
mod emit;
mod error;
mod error_kind;
mod event;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod handle;
mod handler;
mod handlers;
mod held_events;
mod hook_queue;
mod hub_state;
mod metrics;
mod namespace;
mod naming;
mod options;
mod pacing;
mod remote;
mod reply;
mod serde_result;
mod shared;
mod signature;
mod socket;
mod table;
#[cfg(feature = "client")]
mod test_client;
mod typed;

pub use activity::Activity;
pub use around::{HandlerCall, HandlerOutcome};
pub use broadcast::{Broadcast, BroadcastAck, Incomplete};
pub use builder::Builder;
pub use bundle::ClientBundle;
pub use dynamic::NamespaceRequest;
pub use emit::Emitter;
/// The Engine.IO server underneath, with its options and its connections.
pub use engineio_tokio::server as engine;
pub use engineio_tokio::server::{Cors, Layer, Service, TrustedProxies};
pub use error::Error;
pub use error_kind::ErrorKind;
pub use event::{Ack, Event};
#[cfg(feature = "fuzzing")]
pub use fuzzing::Fuzzer;
pub use handle::{Server, Stats};
pub use handler::{Concurrent, Handler, ServerSideHandler, concurrent};
pub use namespace::Namespace;
pub use remote::RemoteSocket;
pub use reply::{HandlerResult, NoReply, Reply};
pub use signature::{Fallible, fallible};
pub use socket::Socket;
pub use socketio::server::{
    Handshake, IntoRooms, Recovery, RecoveryFailure, RecoveryStats, Room, RoomEvent, SocketId,
};
#[cfg(feature = "client")]
pub use test_client::TestClient;
