//! When to ping, and when to give a silent client up.

use std::time::Duration;

use engineio_parser::Revision;

use super::config::{Config, GRACE};
use crate::time::Time;

#[derive(Debug)]
pub(super) enum Heartbeat {
    /// The client has answered, and the next ping is due at this time.
    Resting { ping_at: Time },
    /// A ping is out. Pings go on during grace, or the client would give *us* up.
    Pinged { patience: Patience, ping_at: Time },
    /// Revision 3, in which the client pings. From `overdue_at` it may be waiting for our pong.
    Listening {
        patience: Patience,
        overdue_at: Time,
    },
}

#[derive(Debug)]
pub(super) struct Patience {
    deadline: Time,
    /// The furthest that progress can move the deadline.
    limit: Time,
}

impl Patience {
    fn new(from: Time, config: &Config) -> Self {
        Self {
            deadline: from + config.ping_timeout,
            limit: from + config.ping_timeout.saturating_mul(GRACE),
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Due {
    Ping,
    /// The client's ping should have come by now.
    Overdue,
    Expired,
}

impl Heartbeat {
    /// The state after a handshake, and after each beat from the client.
    pub(super) fn new(now: Time, revision: Revision, config: &Config) -> Self {
        let next = now + config.ping_interval;
        match revision {
            Revision::V3 => Self::Listening {
                patience: Patience::new(next, config),
                overdue_at: next + half_timeout(config),
            },
            _ => Self::Resting { ping_at: next },
        }
    }

    #[inline]
    pub(super) fn deadline(&self) -> Time {
        match self {
            Self::Resting { ping_at } => *ping_at,
            Self::Pinged { patience, ping_at } => patience.deadline.min(*ping_at),
            Self::Listening {
                patience,
                overdue_at,
            } => patience.deadline.min(*overdue_at),
        }
    }

    fn patience(&mut self) -> Option<&mut Patience> {
        match self {
            Self::Resting { .. } => None,
            Self::Pinged { patience, .. } | Self::Listening { patience, .. } => Some(patience),
        }
    }

    /// Data moved, in either direction.
    #[inline]
    pub(super) fn progress(&mut self, now: Time, config: &Config) {
        if let Some(Patience { deadline, limit }) = self.patience() {
            *deadline = (now + config.ping_timeout).clamp(*deadline, *limit);
        }
    }

    /// Starts the wait again, because the silence was ours: we were not reading.
    pub(super) fn excuse(&mut self, now: Time, config: &Config) {
        // Strictly later than now, even if the timeout is zero.
        let now = now + Duration::from_nanos(1);
        if let Some(patience) = self.patience() {
            *patience = Patience::new(now, config);
        }
    }

    pub(super) fn poll(&mut self, now: Time, config: &Config) -> Option<Due> {
        if self
            .patience()
            .is_some_and(|patience| patience.deadline <= now)
        {
            return Some(Due::Expired);
        }
        let repeat = config.ping_interval.max(config.ping_timeout);
        match self {
            Self::Resting { ping_at } if *ping_at <= now => {
                // A timer that is a little late keeps the schedule that the handshake promised.
                // After a stall of ours, the client gets its full time.
                let on_time = now - *ping_at <= config.ping_timeout / 4;
                let sent = if on_time { *ping_at } else { now };
                let patience = Patience::new(sent, config);
                *self = Self::Pinged {
                    patience,
                    ping_at: sent + repeat,
                };
                Some(Due::Ping)
            }
            Self::Pinged { ping_at, .. } if *ping_at <= now => {
                *ping_at = now + repeat;
                Some(Due::Ping)
            }
            Self::Listening { overdue_at, .. } if *overdue_at <= now => {
                *overdue_at = now + half_timeout(config);
                Some(Due::Overdue)
            }
            _ => None,
        }
    }
}

fn half_timeout(config: &Config) -> Duration {
    (config.ping_timeout / 2).max(Duration::from_millis(1))
}
