//! The requests that a polling session has open, and the link that may replace them.

use super::link::PendingUpgrade;
use super::response::{Responder, ResponseContent};
use super::transmit::Transmit;
use crate::body::PollingBody;
use crate::channel::ChannelId;
use crate::time::Time;

/// The protocol allows a session one GET, one POST and one upgrade at a time.
#[derive(Debug, Default)]
pub(super) struct ServerPolling {
    pub(super) poll: Option<PendingPoll>,
    pub(super) post: Option<PendingPost>,
    pub(super) upgrade: Option<PendingUpgrade>,
}

impl ServerPolling {
    pub(super) fn deadline(&self) -> Option<Time> {
        Time::earliest([
            self.poll.as_ref().and_then(|poll| poll.release_at),
            self.post
                .as_ref()
                .and_then(|post| Some(post.body.as_ref()?.1)),
            self.upgrade.as_ref().map(|upgrade| upgrade.deadline),
        ])
    }

    /// Whether polls are answered with a noop instead of messages. That lasts from the probe to the
    /// end of the upgrade, because the client switches only when it has no poll waiting.
    pub(super) fn is_paused(&self) -> bool {
        self.upgrade.as_ref().is_some_and(|upgrade| upgrade.probed)
    }
}

/// An HTTP request that has not been answered.
#[derive(Debug)]
pub(super) struct UnansweredRequest {
    pub(super) channel: ChannelId,
    pub(super) responder: Box<Responder>,
}

impl UnansweredRequest {
    pub(super) fn respond(self, content: ResponseContent) -> Transmit {
        Transmit::Response {
            channel: self.channel,
            response: self.responder.respond(content),
        }
    }
}

/// A GET that waits for something to send.
#[derive(Debug)]
pub(super) struct PendingPoll {
    pub(super) exchange: UnansweredRequest,
    /// When to answer it with a noop, if `max_poll_hold` is set.
    pub(super) release_at: Option<Time>,
}

/// A POST that has not been answered.
#[derive(Debug)]
pub(super) struct PendingPost {
    pub(super) exchange: UnansweredRequest,
    /// The body so far, and when it must be whole. `None` once it is decoded: the answer then
    /// waits for room in the receive queue, which is how a polling client is slowed down.
    pub(super) body: Option<(PollingBody, Time)>,
}
