use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, SystemTime};

use engineio::Time;
use tokio::time::{Instant, Sleep};

/// Tokio's monotonic clock as the state machines' [`Time`], counted from the Unix epoch.
///
/// The system's time is read only once, at the start. So changing it later moves no deadline, and
/// tests can pause the clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clock {
    anchor: Instant,
    at_anchor: Time,
}

impl Default for Clock {
    fn default() -> Self {
        let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            anchor: Instant::now(),
            at_anchor: Time::new(since_epoch),
        }
    }
}

impl Clock {
    /// The current time.
    pub fn now(&self) -> Time {
        self.at_anchor + self.anchor.elapsed()
    }

    /// Adds time that the monotonic clock has missed, as while the machine was suspended. A
    /// [`Timer`] that is already armed is not moved.
    #[cfg(feature = "client")]
    pub(crate) fn skip(&mut self, missed: Duration) {
        self.at_anchor += missed;
    }

    pub(crate) fn instant(&self, time: Time) -> Instant {
        // Some platforms cannot represent an `Instant` centuries ahead.
        const FAR: Duration = Duration::from_secs(30 * 365 * 24 * 3600);
        self.anchor + (time - self.at_anchor).min(FAR)
    }
}

/// Waits for a state machine's `poll_timeout`.
///
/// A deadline that moves later costs nothing: the timer fires early once, and is set again then.
#[derive(Debug, Default)]
pub struct Timer {
    armed: Option<(Time, Pin<Box<Sleep>>)>,
}

impl Timer {
    /// Whether the timer is already armed for `deadline` or earlier, so that it need not be polled
    /// again.
    #[cfg(feature = "server")]
    pub(crate) fn covers(&self, deadline: Time) -> bool {
        matches!(self.armed, Some((armed, _)) if armed <= deadline)
    }

    /// Ready once `deadline` has passed. With no deadline it is never ready, and holds no memory.
    pub fn poll(
        &mut self,
        cx: &mut Context<'_>,
        clock: &Clock,
        deadline: Option<Time>,
    ) -> Poll<()> {
        let Some(deadline) = deadline else {
            self.armed = None;
            return Poll::Pending;
        };
        let (armed, sleep) = self.armed.get_or_insert_with(|| {
            (
                deadline,
                Box::pin(tokio::time::sleep_until(clock.instant(deadline))),
            )
        });
        loop {
            if *armed <= deadline {
                ready!(sleep.as_mut().poll(cx));
                if *armed == deadline {
                    return Poll::Ready(());
                }
            }
            // The deadline has moved: either earlier, or later and the old one has just fired.
            *armed = deadline;
            sleep.as_mut().reset(clock.instant(deadline));
        }
    }
}
