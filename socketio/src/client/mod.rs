//! The client side: one [`Client`] holds a connection, makes it again when it is lost, and shares
//! it among the sockets of several namespaces.

mod backoff;
mod config;
mod event;
mod manager;
mod outbox;
mod session;
mod socket;

pub use config::{Config, SocketConfig};
pub use engineio::client::{Attempt, Transmit, UrlError};
pub use event::{ClientEvent, ConnectFailure, ManagerEvent, Responder, SocketEvent, SocketKey};
pub use manager::Client;
pub use socket::Socket;
