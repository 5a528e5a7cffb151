//! What a run measured, and how it is printed.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Duration;

use hdrhistogram::Histogram;

use crate::json::Object;
use crate::output::escape;

/// Causes hold the server's words, so there could be any number.
const MAX_CAUSES: usize = 20;
const PERCENTILES: [(&str, &str, f64); 4] = [
    ("p50", "p50", 0.5),
    ("p90", "p90", 0.9),
    ("p99", "p99", 0.99),
    ("p99.9", "p999", 0.999),
];
const BAR_WIDTH: u64 = 40;

pub(super) struct Report {
    pub(super) wanted_connections: u32,
    pub(super) connections: u32,
    pub(super) lost_connections: u32,
    pub(super) connecting: Duration,
    pub(super) sending: Duration,
    pub(super) sent: u64,
    /// Events from the server.
    pub(super) received: u64,
    /// The longest that an event waited here after it was due.
    pub(super) lag: Duration,
    /// In microseconds.
    latencies: Histogram<u64>,
    errors: BTreeMap<String, u64>,
}

impl Report {
    pub(super) fn new(wanted_connections: u32) -> Self {
        Self {
            wanted_connections,
            connections: 0,
            lost_connections: 0,
            connecting: Duration::ZERO,
            sending: Duration::ZERO,
            sent: 0,
            received: 0,
            lag: Duration::ZERO,
            latencies: Histogram::new(3).expect("it takes up to 5 significant digits"),
            errors: BTreeMap::new(),
        }
    }

    pub(super) fn ack(&mut self, latency: Duration) {
        self.latencies += latency.as_micros() as u64;
    }

    pub(super) fn error(&mut self, cause: impl Display, count: u64) {
        let mut cause = cause.to_string();
        if self.errors.len() >= MAX_CAUSES && !self.errors.contains_key(&cause) {
            cause = "other causes".to_owned();
        }
        *self.errors.entry(cause).or_default() += count;
    }

    pub(super) fn has_errors(&self) -> bool {
        !self.errors.is_empty()
    }

    pub(super) fn progress(&self) -> String {
        let (sent, acked) = (self.sent, self.latencies.len());
        format!(
            "{sent} sent, {acked} acked, {} errors",
            self.errors.values().sum::<u64>()
        )
    }

    fn per_second(&self, count: u64) -> f64 {
        (count as f64 / self.sending.as_secs_f64().max(1e-3) * 10.0).round() / 10.0
    }

    /// Upper bounds in microseconds, in steps of 1, 2, 5, 10 and so on, each with its count.
    fn buckets(&self) -> Vec<(u64, u64)> {
        let bounds = (2..19).flat_map(|power| [1, 2, 5].map(|step| step * 10_u64.pow(power)));
        let (mut buckets, mut counted) = (Vec::new(), 0);
        for bound in bounds {
            let so_far = self.latencies.count_between(0, bound);
            if so_far > 0 && counted < self.latencies.len() {
                buckets.push((bound, so_far - counted));
            }
            counted = so_far;
        }
        buckets
    }

    pub(super) fn to_json(&self) -> Object {
        let acked = self.latencies.len();
        let connections = Object::default()
            .field("wanted", self.wanted_connections)
            .field("opened", self.connections)
            .field("lost", self.lost_connections)
            .field("seconds", seconds(self.connecting));
        let events = Object::default()
            .field("sent", self.sent)
            .field("acked", acked)
            .field("received", self.received)
            .field("seconds", seconds(self.sending))
            .field("sent_per_second", self.per_second(self.sent))
            .field("acked_per_second", self.per_second(acked))
            .field("max_lag_ms", millis(self.lag.as_micros() as u64));
        let mut latency = Object::default().field("min", millis(self.latencies.min()));
        for (_, name, quantile) in PERCENTILES {
            latency = latency.field(name, millis(self.latencies.value_at_quantile(quantile)));
        }
        let latency = latency.field("max", millis(self.latencies.max()));
        let buckets = self.buckets().into_iter().map(|(bound, count)| {
            Object::default()
                .field("up_to_ms", millis(bound))
                .field("count", count)
                .to_string()
        });
        Object::default()
            .verbatim("connections", Some(connections))
            .verbatim("events", Some(events))
            .field("errors", &self.errors)
            .verbatim("latency_ms", (acked > 0).then_some(latency))
            .verbatim(
                "histogram",
                Some(format!("[{}]", buckets.collect::<Vec<_>>().join(","))),
            )
    }

    pub(super) fn to_text(&self) -> String {
        let acked = self.latencies.len();
        let mut lines = vec![
            format!(
                "connections  {} of {} in {:.2} s, {} lost",
                self.connections,
                self.wanted_connections,
                seconds(self.connecting),
                self.lost_connections
            ),
            format!(
                "events       {} sent, {acked} acked, {} received, in {:.2} s",
                self.sent,
                self.received,
                seconds(self.sending)
            ),
            format!(
                "throughput   {} sent and {} acked a second, sent up to {:.1} ms late",
                self.per_second(self.sent),
                self.per_second(acked),
                millis(self.lag.as_micros() as u64)
            ),
            format!("errors       {}", self.errors.values().sum::<u64>()),
        ];
        let errors = self.errors.iter();
        lines.extend(errors.map(|(cause, count)| format!("{count:>11}  {}", escape(cause))));
        if acked > 0 {
            let percentiles = PERCENTILES.map(|(name, _, quantile)| {
                format!(
                    "{name} {:.2}",
                    millis(self.latencies.value_at_quantile(quantile))
                )
            });
            let (percentiles, max) = (percentiles.join("  "), millis(self.latencies.max()));
            lines.push(format!("latency, ms  {percentiles}  max {max:.2}"));
        }
        let buckets = self.buckets();
        let fullest = buckets.iter().map(|&(_, count)| count).max().unwrap_or(1);
        for (bound, count) in buckets {
            let bar = "█".repeat((count * BAR_WIDTH).div_ceil(fullest) as usize);
            let (bound, width) = (format!("≤ {}", millis(bound)), BAR_WIDTH as usize);
            lines.push(format!("{bound:>11}  {bar:width$}  {count}"));
        }
        lines.join("\n")
    }
}

fn millis(micros: u64) -> f64 {
    micros as f64 / 1000.0
}

fn seconds(duration: Duration) -> f64 {
    duration.as_millis() as f64 / 1000.0
}
