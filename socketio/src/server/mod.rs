//! The server side.
//!
//! A single-threaded driver needs only [`Server`]. A threaded one uses its parts: a
//! [`Connection`] beside each Engine.IO session, which answers events on its own, and one [`Hub`]
//! for what connections share.

pub mod cluster;
mod config;
mod connection;
mod endpoint;
mod hub;
mod recovery;
mod sessions;
mod socket;

pub use config::Config;
pub use connection::{Connection, ConnectionEvent};
pub use endpoint::{Server, ServerEvent};
pub use hub::{Connections, Hub, HubEvent, Replies, RoomEvent, ServerSideAckId};
pub use recovery::Recovery;
pub use sessions::Sessions;
pub use socket::{AckId, Handshake, SocketId, SocketInfo, SocketKey};
pub use socketio_adapter_memory::{IntoRooms, Room, Target};
