//! The `poll_*` methods of a session.
//!
//! A message leaves the send queue only here, at the moment when a waiting poll or an unblocked
//! link can take it. Until then it belongs to no transport, so an upgrade has nothing to move and
//! cannot lose or reorder messages.

use engineio_parser::{Frame, Packet, PayloadEncoder};

use super::{Direction, ReadState, ServerChannels, ServerSessionPhase, Session, SessionEvent};
use crate::channel::ChannelId;
use crate::close::CloseReason;
use crate::protocol::FAULT_LINGER;
use crate::send_queue::BODY_TARGET;
use crate::server::polling::PendingPoll;
use crate::server::response::ResponseContent;
use crate::server::transmit::Transmit;

impl Session {
    /// The next thing to write.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        // `ready` goes first: it holds the response that opens a link, which must precede its
        // frames.
        if self.ready.is_empty() {
            match &self.channels {
                ServerChannels::Framed(link) => {
                    let channel = link.channel;
                    if !link.blocked
                        && let Some((frame, compress)) = self.queue.pop_frame(self.format)
                    {
                        return Some(Transmit::Frame {
                            channel,
                            frame,
                            compress,
                        });
                    }
                    self.finish_if_drained();
                }
                _ => self.answer_requests(),
            }
        }
        self.take_ready(0)
    }

    /// Offers `take` the next [`Transmit::Frame`]s by reference, as their channel, frame and
    /// `compress`, for as long as it returns `true`.
    ///
    /// It is a short cut for a driver that copies frames into a buffer, and may stop early:
    /// [`poll_transmit`](Self::poll_transmit) gives whatever is left.
    #[inline]
    pub fn lend_frames(&mut self, mut take: impl FnMut(ChannelId, &Frame, bool) -> bool) {
        if let ServerChannels::Framed(link) = &self.channels
            && !link.blocked
            && self.ready.is_empty()
        {
            self.queue
                .lend_frames(|frame, compress| take(link.channel, frame, compress));
        }
    }

    /// Like [`poll_transmit`](Self::poll_transmit), but yields only [`Transmit::Response`]s: for
    /// a driver that serves requests on other tasks than the one that holds the links.
    pub fn poll_response(&mut self) -> Option<Transmit> {
        self.answer_requests();
        let is_response = |transmit: &Transmit| matches!(transmit, Transmit::Response { .. });
        self.take_ready(self.ready.iter().position(is_response)?)
    }

    /// The next thing that happened.
    #[inline]
    pub fn poll_event(&mut self) -> Option<SessionEvent> {
        let event = self.receive_queue.pop()?;
        if matches!(self.reading, ReadState::Paused(_)) && !self.receive_queue.is_full() {
            self.reading = ReadState::Resumed;
        }
        Some(event)
    }

    /// Whether `channel` is a link that the session has accepted. If so, the session will end it
    /// with a [`Transmit::Close`].
    pub fn has_link(&self, channel: ChannelId) -> bool {
        let link = match &self.channels {
            ServerChannels::Framed(link) => Some(link),
            ServerChannels::Polling(polling) => {
                polling.upgrade.as_ref().map(|upgrade| &upgrade.link)
            }
            ServerChannels::Gone => None,
        };
        let closes = |transmit: &Transmit| {
            matches!(transmit, Transmit::Close { .. }) && transmit.channel() == channel
        };
        link.is_some_and(|link| link.channel == channel) || self.ready.iter().any(closes)
    }

    /// Whether [`poll_event`](Self::poll_event) has something.
    #[inline]
    pub fn has_events(&self) -> bool {
        !self.receive_queue.is_empty()
    }

    /// The next packet recorded since [`set_tap`](Self::set_tap). Those of the handshake and the
    /// upgrade are not recorded.
    pub fn poll_tap(&mut self) -> Option<(Direction, Packet)> {
        self.tap.as_mut()?.0.pop_front()
    }

    fn take_ready(&mut self, index: usize) -> Option<Transmit> {
        let transmit = self.ready.remove(index)?;
        if self.transport.is_framed() {
            // A framed session uses `ready` only to open and to close, so its memory is freed.
            self.ready.shrink_to_fit();
        }
        Some(transmit)
    }

    /// Ends a closing session on a link once the send queue is empty. If the application may still
    /// answer, it must also have taken every received message.
    fn finish_if_drained(&mut self) {
        if let ServerSessionPhase::Closing {
            linger, answering, ..
        } = self.phase
            && self.queue.is_empty()
            && (!answering || self.receive_queue.is_empty())
        {
            // `teardown` reports the reason stored in `Closing`, not this one.
            self.teardown(CloseReason::ForcedClose, Packet::Close, linger);
        }
    }

    fn answer_requests(&mut self) {
        let ServerChannels::Polling(polling) = &self.channels else {
            return;
        };
        let (has_post, has_poll) = (polling.post.is_some(), polling.poll.is_some());
        if has_post {
            self.answer_post();
        }
        if has_poll {
            self.answer_poll();
        }
    }

    /// Answers the POST with `ok` once its body has been handled. The answer is held back while the
    /// receive queue is full: a client has one POST at a time, so that stops it sending.
    pub(super) fn answer_post(&mut self) {
        if let ServerChannels::Polling(polling) = &mut self.channels
            && !self.receive_queue.is_full()
            && !matches!(self.phase, ServerSessionPhase::ClosedByClient { .. })
            && let Some(post) = polling.post.take_if(|post| post.body.is_none())
        {
            self.ready
                .push_back(post.exchange.respond(ResponseContent::Received));
        }
    }

    /// Answers the waiting poll if there is something to say: queued packets, a noop during an
    /// upgrade, or the close packet once a closing session has drained.
    pub(super) fn answer_poll(&mut self) {
        let ServerChannels::Polling(polling) = &mut self.channels else {
            return;
        };
        // This is the poll that `ClosedByClient` was waiting for.
        if matches!(self.phase, ServerSessionPhase::ClosedByClient { .. }) && polling.poll.is_some()
        {
            return self.teardown(CloseReason::TransportClose, Packet::Noop, FAULT_LINGER);
        }
        let paused = polling.is_paused();
        let closing = matches!(self.phase, ServerSessionPhase::Closing { .. });
        let has_news = paused || closing || !self.queue.is_empty();
        let Some(poll) = polling.poll.take_if(|_| has_news) else {
            return;
        };
        // The client cannot finish its upgrade until this poll returns. Messages wait for the link.
        if paused {
            return self.release(poll, &Packet::Noop);
        }
        if self.queue.is_empty() {
            // The close has a body to itself: the official client acts on it at once, and would
            // drop the messages in front of it, which it handles a tick later.
            self.release(poll, &Packet::Close);
            return self.abort(CloseReason::ForcedClose);
        }

        let mut body = PayloadEncoder::new(self.format)
            .max_bytes(BODY_TARGET)
            .max_packets(self.config.max_packets_per_body);
        let compress = self.queue.fill(&mut body);

        let content = ResponseContent::Payload {
            body: body.finish(),
            compress,
        };
        self.ready.push_back(poll.exchange.respond(content));
    }

    /// Answers a poll with `packet` alone, a noop or a close, and leaves the send queue as it is.
    pub(super) fn release(&mut self, poll: PendingPoll, packet: &Packet) {
        let mut body = PayloadEncoder::new(self.format);
        let _ = body.push(packet);
        let content = ResponseContent::Payload {
            body: body.finish(),
            compress: false,
        };
        self.ready.push_back(poll.exchange.respond(content));
    }
}
