use std::time::Duration;

use engineio_parser::Frame;

use super::refusal::Refusal;
use super::response::Response;
use crate::channel::ChannelId;
use crate::close::CloseReason;
use crate::protocol::FAULT_LINGER;

/// Something for the driver to write.
#[derive(Debug)]
pub enum Transmit {
    /// Answer this HTTP request, even if its body is still arriving. Every request gets one.
    #[non_exhaustive]
    Response {
        /// The request.
        channel: ChannelId,
        /// The answer.
        response: Response,
    },
    /// Write a frame to this link.
    #[non_exhaustive]
    Frame {
        /// The link.
        channel: ChannelId,
        /// The frame.
        frame: Frame,
        /// Whether the link may compress it.
        compress: bool,
    },
    /// Finish writing what this link holds, then close it.
    #[non_exhaustive]
    Close {
        /// The link.
        channel: ChannelId,
        /// What to tell the peer, if the transport has a way to.
        reason: CloseReason,
        /// How long to try before dropping the link.
        linger: Duration,
    },
}

impl Transmit {
    /// Closes a link that was refused or has failed, with only a short time to flush.
    pub(super) fn abort(channel: ChannelId, reason: CloseReason) -> Self {
        Self::Close {
            channel,
            reason,
            linger: FAULT_LINGER,
        }
    }

    /// The channel that it is for.
    pub fn channel(&self) -> ChannelId {
        let (Self::Response { channel, .. }
        | Self::Frame { channel, .. }
        | Self::Close { channel, .. }) = self;
        *channel
    }

    /// Whether it is the last for its channel.
    pub fn ends_channel(&self) -> bool {
        match self {
            Self::Response { response, .. } => !response.is_switching(),
            Self::Frame { .. } => false,
            // A link has no HTTP response to carry a refusal, so it is the cause of its close.
            Self::Close { .. } => true,
        }
    }

    /// Why the channel is being turned away, if it is.
    pub fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Response { response, .. } => response.refusal(),
            Self::Close {
                reason: CloseReason::TransportError(cause),
                ..
            } => cause.error().downcast_ref(),
            _ => None,
        }
    }
}
