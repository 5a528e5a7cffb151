//! How long to wait before connecting again.

use std::time::Duration;

use engineio::Random;

#[derive(Clone, Debug)]
pub(super) struct Backoff {
    pub(super) enabled: bool,
    pub(super) attempts: u32,
    pub(super) delay: Duration,
    pub(super) max_delay: Duration,
    pub(super) jitter: f64,
}

impl Default for Backoff {
    fn default() -> Self {
        Self {
            enabled: true,
            attempts: u32::MAX,
            delay: Duration::from_secs(1),
            max_delay: Duration::from_secs(5),
            jitter: 0.5,
        }
    }
}

impl Backoff {
    /// The wait after `failures` attempts: doubled for each, jittered, then capped, in upstream's
    /// order. It is never zero, so that a transport that fails at once cannot make a client spin.
    pub(super) fn wait(&self, failures: u32, random: &mut Random) -> Duration {
        let unit = f64::from(u32::from_le_bytes(random.bytes())) / f64::from(u32::MAX);
        // The exponent is capped so that it fits an `i32`. A wait too long for a `Duration` becomes
        // `max_delay` below.
        let factor = 2f64.powi(failures.min(64) as i32) * (1.0 + self.jitter * (2.0 * unit - 1.0));
        Duration::try_from_secs_f64(self.delay.as_secs_f64() * factor)
            .map_or(self.max_delay, |wait| wait.min(self.max_delay))
            .max(Duration::from_millis(1))
    }
}
