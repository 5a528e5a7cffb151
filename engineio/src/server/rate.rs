//! The token bucket behind `Config::rate_limit`.
//!
//! It stores no count, only the time at which the bucket will be full again. Each packet moves that
//! time on by one token's refill, and the bucket is empty when it is more than `burst` refills
//! away.

use std::time::Duration;

use crate::time::Time;

#[derive(Debug, Default)]
pub(super) struct RateLimiter {
    full_at: Time,
}

impl RateLimiter {
    /// Takes one token, and returns whether there was one. A failed call is charged too, which does
    /// not matter because it ends the session.
    pub(super) fn take(&mut self, now: Time, per_second: u32, burst: u32) -> bool {
        let refill = Duration::from_secs(1) / per_second.max(1);
        self.full_at = self.full_at.max(now) + refill;
        self.full_at <= now + refill * burst.max(1)
    }
}
