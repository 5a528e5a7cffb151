//! A clock that also counts the time for which the machine was suspended.

use std::time::{Duration, Instant, SystemTime};

use engineio::Time;

use crate::clock::Clock;

/// A smaller jump is more likely a correction of the wall clock, and harms no connection.
const SHORTEST_SUSPEND: Duration = Duration::from_secs(1);

/// `Instant` stands still during a suspend on Linux and macOS, while the server's time goes on. So
/// when the wall clock gets ahead of `Instant`, this clock skips forward by as much. It never goes
/// back.
#[derive(Debug)]
pub(super) struct SuspendAwareClock {
    pub(super) clock: Clock,
    /// Both clocks at the last comparison. The `Instant` is not Tokio's, which tests can pause.
    compared: (Instant, SystemTime),
}

impl Default for SuspendAwareClock {
    fn default() -> Self {
        Self {
            clock: Clock::default(),
            compared: (Instant::now(), SystemTime::now()),
        }
    }
}

impl SuspendAwareClock {
    pub(super) fn now(&mut self) -> Time {
        let (instant, wall) = self.compared;
        let by_wall = wall.elapsed();
        if !matches!(by_wall, Ok(passed) if passed < SHORTEST_SUSPEND) {
            // `Instant` is read after the wall clock here and before it below, so that a thread
            // that is held up between two readings sees no jump.
            let jump = by_wall
                .unwrap_or_default()
                .saturating_sub(instant.elapsed());
            if jump >= SHORTEST_SUSPEND {
                self.clock.skip(jump);
            }
            self.compared = (Instant::now(), SystemTime::now());
        }
        self.clock.now()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    #[tokio::test(start_paused = true)]
    async fn only_a_forward_jump_of_the_wall_clock_is_added_and_only_once() {
        let mut clock = SuspendAwareClock::default();
        let start = clock.now();
        clock.compared.1 += HOUR;
        assert_eq!(clock.now(), start);

        let awake = Duration::from_secs(5);
        clock.compared = (clock.compared.0 - awake, clock.compared.1 - awake);
        assert_eq!(clock.now(), start);

        clock.compared.1 -= HOUR;
        let after = clock.now();
        assert!((HOUR * 9 / 10..=HOUR).contains(&(after - start)));
        assert_eq!(clock.now(), after);
    }
}
