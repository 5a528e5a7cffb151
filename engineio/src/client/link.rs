//! A framed channel.

use std::collections::VecDeque;
use std::time::Duration;

use engineio_parser::Frame;

use super::output::Transmit;
use crate::channel::ChannelId;
use crate::close::CloseReason;
use crate::transport::Transport;

#[derive(Debug)]
pub(super) struct ClientLink {
    pub(super) channel: ChannelId,
    pub(super) transport: Transport,
    /// Whether the driver can take no frame now: the link is still opening, or its buffer is full.
    pub(super) blocked: bool,
    /// The frames that set the link up, which go before anything in the send queue: the greeting,
    /// the probe and the upgrade packet.
    pub(super) preface: VecDeque<Frame>,
}

impl ClientLink {
    /// The next frame of the preface, or else of `queue`, if the link can take one.
    pub(super) fn poll_frame(
        &mut self,
        queue: impl FnOnce() -> Option<(Frame, bool)>,
    ) -> Option<Transmit> {
        if self.blocked {
            return None;
        }
        let preface = self.preface.pop_front().map(|frame| (frame, false));
        let (frame, compress) = preface.or_else(queue)?;
        Some(Transmit::Frame {
            channel: self.channel,
            frame,
            compress,
        })
    }

    pub(super) fn close(&self, reason: CloseReason, linger: Duration) -> Transmit {
        Transmit::Close {
            channel: self.channel,
            reason,
            linger,
        }
    }
}
