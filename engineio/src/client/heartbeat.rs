//! When to close a silent server, and when to show it that the client is alive.
//!
//! The server counts as gone after `pingInterval + pingTimeout` without any data. While the
//! application is behind, the client stops reading and cannot see pings. So that neither side times
//! out then, the client extends its own deadline and, in revision 4, sends pongs unasked.

use std::time::Duration;

use engineio_parser::{Handshake, Packet, Revision, Text};

use crate::time::Time;

/// The shortest period, whatever a handshake says, so that no timer spins.
const SHORTEST: Duration = Duration::from_millis(1);

#[derive(Debug)]
pub(super) struct ClientHeartbeat {
    revision: Revision,
    /// How long the server may be silent.
    max_silence: Duration,
    /// The time between two `beat_at`s.
    period: Duration,
    /// When the connection closes with `PingTimeout`, unless data arrives first.
    expires_at: Time,
    /// In revision 3, when to send the next ping. In revision 4, when to send a pong unasked if
    /// reading has paused, because the server's ping must by then be waiting unread.
    beat_at: Time,
    /// Whether reading has been paused since the server was last heard.
    was_paused: bool,
}

impl ClientHeartbeat {
    pub(super) fn new(now: Time, revision: Revision, handshake: &Handshake) -> Self {
        let (interval, timeout) = (handshake.ping_interval, handshake.ping_timeout);
        let max_silence = interval.saturating_add(timeout).max(SHORTEST);
        let period = match revision {
            Revision::V3 => interval,
            // Halfway through the server's wait: its ping is out, and a pong is still in time.
            _ => interval.saturating_add(timeout / 2),
        };
        let period = period.max(SHORTEST);
        Self {
            revision,
            max_silence,
            period,
            expires_at: now + max_silence,
            beat_at: now + period,
            was_paused: false,
        }
    }

    pub(super) fn deadline(&self) -> Time {
        self.expires_at.min(self.beat_at)
    }

    /// Restarts the wait. Any data counts, because the server's ping may be queued behind it.
    pub(super) fn heard(&mut self, now: Time) {
        self.expires_at = now + self.max_silence;
        self.was_paused = false;
    }

    /// Puts off the unasked pong, since a real ping has just been answered.
    pub(super) fn answered_ping(&mut self, now: Time) {
        if self.revision == Revision::V4 {
            self.beat_at = now + self.period;
        }
    }

    /// Notes that reading has paused, so that the silence that follows is not blamed on the server.
    pub(super) fn stop_listening(&mut self) {
        self.was_paused = true;
    }

    /// Whether the server has been silent for too long. If reading was paused during the wait, the
    /// wait starts again instead: only a whole one spent reading counts.
    pub(super) fn has_expired(&mut self, now: Time, reading: bool) -> bool {
        if now < self.expires_at {
            return false;
        }
        if reading && !self.was_paused {
            return true;
        }
        self.expires_at = now + self.max_silence;
        self.was_paused = !reading;
        false
    }

    /// The ping or the unasked pong that is due, if any. `behind` says whether reading has paused
    /// since the last heartbeat was read.
    pub(super) fn poll_beat(&mut self, now: Time, behind: bool) -> Option<Packet> {
        if now < self.beat_at {
            return None;
        }
        // Counted from now, so that a client that was suspended sends one packet and not a burst.
        self.beat_at = now + self.period;
        match self.revision {
            Revision::V3 => Some(Packet::Ping(Text::default())),
            _ => behind.then(|| Packet::Pong(Text::default())),
        }
    }
}
