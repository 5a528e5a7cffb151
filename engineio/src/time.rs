use std::ops::{Add, AddAssign, Sub};
use std::time::Duration;

/// A point on a monotonic clock, which a driver, a simulator or a browser can construct.
///
/// The driver picks the epoch. Pick the Unix epoch if handshake times should mean something to
/// other machines. Arithmetic saturates, so `Duration::MAX` is a safe way to say "never".
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time {
    nanos: u64,
}

impl Time {
    /// The epoch.
    pub const ZERO: Self = Self { nanos: 0 };

    /// The time that lies `elapsed` after the epoch.
    pub fn new(elapsed: Duration) -> Self {
        Self::ZERO + elapsed
    }

    /// How long after the epoch this time lies.
    pub fn since_epoch(self) -> Duration {
        self - Self::ZERO
    }

    /// The earliest of some optional deadlines.
    #[inline]
    pub fn earliest(deadlines: impl IntoIterator<Item = Option<Self>>) -> Option<Self> {
        deadlines
            .into_iter()
            .fold(None, |first, next| match (first, next) {
                (Some(first), Some(next)) => Some(first.min(next)),
                _ => first.or(next),
            })
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    #[inline]
    fn add(self, duration: Duration) -> Self {
        let nanos = u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX);
        Self {
            nanos: self.nanos.saturating_add(nanos),
        }
    }
}

impl AddAssign<Duration> for Time {
    fn add_assign(&mut self, duration: Duration) {
        *self = *self + duration;
    }
}

impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.nanos.saturating_sub(earlier.nanos))
    }
}
