//! A session's framed channels.

use engineio_parser::Format;

use crate::channel::ChannelId;
use crate::time::Time;
use crate::transport::Transport;

/// A link that the client wants to move to.
#[derive(Debug)]
pub(super) struct PendingUpgrade {
    pub(super) link: ServerLink,
    pub(super) transport: Transport,
    pub(super) format: Format,
    pub(super) probed: bool,
    pub(super) deadline: Time,
}

/// A framed channel.
#[derive(Debug)]
pub(super) struct ServerLink {
    pub(super) channel: ChannelId,
    pub(super) blocked: bool,
}
