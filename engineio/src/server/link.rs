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
    /// Whether the client's `2probe` has been answered.
    pub(super) probed: bool,
    /// When `upgrade_timeout` runs out.
    pub(super) deadline: Time,
}

/// A framed channel.
#[derive(Debug)]
pub(super) struct ServerLink {
    pub(super) channel: ChannelId,
    /// Whether the driver's buffer is full: set by `Input::Blocked`, cleared by `Input::Unblocked`.
    pub(super) blocked: bool,
}
