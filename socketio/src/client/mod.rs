//! The client side: one [`Client`] holds a connection, makes it again when it is lost, and shares
//! it among the sockets of several namespaces.

mod backoff;
mod config;
mod event;
mod handshake;
mod manager;
mod send_buffer;
mod socket;
mod socket_table;

pub use config::{Config, SocketConfig};
pub use engineio::client::{Attempt, Transmit, UrlError};
pub use event::{AckId, ClientEvent, ConnectError, ManagerEvent, SocketEvent, SocketKey};
pub use manager::Client;
pub use socket::Socket;
