#![doc = include_str!("../README.md")]

#[cfg(feature = "client")]
pub mod client;
#[cfg(any(feature = "server", feature = "client"))]
mod deadline_table;
mod error;
mod flags;
mod id;
mod reason;
#[cfg(feature = "server")]
pub mod server;
#[cfg(feature = "testing")]
pub mod testing;
#[cfg(any(feature = "server", feature = "client"))]
mod wire;

pub use engineio;
pub use error::{AckError, EmitError, Refusal};
pub use flags::Flags;
pub use id::RequestId;
pub use reason::DisconnectReason;
pub use socketio_parser as parser;
pub use socketio_parser::{Args, Event, IntoArgs, Namespace, Payload};

// Both hold a codec's decoder, and must stay shareable between threads.
#[cfg(all(feature = "server", feature = "client"))]
const _: () = {
    const fn is_shareable<T: Send + Sync>() {}
    is_shareable::<(server::Server, client::Client)>();
};
