//! Holds a server under load and faults. It fails unless healthy clients lose nothing, memory is
//! flat after the warm-up, and tasks, descriptors and tables return to their start.

mod client;
mod residents;
mod stall;
mod subject;
mod visitors;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use load_benches::process::{allow_descriptors, cpu_time, resident_bytes};
use tokio::task::JoinSet;
use tokio::time::{interval, timeout};

use subject::{RELEASE_TIME, Subject, megabytes};
use visitors::Visit;

const VISITS_A_SECOND: u64 = 50;
/// For the visitors, of which the silent ones stay long.
const SPARE_DESCRIPTORS: usize = 4000;
/// By then, the silent visitors are being dropped as fast as they come.
const LEAST_WARM_UP: u64 = 30;
/// The most that memory may grow after the warm-up, as a ratio.
const FLAT: f64 = 1.05;

/// Holds a server under load and faults, on loopback.
#[derive(Parser)]
struct Flags {
    /// How long the load lasts. The first fifth, and 30 s at least, is the warm-up. In a run of
    /// under two minutes, one stalled reader's backlog can fail the check on memory.
    #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u64).range(40..=86_400))]
    seconds: u64,
    /// How many healthy clients stay throughout.
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=20_000))]
    connections: u32,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let flags = Flags::parse();
    allow_descriptors(flags.connections as usize + SPARE_DESCRIPTORS)?;
    let mut subject = Subject::start()?;
    let start = subject.baseline().await?;
    println!(
        "The server is process {}, and starts with {start}.",
        subject.pid()
    );
    stall::run(&mut subject).await?;

    let mut tasks = JoinSet::new();
    let ticks = flags.seconds.div_ceil(residents::PERIOD.as_secs()) + 1;
    residents::start(subject.port, flags.connections, ticks, &mut tasks).await?;
    let memory = churn(&mut subject, flags.seconds, &mut tasks).await?;
    timeout(RELEASE_TIME, join_all(tasks))
        .await
        .context("clients are still waiting")??;
    let visits = flags.seconds * VISITS_A_SECOND;
    println!(
        "Nothing was lost: {} residents got {ticks} ticks each, beside {visits} visits.",
        flags.connections
    );

    let took = subject.wait_until(|now| *now == start).await?;
    let counters = subject.counters()?;
    println!("Tasks, descriptors and tables were back at their start after {took:.0?}.");
    println!(
        "Panics: {}. Closes: {:?}.",
        counters.panics, counters.closes
    );
    let planned = 2
        * (0..visits)
            .filter(|number| Visit::nth(*number) == Visit::Panic)
            .count();
    ensure!(
        counters.panics == planned as u64,
        "{planned} panics should have been reported"
    );
    check_flat(&memory[LEAST_WARM_UP.max(flags.seconds / 5) as usize..])?;
    println!("Passed.");
    Ok(())
}

/// Sends visitors, and gives the server's memory for each second.
async fn churn(
    subject: &mut Subject,
    seconds: u64,
    tasks: &mut JoinSet<Result<()>>,
) -> Result<Vec<u64>> {
    let (port, pid) = (subject.port, subject.pid());
    let mut pace = interval(Duration::from_millis(1000 / VISITS_A_SECOND));
    let cpu = || anyhow::Ok(cpu_time(pid)? + cpu_time(std::process::id())?);
    let (start, cpu_before) = (Instant::now(), cpu()?);
    let mut memory = Vec::new();
    for second in 0..seconds {
        for number in second * VISITS_A_SECOND..(second + 1) * VISITS_A_SECOND {
            let paused = Instant::now();
            pace.tick().await;
            let lateness = paused.elapsed();
            if lateness > Duration::from_secs(1) {
                println!(
                    "The clients stood still for {lateness:.1?}, and may have missed deadlines."
                );
            }
            let visit = Visit::nth(number);
            let name = move || format!("visit {number}, {visit:?}");
            tasks.spawn(async move { visit.pay(port, number).await.with_context(name) });
        }
        while let Some(outcome) = tasks.try_join_next() {
            outcome??;
        }
        let bytes = resident_bytes(pid)?;
        memory.push(bytes);
        if (second + 1) % (seconds / 10) == 0 {
            println!(
                "{:4} s: {:.1} MB, {}",
                second + 1,
                megabytes(bytes),
                subject.footprint()?
            );
        }
    }
    let cores = (cpu()? - cpu_before).div_duration_f64(start.elapsed());
    println!("The server and its clients together used {cores:.2} of a core.");
    Ok(memory)
}

async fn join_all(mut tasks: JoinSet<Result<()>>) -> Result<()> {
    while let Some(outcome) = tasks.join_next().await {
        outcome??;
    }
    Ok(())
}

/// Compares the first third of the samples with the last.
fn check_flat(memory: &[u64]) -> Result<()> {
    let third = memory.len() / 3;
    let mean = |samples: &[u64]| megabytes(samples.iter().sum::<u64>() / third as u64);
    let (early, late) = (
        mean(&memory[..third]),
        mean(&memory[memory.len() - third..]),
    );
    println!("After the warm-up, memory went from {early:.1} MB to {late:.1} MB.");
    ensure!(late <= early * FLAT, "memory is not flat");
    Ok(())
}
