//! What is reported as it happens.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use metrics::{Counter, Histogram, counter, histogram};
use parking_lot::Mutex;
use socketio::server::cluster::ClusterEvent;

use crate::server::error_kind::ErrorKind;
use crate::server::options::HandlerOptions;

/// The `event` label of a fallback handler. Clients choose those events' names, and could otherwise
/// create any number of series.
const FALLBACK: &str = "(fallback)";
/// How many calls of a handler are timed in each second before only a sample of them is. To time a
/// call and record that costs a twentieth of a small event.
const ALL_TIMED: u32 = 100;
/// One in this many is then timed. A prime does not fall into step with a client's batches.
const SAMPLE: u32 = 17;

/// One handler's series. They are looked up at its first call, and not again for each event.
#[derive(Clone, Default)]
pub(in crate::server) struct HandlerMetrics(Arc<OnceLock<Series>>);

struct Series {
    event: Arc<str>,
    calls: Counter,
    duration: Histogram,
    second_began: Mutex<Instant>,
    calls_this_second: AtomicU32,
}

impl Series {
    #[cold]
    fn new(event: Option<&str>) -> Self {
        let event = Arc::<str>::from(event.unwrap_or(FALLBACK));
        Self {
            calls: counter!("socketio_handler_calls_total", "event" => event.clone()),
            duration: histogram!("socketio_handler_duration_seconds", "event" => event.clone()),
            event,
            second_began: Mutex::new(Instant::now()),
            calls_this_second: AtomicU32::new(0),
        }
    }

    /// Counts a call, and gives the time if the call is to be timed.
    fn count_call(&self) -> Option<Instant> {
        self.calls.increment(1);
        let earlier = self.calls_this_second.fetch_add(1, Ordering::Relaxed);
        if earlier >= ALL_TIMED && !earlier.is_multiple_of(SAMPLE) {
            return None;
        }
        let (now, mut began) = (Instant::now(), self.second_began.lock());
        if now - *began >= Duration::from_secs(1) {
            *began = now;
            self.calls_this_second.store(1, Ordering::Relaxed);
        }
        Some(now)
    }

    fn end_call(&self, start: Option<Instant>, error: Option<&ErrorKind>) {
        if let Some(start) = start {
            self.duration.record(start.elapsed());
        }
        let cause = match error {
            None => return,
            Some(ErrorKind::Args(_)) => "arguments",
            Some(ErrorKind::Panic(_)) => "panic",
            Some(_) => "error",
        };
        let event = self.event.clone();
        counter!("socketio_handler_failures_total", "event" => event, "cause" => cause)
            .increment(1);
    }
}

/// One call of a handler, and its start if it is timed; `None` if the server does not report.
pub(in crate::server) struct HandlerTimer(Option<(HandlerMetrics, Option<Instant>)>);

impl HandlerMetrics {
    /// `event` is the name that the handler was registered under; `None` for a fallback.
    #[inline]
    pub(in crate::server) fn start(
        &self,
        options: &HandlerOptions,
        event: Option<&str>,
    ) -> HandlerTimer {
        HandlerTimer(options.metrics_interval.map(|_| {
            let series = self.0.get_or_init(|| Series::new(event));
            (self.clone(), series.count_call())
        }))
    }
}

impl HandlerTimer {
    #[inline]
    pub(in crate::server) fn stop(&self, error: Option<&ErrorKind>) {
        if let Some((metrics, start)) = &self.0
            && (start.is_some() || error.is_some())
            && let Some(series) = metrics.0.get()
        {
            series.end_call(*start, error);
        }
    }
}

pub(in crate::server) fn count_unhandled_event(options: &HandlerOptions) {
    if options.metrics_interval.is_some() {
        counter!("socketio_unhandled_events_total").increment(1);
    }
}

pub(in crate::server) fn count_refused_socket(options: &HandlerOptions, cause: &'static str) {
    if options.metrics_interval.is_some() {
        counter!("socketio_socket_refusals_total", "cause" => cause).increment(1);
    }
}

pub(in crate::server) fn count_cluster_event(options: &HandlerOptions, event: &ClusterEvent) {
    let (kind, count) = match event {
        ClusterEvent::Down => ("down", 1),
        ClusterEvent::Missed => ("missed", 1),
        ClusterEvent::Dropped { count, .. } => ("dropped", *count as u64),
        ClusterEvent::Failed { .. } => ("failed", 1),
        _ => return,
    };
    if options.metrics_interval.is_some() {
        counter!("socketio_cluster_faults_total", "kind" => kind).increment(count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_busy_handler_is_timed_in_a_sample_of_its_calls_until_the_next_second() {
        let series = Series::new(None);
        let timed = |calls| (0..calls).filter_map(|_| series.count_call()).count();
        *series.second_began.lock() = Instant::now() + Duration::from_secs(3600);
        assert_eq!(timed(ALL_TIMED), ALL_TIMED as usize);
        assert_eq!(timed(10 * SAMPLE), 10);
        *series.second_began.lock() = Instant::now() - Duration::from_secs(1);
        assert!(timed(SAMPLE) > 0);
        assert_eq!(timed(2 * SAMPLE), 2 * SAMPLE as usize);
    }
}
