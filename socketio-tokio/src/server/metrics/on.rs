//! What is reported as it happens.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use metrics::{Histogram, counter, histogram};
use socketio::server::cluster::ClusterEvent;

use crate::server::error_kind::ErrorKind;
use crate::server::options::HandlerOptions;

/// The `event` label of a fallback handler. Clients choose those events' names, and could otherwise
/// create any number of series.
const FALLBACK: &str = "(fallback)";

/// One handler's series. They are looked up at its first call, and not again for each event.
#[derive(Clone, Default)]
pub(in crate::server) struct HandlerMetrics(Arc<OnceLock<Series>>);

struct Series {
    event: Arc<str>,
    duration: Histogram,
}

/// One call of a handler; `None` if the server does not report.
pub(in crate::server) struct HandlerTimer(Option<(HandlerMetrics, Instant)>);

impl HandlerMetrics {
    /// `event` is the name that the handler was registered under; `None` for a fallback.
    #[inline]
    pub(in crate::server) fn start(
        &self,
        options: &HandlerOptions,
        event: Option<&str>,
    ) -> HandlerTimer {
        HandlerTimer(options.metrics_interval.map(|_| {
            self.0.get_or_init(|| {
                let event = Arc::<str>::from(event.unwrap_or(FALLBACK));
                let duration =
                    histogram!("socketio_handler_duration_seconds", "event" => event.clone());
                Series { event, duration }
            });
            (self.clone(), Instant::now())
        }))
    }
}

impl HandlerTimer {
    #[inline]
    pub(in crate::server) fn stop(&self, error: Option<&ErrorKind>) {
        let Some((series, start)) =
            (self.0.as_ref()).and_then(|(it, start)| Some((it.0.get()?, start)))
        else {
            return;
        };
        series.duration.record(start.elapsed());
        let cause = match error {
            None => return,
            Some(ErrorKind::Args(_)) => "arguments",
            Some(ErrorKind::Panic(_)) => "panic",
            Some(_) => "error",
        };
        let event = series.event.clone();
        counter!("socketio_handler_failures_total", "event" => event, "cause" => cause)
            .increment(1);
    }
}

pub(in crate::server) fn count_unhandled_event(options: &HandlerOptions) {
    if options.metrics_interval.is_some() {
        counter!("socketio_unhandled_events_total").increment(1);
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
