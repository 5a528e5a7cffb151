//! When to ping, and when to give a silent client up.

use std::time::Duration;

use engineio_parser::Revision;

use super::config::{Config, GRACE};
use crate::time::Time;

#[derive(Debug)]
pub(super) enum ServerHeartbeat {
    /// The client has answered, and the next ping is due at this time.
    Answered { ping_at: Time },
    /// A ping is out. Pings go on during grace, or the client would give *us* up.
    Pinged {
        silence: SilenceLimit,
        ping_at: Time,
    },
    /// Revision 3, in which the client pings. From `overdue_at` it may be waiting for our pong.
    Listening {
        silence: SilenceLimit,
        overdue_at: Time,
    },
}

#[derive(Debug)]
pub(super) struct SilenceLimit {
    deadline: Time,
    /// The furthest that progress can move the deadline.
    limit: Time,
}

impl SilenceLimit {
    fn new(from: Time, config: &Config) -> Self {
        Self {
            deadline: from + config.ping_timeout,
            limit: from + config.ping_timeout.saturating_mul(GRACE),
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum HeartbeatDue {
    Ping,
    /// The client's ping should have come by now.
    Overdue,
    Expired,
}

impl ServerHeartbeat {
    /// The state after a handshake, and after each beat from the client.
    pub(super) fn new(now: Time, revision: Revision, config: &Config) -> Self {
        let next = now + config.ping_interval;
        match revision {
            Revision::V3 => Self::Listening {
                silence: SilenceLimit::new(next, config),
                overdue_at: next + half_timeout(config),
            },
            _ => Self::Answered { ping_at: next },
        }
    }

    #[inline]
    pub(super) fn deadline(&self) -> Time {
        match self {
            Self::Answered { ping_at } => *ping_at,
            Self::Pinged { silence, ping_at } => silence.deadline.min(*ping_at),
            Self::Listening {
                silence,
                overdue_at,
            } => silence.deadline.min(*overdue_at),
        }
    }

    fn silence(&mut self) -> Option<&mut SilenceLimit> {
        match self {
            Self::Answered { .. } => None,
            Self::Pinged { silence, .. } | Self::Listening { silence, .. } => Some(silence),
        }
    }

    /// Data moved, in either direction.
    #[inline]
    pub(super) fn progress(&mut self, now: Time, config: &Config) {
        if let Some(SilenceLimit { deadline, limit }) = self.silence() {
            *deadline = (now + config.ping_timeout).clamp(*deadline, *limit);
        }
    }

    /// Starts the wait again, because the silence was ours: we were not reading.
    pub(super) fn restart_wait(&mut self, now: Time, config: &Config) {
        // Strictly later than now, even if the timeout is zero.
        let now = now + Duration::from_nanos(1);
        if let Some(silence) = self.silence() {
            *silence = SilenceLimit::new(now, config);
        }
    }

    pub(super) fn poll(&mut self, now: Time, config: &Config) -> Option<HeartbeatDue> {
        if self
            .silence()
            .is_some_and(|silence| silence.deadline <= now)
        {
            return Some(HeartbeatDue::Expired);
        }
        let repeat = config.ping_interval.max(config.ping_timeout);
        match self {
            Self::Answered { ping_at } if *ping_at <= now => {
                // A timer that is a little late keeps the schedule that the handshake promised.
                // After a stall of ours, the client gets its full time.
                let on_time = now - *ping_at <= config.ping_timeout / 4;
                let sent = if on_time { *ping_at } else { now };
                let silence = SilenceLimit::new(sent, config);
                *self = Self::Pinged {
                    silence,
                    ping_at: sent + repeat,
                };
                Some(HeartbeatDue::Ping)
            }
            Self::Pinged { ping_at, .. } if *ping_at <= now => {
                *ping_at = now + repeat;
                Some(HeartbeatDue::Ping)
            }
            Self::Listening { overdue_at, .. } if *overdue_at <= now => {
                *overdue_at = now + half_timeout(config);
                Some(HeartbeatDue::Overdue)
            }
            _ => None,
        }
    }
}

fn half_timeout(config: &Config) -> Duration {
    (config.ping_timeout / 2).max(Duration::from_millis(1))
}
