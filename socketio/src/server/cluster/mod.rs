//! What the nodes of a cluster say to each other, and what a [`Hub`](super::Hub) asks of the bus
//! between them.
//!
//! A driver calls [`Hub::join_cluster`](super::Hub::join_cluster) once. From then on it carries
//! out each [`Command`] of [`Hub::poll_cluster`](super::Hub::poll_cluster), in order, and gives
//! what comes from the bus to [`Hub::handle_cluster`](super::Hub::handle_cluster) as [`Input`].

mod bus;
mod event;
mod log;
mod message;

pub use bus::{Bus, Command, Input, Topic};
pub use engineio::Time;
pub use event::{ClusterEvent, ClusterEvents, DropCause};
pub(super) use log::{Author, Logged};
pub use log::{Backlog, LogCache};
pub use message::{Body, Emission, Message, NodeId, Question, Reply};
pub use socketio_adapter_memory::{Interest, InvalidOffset, Offset, Target};

pub use super::recovery::SessionRecord;
pub use super::socket::SocketInfo;
pub use crate::{Flags, RequestId};
