//! What a session does with frames and the packets in them, and the upgrade from polling.
//!
//! An upgrade has three steps:
//!
//! 1. The client opens a link and sends the ping `2probe` on it, and we answer `3probe`.
//! 2. The client waits for its poll and its POST to finish. We answer every poll with a noop, and
//!    messages stay in the send queue.
//! 3. The client sends the upgrade packet, `5`, and the queue drains over the link.

use std::mem;
use std::time::Duration;

use engineio_parser::{Message, Packet, Revision, Text};

use super::{Direction, ReadState, ServerChannels, ServerSessionPhase, Session, SessionEvent};
use crate::channel::Input;
use crate::close::CloseReason;
use crate::protocol::{FAULT_LINGER, PROBE};
use crate::server::heartbeat::ServerHeartbeat;
use crate::server::refusal::RefusalKind;
use crate::server::transmit::Transmit;
use crate::time::Time;

/// How long a session waits, after a close packet in a POST, for a poll that the client sent at
/// about the same time. See `ServerSessionPhase::ClosedByClient`.
const LAST_POLL_WAIT: Duration = Duration::from_millis(50);

impl Session {
    /// Input on the link that carries the session.
    #[inline]
    pub(super) fn handle_link(&mut self, now: Time, input: Input) {
        let ServerChannels::Framed(link) = &mut self.channels else {
            return;
        };
        let outcome = match input {
            Input::Frame(frame) => {
                CloseReason::check_size(frame.len() as u64, self.config.max_payload)
                    .and_then(|()| {
                        Packet::decode(frame, self.format.revision)
                            .map_err(CloseReason::parse_error)
                    })
                    .and_then(|packet| self.handle_packet(now, packet))
            }
            Input::Blocked => return link.blocked = true,
            Input::Unblocked => {
                // A full link that drains shows that the client is reading.
                if mem::take(&mut link.blocked) {
                    self.note_progress(now);
                }
                return;
            }
            Input::Closed => return self.abort(CloseReason::TransportClose),
            // After a transport error nothing more can be written, so there is nothing to drain.
            Input::Failed(reason @ CloseReason::TransportError(_)) => return self.abort(reason),
            Input::Failed(reason) => Err(reason),
            Input::Body(_) | Input::BodyEnd => return,
        };
        // The client broke the protocol, but the link still works. Later packets are ignored, and
        // the application has `FAULT_LINGER` to answer the messages that came before.
        if let Err(reason) = outcome {
            let was_open = self.is_open();
            self.close_within(now, reason, FAULT_LINGER);
            if let ServerSessionPhase::Closing {
                reading, answering, ..
            } = &mut self.phase
            {
                (*reading, *answering) = (false, was_open);
            }
        }
    }

    /// Input on the link that the client wants to upgrade to. Whatever goes wrong here ends only
    /// that link.
    pub(super) fn handle_probe(&mut self, input: Input) {
        let ServerChannels::Polling(polling) = &mut self.channels else {
            return;
        };
        let Some(upgrade) = &mut polling.upgrade else {
            return;
        };
        match input {
            Input::Frame(frame) => match Packet::decode(frame, upgrade.format.revision) {
                Ok(Packet::Ping(text)) if text == *PROBE && !upgrade.probed => {
                    upgrade.probed = true;
                    let frame = Packet::Pong(Text::from_static(PROBE)).encode(upgrade.format);
                    let channel = upgrade.link.channel;
                    self.ready.push_back(Transmit::Frame {
                        channel,
                        frame,
                        compress: false,
                    });
                }
                // Accepted without a probe too, as upstream does: some clients skip it.
                Ok(Packet::Upgrade) => self.complete_upgrade(),
                Ok(_) => self.cancel_upgrade(CloseReason::transport_error("expected a probe")),
                Err(error) => self.cancel_upgrade(CloseReason::parse_error(error)),
            },
            Input::Blocked => upgrade.link.blocked = true,
            Input::Unblocked => upgrade.link.blocked = false,
            Input::Closed => self.cancel_upgrade(CloseReason::TransportClose),
            Input::Failed(reason) => self.cancel_upgrade(reason),
            Input::Body(_) | Input::BodyEnd => {}
        }
    }

    /// Moves the session to the link of the pending upgrade. The send queue and the heartbeat carry
    /// on unchanged.
    fn complete_upgrade(&mut self) {
        let ServerChannels::Polling(polling) = &mut self.channels else {
            return;
        };
        let mut polling = mem::take(&mut **polling);
        let Some(upgrade) = polling.upgrade.take() else {
            return;
        };
        // Before `format` changes, since a waiting poll must be answered in the polling format.
        self.end_requests(polling, Packet::Noop, RefusalKind::BadRequest);
        self.channels = ServerChannels::Framed(upgrade.link);
        self.transport = upgrade.transport;
        self.format = upgrade.format;
        self.receive_queue
            .push(SessionEvent::Upgraded(upgrade.transport));
    }

    /// Closes the link of the pending upgrade, if there is one. The session goes on polling.
    pub(super) fn cancel_upgrade(&mut self, reason: CloseReason) {
        if let ServerChannels::Polling(polling) = &mut self.channels
            && let Some(upgrade) = polling.upgrade.take()
        {
            self.ready
                .push_back(Transmit::abort(upgrade.link.channel, reason));
        }
    }

    /// Handles a packet from a link or a POST. An error means that the client broke the protocol or
    /// the rate limit, and the caller ends the session with it.
    #[inline(always)]
    pub(super) fn handle_packet(&mut self, now: Time, packet: Packet) -> Result<(), CloseReason> {
        if !matches!(
            self.phase,
            ServerSessionPhase::Open(_) | ServerSessionPhase::Closing { reading: true, .. }
        ) {
            return Ok(());
        }
        if let Some((per_second, burst)) = self.config.rate_limit
            && !self.rate.take(now, per_second, burst)
        {
            return Err(CloseReason::RateLimited { limit: per_second });
        }
        self.record(Direction::In, &packet);
        match (packet, self.format.revision) {
            (Packet::Message(message), _) => {
                self.note_progress(now);
                if self.receive_queue.is_empty() {
                    self.nonempty_since = now;
                }
                // A message is a slice of a read buffer or a body, and keeps all of it alive. One
                // that has to wait behind messages from an earlier read is copied, or small
                // messages could hold far more memory than `max_receive_queue` counts.
                let message = if now > self.nonempty_since {
                    copy(&message)
                } else {
                    message
                };
                self.traffic.messages_in += 1;
                self.traffic.bytes_in += message.len() as u64;
                self.receive_queue.push(SessionEvent::Message(message));
                if self.receive_queue.is_full() && !matches!(self.reading, ReadState::Paused(_)) {
                    self.reading = ReadState::Paused(now);
                }
            }
            // In revision 4 the server pings, and in revision 3 the client does.
            (Packet::Pong(_), Revision::V4) => self.handle_heartbeat(now),
            (Packet::Ping(_), Revision::V3) => {
                self.send_heartbeat(Packet::Pong(Text::default()));
                self.handle_heartbeat(now);
            }
            (Packet::Ping(_) | Packet::Pong(_), _) => {
                return Err(CloseReason::transport_error("invalid heartbeat direction"));
            }
            (Packet::Close, _) => match (&self.phase, &self.channels) {
                (ServerSessionPhase::Open(_), ServerChannels::Polling(polling))
                    if polling.poll.is_none() =>
                {
                    self.phase = ServerSessionPhase::ClosedByClient {
                        deadline: now + LAST_POLL_WAIT,
                    };
                }
                // The client knows that it is closing, so its poll gets a noop and not a close.
                _ => self.teardown(CloseReason::TransportClose, Packet::Noop, FAULT_LINGER),
            },
            // These mean nothing here, and upstream ignores them too.
            (Packet::Open(_) | Packet::Upgrade | Packet::Noop, _) => {}
        }
        Ok(())
    }

    /// Restarts the heartbeat after the client's pong, or its ping in revision 3.
    fn handle_heartbeat(&mut self, now: Time) {
        if let ServerSessionPhase::Open(heartbeat) = &mut self.phase {
            *heartbeat = ServerHeartbeat::new(now, self.format.revision, &self.config);
        }
        if matches!(self.reading, ReadState::Resumed) {
            self.reading = ReadState::Freely;
        }
        // Once per heartbeat, so that an idle session holds no spare capacity and a busy one does
        // not reallocate for every batch.
        self.queue.shrink();
        self.receive_queue.shrink();
    }

    /// Extends the wait for a heartbeat, because data moved and the heartbeat may be behind it.
    #[inline]
    pub(super) fn note_progress(&mut self, now: Time) {
        if let ServerSessionPhase::Open(heartbeat) = &mut self.phase {
            heartbeat.progress(now, &self.config);
        }
    }
}

#[cold]
fn copy(message: &Message) -> Message {
    match message {
        Message::Text(text) => text.as_str().into(),
        Message::Binary(bytes) => bytes.to_vec().into(),
    }
}
