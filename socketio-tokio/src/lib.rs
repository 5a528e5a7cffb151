#![doc = include_str!("../README.md")]

#[cfg(feature = "server")]
pub mod server;

pub use bytes::Bytes;
pub use engineio_tokio::{CloseReason, Transport};
pub use http;
#[cfg(feature = "server")]
pub use server::{Server, Socket};
#[cfg(feature = "msgpack")]
pub use socketio::parser::MsgpackCodec;
pub use socketio::parser::{self, ArgError, Args, Binary, IntoArgs, Payload, Value};
pub use socketio::{AckError, ConnectError, DisconnectReason, EmitError};
