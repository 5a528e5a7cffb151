//! When to ping, and when to close a silent client.
//!
//! In revision 4 the server pings `ping_interval` after the last pong, and waits `ping_timeout` for
//! the next. In revision 3 the client pings, and the server waits for both periods together.
//!
//! A heartbeat shares its connection with messages, so on a slow link it can be stuck behind them.
//! Whenever data moves, `progress` therefore extends the wait, up to `GRACE` timeouts in all.

use std::time::Duration;

use engineio_parser::Revision;

use super::config::{Config, GRACE};
use crate::time::Time;

#[derive(Debug)]
pub(super) enum ServerHeartbeat {
    /// The client has answered, and the next ping is due at this time.
    Answered { ping_at: Time },
    /// A ping has not been answered. If the wait is extended, another is sent at `ping_at`, because
    /// the client closes a connection on which no ping arrives.
    Pinged {
        silence: SilenceLimit,
        ping_at: Time,
    },
    /// Revision 3: waiting for the client's ping. At `overdue_at` half of the time that the client
    /// waits for its pong has passed, if it pinged on schedule.
    Listening {
        silence: SilenceLimit,
        overdue_at: Time,
    },
}

/// How long to wait for the client's heartbeat.
#[derive(Debug)]
pub(super) struct SilenceLimit {
    /// When the session closes with `PingTimeout`.
    deadline: Time,
    /// The latest that `progress` can make `deadline`, so that a client that sends data and never a
    /// heartbeat is still closed.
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

/// What `ServerHeartbeat::poll` asks the session to act on.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum HeartbeatDue {
    /// It is time to send a ping.
    Ping,
    /// Revision 3: the client's ping should have come by now.
    Overdue,
    /// The wait for the client's heartbeat is over.
    Expired,
}

impl ServerHeartbeat {
    /// The state after a handshake, and after each heartbeat from the client.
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

    /// Data moved, in either direction: gives the client `ping_timeout` from now, up to `limit`.
    #[inline]
    pub(super) fn progress(&mut self, now: Time, config: &Config) {
        if let Some(SilenceLimit { deadline, limit }) = self.silence() {
            *deadline = (now + config.ping_timeout).clamp(*deadline, *limit);
        }
    }

    /// Starts the wait again, `limit` included. It is for when the server was not reading, and so
    /// could not have seen a heartbeat.
    pub(super) fn restart_wait(&mut self, now: Time, config: &Config) {
        // The deadline must be later than now even if `ping_timeout` is zero, or the loop in
        // `Session::expire_phase` would not end.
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
        // At least `ping_timeout`, so that a ping is repeated only if the wait was extended. Less
        // than the two periods together, which is how long the client waits for one.
        let repeat = config.ping_interval.max(config.ping_timeout);
        match self {
            Self::Answered { ping_at } if *ping_at <= now => {
                // If the timer fired a little late, count from when the ping was due, to keep the
                // schedule that the handshake announced. If the server stalled for longer, count
                // from now, so that the client gets its whole `ping_timeout`.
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

/// Never zero, so that `overdue_at` always moves forward.
fn half_timeout(config: &Config) -> Duration {
    (config.ping_timeout / 2).max(Duration::from_millis(1))
}
