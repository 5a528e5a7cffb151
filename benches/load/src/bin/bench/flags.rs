//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::builder::PossibleValuesParser;

use crate::workload::{Group, Subject, WORKLOADS, Workload};

/// Compares the cost of Socket.IO servers, interleaved in one run.
#[derive(clap::Parser)]
pub(crate) struct Flags {
    /// By default, only ours and socketioxide on the main workloads, in 3 rounds of 0.6 s.
    #[arg(long)]
    quick: bool,
    /// Workloads, or groups of them. Default: all.
    #[arg(long, short, value_delimiter = ',', value_parser = workload_names())]
    workloads: Vec<String>,
    /// Servers, and clients for the clients' workloads. Default: all.
    #[arg(long, short, value_delimiter = ',')]
    servers: Vec<Subject>,
    /// Default: 5.
    #[arg(long, short, value_parser = clap::value_parser!(u32).range(1..=100))]
    rounds: Option<u32>,
    /// How long each measurement lasts, after a warm-up a quarter as long. Default: 0.8.
    #[arg(long, value_parser = seconds)]
    seconds: Option<Duration>,
    /// Run each server under this command, such as "perf record -g --". It is split at spaces.
    #[arg(long, value_name = "COMMAND")]
    wrap: Option<String>,
    /// Run this command beside each measurement, and interrupt it afterwards. `{pid}` stands for
    /// the server, as in "strace -c -f -p {pid}". It is split at spaces.
    #[arg(long, value_name = "COMMAND")]
    pub(crate) attach: Option<String>,
    /// Print each server's process id as its measurement starts.
    #[arg(long)]
    pub(crate) print_pid: bool,
    /// Measure this build of the testbed, instead of the one beside this program.
    #[arg(long, value_name = "FILE")]
    pub(crate) testbed: Option<String>,
    /// Measure this build of the testbed too, in turn with the others.
    #[arg(long, value_name = "FILE")]
    pub(crate) baseline: Option<String>,
    /// Where results.json, results.md and chart.svg go.
    #[arg(long, value_name = "DIR", default_value = "target/bench")]
    pub(crate) out: PathBuf,
}

fn workload_names() -> PossibleValuesParser {
    let mut names = Vec::new();
    for name in WORKLOADS.iter().flat_map(|it| [it.group.name(), it.name]) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names.into()
}

fn seconds(text: &str) -> Result<Duration> {
    let seconds = text.parse()?;
    ensure!((0.01..=600.0).contains(&seconds), "expected 0.01 to 600");
    Ok(Duration::from_secs_f64(seconds))
}

impl Flags {
    pub(crate) fn workloads(&self) -> impl Iterator<Item = &'static Workload> {
        WORKLOADS.iter().filter(|it| match &self.workloads[..] {
            [] => !self.quick || it.group == Group::Main,
            names => names
                .iter()
                .any(|name| name == it.name || name == it.group.name()),
        })
    }

    pub(crate) fn includes(&self, subject: Subject) -> bool {
        match &self.servers[..] {
            _ if subject == Subject::Baseline => self.baseline.is_some(),
            [] if self.quick => matches!(
                subject,
                Subject::Ours | Subject::Socketioxide | Subject::RustSocketio
            ),
            [] => true,
            chosen => chosen.contains(&subject),
        }
    }

    pub(crate) fn rounds(&self) -> u32 {
        self.rounds.unwrap_or(if self.quick { 3 } else { 5 })
    }

    pub(crate) fn duration(&self) -> Duration {
        let default = Duration::from_millis(if self.quick { 600 } else { 800 });
        self.seconds.unwrap_or(default)
    }

    pub(crate) fn wrapper(&self) -> Vec<String> {
        let words = self.wrap.iter().flat_map(|it| it.split_whitespace());
        words.map(str::to_owned).collect()
    }
}
