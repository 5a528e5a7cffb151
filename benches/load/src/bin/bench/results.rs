//! What a run found.

use load_benches::stats::median;
use serde::Serialize;

use crate::workload::{Subject, Workload};

#[derive(Serialize)]
pub(crate) struct Results {
    pub(crate) machine: String,
    pub(crate) rounds: u32,
    pub(crate) seconds: f64,
    pub(crate) rows: Vec<Row>,
}

#[derive(Serialize)]
pub(crate) struct Row {
    pub(crate) workload: &'static Workload,
    pub(crate) series: Vec<Series>,
}

/// One subject's rounds of one workload.
#[derive(Serialize)]
pub(crate) struct Series {
    pub(crate) subject: Subject,
    pub(crate) samples: Vec<Sample>,
}

#[derive(Serialize)]
pub(crate) struct Sample {
    /// Microseconds of CPU for each message delivered, or KiB for each idle connection.
    pub(crate) cost: f64,
    #[serde(flatten)]
    pub(crate) traffic: Option<Traffic>,
}

#[derive(Serialize)]
pub(crate) struct Traffic {
    pub(crate) per_second: f64,
    #[serde(flatten)]
    pub(crate) latency: Option<Latency>,
    /// The share of a core that the subject used.
    pub(crate) busy: f64,
    /// The same for the load generator, or for a client's server.
    pub(crate) peer_busy: f64,
    /// How long the subject and its peer were ready to run and had no core, in all.
    pub(crate) preempted_micros: f64,
    /// The share of the machine that its host took away.
    pub(crate) stolen: f64,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Latency {
    pub(crate) p50_micros: f64,
    pub(crate) p99_micros: f64,
    pub(crate) max_micros: f64,
}

impl Sample {
    /// Whether the host took so much time that the figures are of it, and not of the subject.
    pub(crate) fn is_disturbed(&self) -> bool {
        self.traffic.as_ref().is_some_and(|it| it.stolen > 0.03)
    }
}

impl Row {
    pub(crate) fn series(&self, subject: Subject) -> Option<&Series> {
        self.series.iter().find(|series| series.subject == subject)
    }

    /// Ours and the rival's, if both ran.
    pub(crate) fn rivals(&self) -> Option<(&Series, &Series)> {
        self.series(Subject::Ours)
            .zip(self.series(self.workload.group.rival()))
    }

    pub(crate) fn ratio(&self) -> Option<f64> {
        let (ours, theirs) = self.rivals()?;
        Some(ours.cost()? / theirs.cost()?)
    }
}

impl Series {
    pub(crate) fn cost(&self) -> Option<f64> {
        median(self.samples.iter().map(|sample| sample.cost))
    }

    pub(crate) fn traffic(&self, field: fn(&Traffic) -> Option<f64>) -> Option<f64> {
        median(
            self.samples
                .iter()
                .filter_map(|sample| sample.traffic.as_ref().and_then(field)),
        )
    }
}

/// About three significant digits, with thousands set apart.
pub(crate) fn figure(value: f64) -> String {
    match value {
        ..10.0 => format!("{value:.2}"),
        ..100.0 => format!("{value:.1}"),
        _ => thousands(value.round() as u64),
    }
}

fn thousands(value: u64) -> String {
    match value / 1000 {
        0 => value.to_string(),
        rest => format!("{},{:03}", thousands(rest), value % 1000),
    }
}
