#![doc = include_str!("../README.md")]

#[cfg(any(feature = "server", feature = "client"))]
mod body;
mod channel;
#[cfg(feature = "client")]
pub mod client;
mod close;
#[cfg(any(feature = "server", feature = "client"))]
mod compression;
mod parcel;
#[cfg(any(feature = "server", feature = "client"))]
mod protocol;
mod random;
#[cfg(any(feature = "server", feature = "client"))]
mod receive_queue;
#[cfg(any(feature = "server", feature = "client"))]
mod send_queue;
#[cfg(feature = "server")]
pub mod server;
#[cfg(any(feature = "server", feature = "client"))]
mod setters;
mod time;
mod transport;

pub use channel::{ChannelId, Input};
pub use close::{Cause, CloseReason};
pub use engineio_parser as parser;
pub use engineio_parser::{Frame, Message, Packet, Revision, Text};
pub use parcel::{Parcel, SendError};
pub use random::Random;
pub use time::Time;
pub use transport::Transport;
