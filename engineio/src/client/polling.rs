//! The requests that a polling session has open, and the link that may replace them.

use std::collections::VecDeque;

use engineio_parser::Handshake;

use super::config::Config;
use super::context::ClientContext;
use super::link::ClientLink;
use super::output::Transmit;
use super::response::IncomingResponse;
use crate::channel::ChannelId;
use crate::close::CloseReason;
use crate::protocol::FAULT_LINGER;
use crate::time::Time;
use crate::transport::Transport;

#[derive(Debug)]
pub(super) struct ClientPolling {
    pub(super) poll: Option<SentRequest>,
    pub(super) post: Option<SentRequest>,
    /// Whether the close packet has been posted.
    pub(super) posted_close: bool,
    pub(super) probe: Option<UpgradeProbe>,
    /// The upgrades that have yet to be tried.
    pub(super) candidates: VecDeque<Transport>,
}

/// A request that has not been answered in full.
#[derive(Debug)]
pub(super) struct SentRequest {
    pub(super) channel: ChannelId,
    pub(super) reply: Option<IncomingResponse>,
    /// From `request_timeout`, for a POST. A poll has none, since the server may hold it.
    pub(super) deadline: Option<Time>,
}

/// A link that is being probed, to replace polling.
#[derive(Debug)]
pub(super) struct UpgradeProbe {
    pub(super) link: ClientLink,
    /// Whether the server has answered `2probe` with `3probe`.
    pub(super) answered: bool,
    pub(super) deadline: Time,
}

impl ClientPolling {
    pub(super) fn new(config: &Config, handshake: &Handshake) -> Self {
        let is_offered = |to: &Transport| handshake.upgrades.iter().any(|name| name == to.name());
        let candidates = config.transports.iter().copied();
        Self {
            poll: None,
            post: None,
            posted_close: false,
            probe: None,
            candidates: candidates
                .filter(|to| config.upgrade && to.is_framed() && is_offered(to))
                .collect(),
        }
    }

    fn exchanges(&self) -> impl Iterator<Item = &SentRequest> {
        self.poll.iter().chain(&self.post)
    }

    pub(super) fn exchange(&mut self, channel: ChannelId) -> Option<&mut SentRequest> {
        let mut exchanges = self.poll.iter_mut().chain(&mut self.post);
        exchanges.find(|exchange| exchange.channel == channel)
    }

    pub(super) fn owns(&self, channel: ChannelId) -> bool {
        let probe = self.probe.as_ref().map(|probe| probe.link.channel);
        probe == Some(channel) || self.exchanges().any(|open| open.channel == channel)
    }

    /// Whether no new request may start, because the upgrade waits for the open ones to finish.
    pub(super) fn is_paused(&self) -> bool {
        self.probe.as_ref().is_some_and(|probe| probe.answered)
    }

    /// Whether neither a poll nor a POST is open.
    pub(super) fn is_quiet(&self) -> bool {
        self.exchanges().next().is_none()
    }

    /// The protocol allows one POST at a time, which keeps packets in order.
    pub(super) fn can_post(&self) -> bool {
        self.post.is_none() && !self.is_paused() && !self.posted_close
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        Time::earliest([
            self.post.as_ref().and_then(|post| post.deadline),
            self.probe.as_ref().map(|probe| probe.deadline),
        ])
    }

    /// Cancels the open requests and closes the probe's link.
    pub(super) fn end(self, cx: &mut ClientContext, reason: &CloseReason) {
        for &SentRequest { channel, .. } in self.exchanges() {
            cx.transmits.push_back(Transmit::Cancel { channel });
        }
        let probe = self.probe.map(|probe| probe.link);
        cx.transmits
            .extend(probe.map(|link| link.close(reason.clone(), FAULT_LINGER)));
    }
}
