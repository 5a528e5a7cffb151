//! A clock that also counts the time for which the machine was suspended.

use std::time::Duration;

use js_sys::Date;
use socketio::engineio::Time;

use super::global;

/// A smaller jump is more likely a correction of the wall clock, and harms no connection.
const SHORTEST_SUSPEND_MILLISECONDS: f64 = 1000.0;

/// `performance.now()` stands still during a suspend on Linux and macOS, while the server's time
/// goes on. So when `Date.now()` gets ahead of it, this clock skips forward. It never goes back.
#[derive(Debug, Default)]
pub(super) struct SuspendAwareClock {
    /// How far the wall clock was ahead of the monotonic one at the last reading.
    lead: Option<f64>,
    skipped: f64,
}

impl SuspendAwareClock {
    pub(super) fn now(&mut self) -> Time {
        let monotonic = global::monotonic_milliseconds();
        let lead = Date::now() - monotonic;
        let jump = lead - self.lead.replace(lead).unwrap_or(lead);
        if jump >= SHORTEST_SUSPEND_MILLISECONDS {
            self.skipped += jump;
        }
        Time::new(Duration::from_millis((monotonic + self.skipped) as u64))
    }
}
