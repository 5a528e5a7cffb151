//! A session's framed channels.

use engineio_parser::Format;

use crate::channel::ChannelId;
use crate::time::Time;
use crate::transport::Transport;

/// A link that the client wants to move to.
#[derive(Debug)]
pub(super) struct Upgrade {
    pub(super) link: Link,
    pub(super) transport: Transport,
    pub(super) format: Format,
    pub(super) probed: bool,
    pub(super) deadline: Time,
}

/// A framed channel.
#[derive(Debug)]
pub(super) struct Link {
    pub(super) channel: ChannelId,
    pub(super) blocked: bool,
}
