#![doc = include_str!("../README.md")]
#![cfg(target_arch = "wasm32")]

// Each module with a `path` is a symbolic link to a file of the Tokio client: see build.rs. They are
// shared as source, since only the crate that defines `Client` can give it a runtime's constructors.
#[cfg_attr(links_are_text, path = "../../socketio-tokio/src/ack.rs")]
mod ack;
pub mod client;
#[cfg_attr(links_are_text, path = "../../socketio-tokio/src/named.rs")]
mod named;
#[cfg_attr(links_are_text, path = "../../engineio-tokio/src/watchers.rs")]
mod watchers;

pub use ack::AckFuture;
pub use bytes::Bytes;
pub use client::Client;
pub use http;
pub use socketio;
pub use socketio::engineio::{Cause, CloseReason, Revision, SendError, Time, Transport};
#[cfg(feature = "msgpack")]
pub use socketio::parser::MsgpackCodec;
pub use socketio::parser::{
    self, ArgError, Args, Binary, EncodeError, IntoArgs, Payload, Value, typed,
};
pub use socketio::{AckError, DisconnectReason, EmitError, Refusal};

type BoxFuture<T> = std::pin::Pin<Box<dyn Future<Output = T> + Send>>;
