//! A session's deadlines.

use engineio_parser::{Packet, Text};
use http::StatusCode;

use super::{ReadState, ServerChannels, ServerSessionPhase, Session};
use crate::close::CloseReason;
use crate::server::heartbeat::HeartbeatDue;
use crate::server::polling::PendingPost;
use crate::server::response::ResponseContent;
use crate::time::Time;

impl Session {
    /// When [`handle_timeout`](Self::handle_timeout) is next due. `None` only once closed.
    #[inline]
    pub fn poll_timeout(&self) -> Option<Time> {
        let phase = match &self.phase {
            ServerSessionPhase::Open(heartbeat) => heartbeat.deadline(),
            ServerSessionPhase::Closing { deadline, .. }
            | ServerSessionPhase::ClosedByClient { deadline } => *deadline,
            ServerSessionPhase::Closed(_) => return None,
        };
        let requests = match &self.channels {
            ServerChannels::Polling(polling) => polling.deadline(),
            _ => None,
        };
        Time::earliest([Some(phase), requests, self.stall_deadline()])
    }

    /// Acts on the deadlines that have passed. Calling it early does nothing.
    pub fn handle_timeout(&mut self, now: Time) {
        if self
            .stall_deadline()
            .is_some_and(|deadline| deadline <= now)
        {
            self.abort(CloseReason::ReceiveStalled {
                limit: self.config.stall_timeout,
            });
        }
        self.expire_phase(now);
        self.expire_requests(now);
    }

    /// When to give up on an application that leaves the receive queue full. The heartbeat cannot
    /// time out meanwhile, so without this the session could live for ever.
    #[inline]
    fn stall_deadline(&self) -> Option<Time> {
        match self.reading {
            ReadState::Paused(since) => Some(since + self.config.stall_timeout),
            _ => None,
        }
    }

    /// Acts on the deadline of `phase`: the heartbeat of an open session, or the end of a close.
    fn expire_phase(&mut self, now: Time) {
        // It repeats only after `restart_wait`, since a ping or a pong may be due as well.
        loop {
            let heartbeat = match &mut self.phase {
                ServerSessionPhase::Open(heartbeat) => heartbeat,
                ServerSessionPhase::Closing { deadline, .. }
                | ServerSessionPhase::ClosedByClient { deadline }
                    if *deadline <= now =>
                {
                    return self.abort(CloseReason::ForcedClose);
                }
                _ => return,
            };
            match (heartbeat.poll(now, &self.config), self.reading) {
                (None, _) | (Some(HeartbeatDue::Overdue), ReadState::Freely) => return,
                // Revision 3: the client's ping is probably behind messages that we have not read.
                // Send the pong unasked, or the client would time out.
                (Some(HeartbeatDue::Overdue), _) => {
                    return self.send_heartbeat(Packet::Pong(Text::default()));
                }
                (Some(HeartbeatDue::Ping), _) => {
                    return self.send_heartbeat(Packet::Ping(Text::default()));
                }
                (Some(HeartbeatDue::Expired), ReadState::Freely) => {
                    return self.abort(CloseReason::PingTimeout);
                }
                // We paused reading, so the heartbeat may have been sent and be waiting unread.
                (Some(HeartbeatDue::Expired), reading) => {
                    heartbeat.restart_wait(now, &self.config);
                    if matches!(reading, ReadState::Resumed) {
                        self.reading = ReadState::Freely;
                    }
                }
            }
        }
    }

    /// Acts on `body_timeout`, `max_poll_hold` and `upgrade_timeout`.
    fn expire_requests(&mut self, now: Time) {
        let ServerChannels::Polling(polling) = &mut self.channels else {
            return;
        };
        let is_late = |post: &mut PendingPost| {
            post.body
                .as_ref()
                .is_some_and(|(_, deadline)| *deadline <= now)
        };
        if let Some(post) = polling.post.take_if(is_late) {
            let limit = self.config.body_timeout;
            let reason = CloseReason::transport_error(format!(
                "a body took more than {limit:?} (`body_timeout`)"
            ));
            let content = ResponseContent::Failed(StatusCode::REQUEST_TIMEOUT, reason.clone());
            self.ready.push_back(post.exchange.respond(content));
            return self.abort(reason);
        }
        // The client sends the upgrade packet only after its POST is answered, and we hold that
        // answer back while the receive queue is full. That delay is ours, so it gets more time.
        if let Some(upgrade) = &mut polling.upgrade
            && upgrade.probed
            && upgrade.deadline <= now
            && !matches!(self.reading, ReadState::Freely)
        {
            upgrade.deadline = now + self.config.upgrade_timeout;
        }
        let upgrade_is_late = polling
            .upgrade
            .as_ref()
            .is_some_and(|upgrade| upgrade.deadline <= now);
        if let Some(poll) = polling
            .poll
            .take_if(|poll| poll.release_at.is_some_and(|at| at <= now))
        {
            self.release(poll, &Packet::Noop);
        }
        if upgrade_is_late {
            let limit = self.config.upgrade_timeout;
            let cause = format!("the upgrade took more than {limit:?} (`upgrade_timeout`)");
            self.cancel_upgrade(CloseReason::transport_error(cause));
        }
    }
}
