//! Runs the workloads on each server in turn, round after round, and reports the medians.

mod chart;
mod flags;
mod launch;
mod load;
mod measure;
mod results;
mod tables;
mod workload;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use load_benches::process::allow_descriptors;

use flags::Flags;
use launch::Cores;
use results::{Results, Row, Series, figure};
use workload::{IDLE_CLIENTS, Subject};

fn main() -> Result<()> {
    let flags = Flags::parse();
    allow_descriptors(IDLE_CLIENTS + 256)?;
    fs::create_dir_all(&flags.out)
        .with_context(|| format!("cannot make {}", flags.out.display()))?;
    let cores = Cores::choose()?;
    let mut results = Results {
        machine: machine(&cores)?,
        rounds: flags.rounds(),
        seconds: flags.duration().as_secs_f64(),
        rows: plan(&flags),
    };
    ensure!(
        !results.rows.is_empty(),
        "none of those servers runs those workloads"
    );
    let outcome = run(&flags, &cores, &mut results.rows);
    // What was measured before a failure is still worth having.
    results.rows.retain_mut(|row| {
        row.series.retain(|series| !series.samples.is_empty());
        !row.series.is_empty()
    });
    report(&results, &flags.out)?;
    outcome
}

fn plan(flags: &Flags) -> Vec<Row> {
    let rows = flags.workloads().map(|workload| {
        let subjects = Subject::value_variants().iter().copied();
        let subjects = subjects.filter(|it| flags.includes(*it) && workload.runs_on(*it));
        let series = subjects.map(|subject| Series {
            subject,
            samples: Vec::new(),
        });
        Row {
            workload,
            series: series.collect(),
        }
    });
    rows.filter(|row| !row.series.is_empty()).collect()
}

fn run(flags: &Flags, cores: &Cores, rows: &mut [Row]) -> Result<()> {
    for round in 0..flags.rounds() as usize {
        for Row { workload, series } in rows.iter_mut() {
            let count = series.len();
            // Each round starts with another server, so that none always follows the same one.
            for turn in 0..count {
                let Series { subject, samples } = &mut series[(round + turn) % count];
                let name = format!(
                    "round {}, {}, {}",
                    round + 1,
                    workload.name,
                    subject.label()
                );
                let sample = measure::measure(flags, cores, workload, *subject);
                let sample = sample.with_context(|| name.clone())?;
                eprintln!("{name}: {} {}", figure(sample.cost), workload.unit());
                samples.push(sample);
            }
        }
    }
    Ok(())
}

fn report(results: &Results, folder: &Path) -> Result<()> {
    let markdown = tables::markdown(results);
    println!("\n{markdown}");
    fs::write(folder.join("results.md"), markdown)?;
    fs::write(
        folder.join("results.json"),
        serde_json::to_string_pretty(results)?,
    )?;
    if let Some(svg) = chart::svg(results) {
        fs::write(folder.join("chart.svg"), svg)?;
    }
    eprintln!("Results are in {}", folder.display());
    Ok(())
}

fn machine(cores: &Cores) -> Result<String> {
    let info = fs::read_to_string("/proc/cpuinfo")?;
    let model = info
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let model = model.map_or(std::env::consts::ARCH, |(_, model)| model);
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease")?;
    let version = kernel.trim().split('-').next().unwrap_or_default();
    Ok(format!("{model}, {} cores, Linux {version}", cores.count()))
}
