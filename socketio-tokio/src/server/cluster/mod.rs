//! Several servers as one: give each an [`Adapter`] to the same message bus, with
//! [`Builder::adapter`](super::Builder::adapter).
//!
//! Broadcasts and the other operations of [`Broadcast`](super::Broadcast) then reach every node.
//! The crates `socketio-adapter-redis` and `socketio-adapter-postgres` have adapters, and
//! [`LocalBus`] joins servers in one process. Namespaces and events in messages are the
//! [parser](crate::parser)'s types.

mod adapter;
#[cfg(feature = "cluster-encoding")]
pub mod encoding;
pub(super) mod flush;
mod local;
pub(super) mod server_side;

pub use adapter::{Adapter, Link};
pub use local::LocalBus;
pub use socketio::server::cluster::{
    Backlog, Body, Bus, ClusterEvent, Command, DropCause, Emission, Flags, Input, Interest,
    InvalidOffset, LogCache, Message, NodeId, Offset, Question, Reply, RequestId, SessionRecord,
    SocketInfo, Target, Time, Topic,
};
