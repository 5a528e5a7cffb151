//! The client: [`Client::builder`] connects, and gives a [`Socket`] and its [`Events`].

// `socketio-web` compiles these files too, with a `runtime` module of its own. So only `runtime` may
// use Tokio's tasks, timers and I/O, or `engineio-tokio`. Tokio's channels work anywhere.
mod builder;
mod emit;
mod event;
mod handle;
mod machine;
mod options;
mod reply;
mod runtime;
mod socket;
mod streams;
mod undelivered;

pub use builder::Builder;
pub use emit::Emitter;
/// The Engine.IO client underneath, with its options and its errors.
pub use engineio_tokio::client as engine;
pub use engineio_tokio::client::Network;
#[cfg(feature = "tls")]
pub use engineio_tokio::client::Tls;
pub use event::{Ack, Event, Status};
pub use handle::{Client, SocketBuilder};
pub use reply::ReplyFuture;
pub use socket::Socket;
pub use socketio::client::{Attempt, ConnectError, ManagerEvent};
pub use streams::{Events, ManagerEvents};
pub use undelivered::Undelivered;
