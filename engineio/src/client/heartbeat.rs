//! When to give a silent server up, and when to show it that we are alive.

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
    period: Duration,
    expires_at: Time,
    /// In revision 3, when to ping. In revision 4, when a ping is so late that it must be among
    /// the input that we are not reading; a pong is then sent without having seen it.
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

    /// Any data shows that the server is alive: its ping may be behind that data.
    pub(super) fn heard(&mut self, now: Time) {
        self.expires_at = now + self.max_silence;
        self.was_paused = false;
    }

    pub(super) fn answered_ping(&mut self, now: Time) {
        if self.revision == Revision::V4 {
            self.beat_at = now + self.period;
        }
    }

    /// The silence from now on is our doing.
    pub(super) fn stop_listening(&mut self) {
        self.was_paused = true;
    }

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

    /// The packet that is due, if one is. `behind` says that input has had to wait since the
    /// last ping.
    pub(super) fn poll_beat(&mut self, now: Time, behind: bool) -> Option<Packet> {
        if now < self.beat_at {
            return None;
        }
        self.beat_at = now + self.period;
        match self.revision {
            Revision::V3 => Some(Packet::Ping(Text::default())),
            _ => behind.then(|| Packet::Pong(Text::default())),
        }
    }
}
