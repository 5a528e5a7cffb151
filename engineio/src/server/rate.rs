//! A token bucket, kept as the time at which it will be full again.

use std::time::Duration;

use crate::time::Time;

#[derive(Debug, Default)]
pub(super) struct RateLimiter {
    full_at: Time,
}

impl RateLimiter {
    /// Takes one token, if there is one.
    pub(super) fn take(&mut self, now: Time, per_second: u32, burst: u32) -> bool {
        let refill = Duration::from_secs(1) / per_second.max(1);
        self.full_at = self.full_at.max(now) + refill;
        self.full_at <= now + refill * burst.max(1)
    }
}
