#![doc = include_str!("../README.md")]

#[cfg(any(feature = "server", feature = "client"))]
mod ack;
#[cfg(feature = "client")]
pub mod client;
#[cfg(any(feature = "server", feature = "client"))]
mod named;
#[cfg(feature = "server")]
pub mod server;

#[cfg(any(feature = "server", feature = "client"))]
pub use ack::AckFuture;
pub use bytes::Bytes;
#[cfg(feature = "client")]
pub use client::Client;
pub use engineio_tokio;
#[cfg(any(feature = "server", feature = "client"))]
pub use engineio_tokio::FrameLink;
pub use engineio_tokio::{Cause, CloseReason, Frame, Revision, SendError, Time, Transport};
pub use http;
#[cfg(feature = "server")]
pub use server::{Server, Socket};
pub use socketio;
#[cfg(feature = "msgpack")]
pub use socketio::parser::MsgpackCodec;
pub use socketio::parser::{self, ArgError, Args, Binary, EncodeError, IntoArgs, Payload, Value};
pub use socketio::{AckError, DisconnectReason, EmitError, Refusal};
pub use socketio_parser::typed;
