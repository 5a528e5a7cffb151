//! The client: [`Client::builder`] connects, and gives a [`Socket`] and its [`Events`].

#[cfg_attr(links_are_text, path = "../../../socketio-tokio/src/client/builder.rs")]
mod builder;
mod driver;
#[cfg_attr(links_are_text, path = "../../../socketio-tokio/src/client/emit.rs")]
mod emit;
#[cfg_attr(links_are_text, path = "../../../socketio-tokio/src/client/event.rs")]
mod event;
#[cfg_attr(links_are_text, path = "../../../socketio-tokio/src/client/handle.rs")]
mod handle;
#[cfg_attr(links_are_text, path = "../../../socketio-tokio/src/client/machine.rs")]
mod machine;
mod network;
#[cfg_attr(links_are_text, path = "../../../socketio-tokio/src/client/options.rs")]
mod options;
#[cfg_attr(links_are_text, path = "../../../socketio-tokio/src/client/reply.rs")]
mod reply;
mod runtime;
#[cfg_attr(links_are_text, path = "../../../socketio-tokio/src/client/socket.rs")]
mod socket;
#[cfg_attr(links_are_text, path = "../../../socketio-tokio/src/client/streams.rs")]
mod streams;
#[cfg_attr(
    links_are_text,
    path = "../../../socketio-tokio/src/client/undelivered.rs"
)]
mod undelivered;

pub use builder::Builder;
pub use emit::Emitter;
pub use event::{Ack, Event, Status};
pub use handle::{Client, SocketBuilder};
pub use network::Network;
pub use reply::ReplyFuture;
pub use socket::Socket;
pub use socketio::client::{Attempt, ConnectError, ManagerEvent};
pub use streams::{Events, ManagerEvents};
pub use undelivered::Undelivered;

/// The options and the errors of the Engine.IO connection underneath.
pub mod engine {
    pub use socketio::engineio::client::{Config, ConnectError, ConnectErrorKind, UrlError};
}
