//! The load: one thread that writes frames made in advance, and checks every reply.

mod broadcast;
mod connect;
mod echo;
mod inflater;
pub(crate) mod msgpack;
mod polling;
mod reactor;

pub(crate) use broadcast::Broadcast;
pub(crate) use connect::{Connect, open, open_with};
pub(crate) use echo::Echo;
pub(crate) use polling::{HeldPolls, Polling};
pub(crate) use reactor::{Latencies, Load};
