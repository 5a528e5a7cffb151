#![doc = include_str!("../README.md")]

#[cfg(feature = "client")]
pub mod client;
mod clock;
#[cfg(any(feature = "server", feature = "client"))]
mod link;
mod random;
#[cfg(feature = "server")]
pub mod server;
#[doc(hidden)] // Shared with `socketio-tokio`, and no promise to anyone else.
pub mod unwind;
#[cfg(any(feature = "server", feature = "client"))]
mod watchers;

pub use bytes::Bytes;
#[doc(hidden)] // Shared with `socketio-tokio`, and no promise to anyone else.
pub use clock::{Clock, Timer};
pub use engineio::{
    Cause, CloseReason, Message, Packet, Parcel, Revision, SendError, Text, Time, Transport,
};
pub use http;
pub use random::os_random;
