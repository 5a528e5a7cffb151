#![doc = include_str!("../README.md")]

#[doc(hidden)]
pub mod __private;
#[cfg(feature = "client")]
pub mod client;
mod clock;
#[cfg(any(feature = "server", feature = "client"))]
mod link;
mod plain_pem;
mod random;
#[cfg(feature = "server")]
pub mod server;
mod unwind;
#[cfg(any(feature = "server", feature = "client"))]
mod watchers;

pub use bytes::Bytes;
pub use engineio;
pub use engineio::{
    Cause, CloseReason, Frame, Message, Packet, Parcel, Revision, SendError, Text, Time, Transport,
};
pub use http;
#[cfg(any(feature = "server", feature = "client"))]
pub use link::FrameLink;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub use link::fuzzing;
#[doc(hidden)] // Released versions of `socketio-adapter-redis` call it by this path.
pub use plain_pem::plain_pem;
pub use random::os_random;

#[cfg(any(feature = "server", feature = "client"))]
type BoxFuture<T> = std::pin::Pin<Box<dyn Future<Output = T> + Send>>;
