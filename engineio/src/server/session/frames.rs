//! What a session does with frames and the packets in them, the upgrade's included.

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

/// How long a client's close waits for a poll that it may have overtaken.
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
                if mem::take(&mut link.blocked) {
                    self.note_progress(now);
                }
                return;
            }
            Input::Closed => return self.abort(CloseReason::TransportClose),
            Input::Failed(reason @ CloseReason::TransportError(_)) => return self.abort(reason),
            Input::Failed(reason) => Err(reason),
            Input::Body(_) | Input::BodyEnd => return,
        };
        // The link still works, so what was accepted before the fault is answered and written.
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
                // Some clients skip the probe.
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

    fn complete_upgrade(&mut self) {
        let ServerChannels::Polling(polling) = &mut self.channels else {
            return;
        };
        let mut polling = mem::take(&mut **polling);
        let Some(upgrade) = polling.upgrade.take() else {
            return;
        };
        self.end_requests(polling, Packet::Noop, RefusalKind::BadRequest);
        self.channels = ServerChannels::Framed(upgrade.link);
        self.transport = upgrade.transport;
        self.format = upgrade.format;
        self.receive_queue
            .push(SessionEvent::Upgraded(upgrade.transport));
    }

    pub(super) fn cancel_upgrade(&mut self, reason: CloseReason) {
        if let ServerChannels::Polling(polling) = &mut self.channels
            && let Some(upgrade) = polling.upgrade.take()
        {
            self.ready
                .push_back(Transmit::abort(upgrade.link.channel, reason));
        }
    }

    /// A packet from either transport. An error is the client's fault, and ends the session.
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
                // A message is a slice of a whole read or body. One that has to wait behind an
                // earlier batch is copied, so that the queue holds no more than it counts.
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
                _ => self.teardown(CloseReason::TransportClose, Packet::Noop, FAULT_LINGER),
            },
            (Packet::Open(_) | Packet::Upgrade | Packet::Noop, _) => {}
        }
        Ok(())
    }

    fn handle_heartbeat(&mut self, now: Time) {
        if let ServerSessionPhase::Open(heartbeat) = &mut self.phase {
            *heartbeat = ServerHeartbeat::new(now, self.format.revision, &self.config);
        }
        if matches!(self.reading, ReadState::Resumed) {
            self.reading = ReadState::Freely;
        }
        self.queue.shrink();
        self.receive_queue.shrink();
    }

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
