//! One measurement: one workload, on one fresh server.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use load_benches::process::{cpu_time, resident_bytes};
use load_benches::script::Script;

use crate::flags::Flags;
use crate::launch::{self, Attached, Cores};
use crate::load::{Broadcast, Connect, Echo, Latencies, Load, Polling, open};
use crate::results::{Sample, Traffic};
use crate::workload::{CLIENTS, IDLE_CLIENTS, Shape, Subject, Workload};

/// V8 takes about this long to compile the hot paths.
const NODE_WARM_UP: Duration = Duration::from_millis(1500);
const IDLE_SETTLING: Duration = Duration::from_millis(200);
/// The scheduler adds to a thread's count when the thread stops, so give it time to.
const CPU_SETTLING: Duration = Duration::from_millis(10);

pub(crate) fn measure(
    flags: &Flags,
    cores: &Cores,
    workload: &Workload,
    subject: Subject,
) -> Result<Sample> {
    let (server, port) = launch::server(flags, cores, workload, subject)?;
    let pid = server.pid();
    let (event, text_bytes) = workload.message();
    let script = Script::new(event, text_bytes);
    let mut load: Box<dyn Load> = match workload.shape {
        Shape::Echo { in_flight, .. } => {
            Box::new(Echo::new(open(port, CLIENTS)?, script, in_flight)?)
        }
        Shape::Broadcast { members, ticks } => {
            Box::new(Broadcast::new(open(port, members)?, script, ticks)?)
        }
        Shape::Polling => Box::new(Polling::new(port, CLIENTS, script)?),
        Shape::Connect => Box::new(Connect { port }),
        Shape::Flood => Box::new(Echo::new(open(port, CLIENTS + 1)?, script, 1)?.with_flood()),
        Shape::Idle => return idle(flags, pid, port, script),
    };
    let warm_up = match subject {
        Subject::Node => NODE_WARM_UP.min(flags.duration() * 2),
        _ => flags.duration() / 4,
    };
    load.run(Instant::now() + warm_up, &mut Latencies::new()?)?;

    let _attached = announce(flags, pid)?;
    let mut latencies = Latencies::new()?;
    let (server_before, load_before) = cpu_times(pid)?;
    let start = Instant::now();
    load.run(start + flags.duration(), &mut latencies)?;
    let elapsed = start.elapsed().as_secs_f64();
    let (server_after, load_after) = cpu_times(pid)?;

    let (cpu, messages) = (server_after - server_before, latencies.count() as f64);
    let sending = match workload.shape {
        // The run has also waited for the server to work off the flood.
        Shape::Flood => flags.duration().as_secs_f64(),
        _ => elapsed,
    };
    Ok(Sample {
        cost: cpu * 1e6 / messages,
        traffic: Some(Traffic {
            per_second: messages / sending,
            p50_micros: latencies.micros_at(0.5),
            p99_micros: latencies.micros_at(0.99),
            max_micros: latencies.micros_at(1.0),
            busy: cpu / elapsed,
            load_busy: (load_after - load_before) / elapsed,
        }),
    })
}

fn idle(flags: &Flags, pid: u32, port: u16, script: Script) -> Result<Sample> {
    // What the first connections cost is mostly code being paged in.
    let _first = open(port, CLIENTS)?;
    let _attached = announce(flags, pid)?;
    let before = resident_bytes(pid)?;
    let links = open(port, IDLE_CLIENTS)?;
    thread::sleep(IDLE_SETTLING);
    let growth = resident_bytes(pid)?.saturating_sub(before);
    // Shows that the server has kept every one of them.
    Echo::new(links, script, 1)?.run(Instant::now(), &mut Latencies::new()?)?;
    Ok(Sample {
        cost: growth as f64 / 1024.0 / IDLE_CLIENTS as f64,
        traffic: None,
    })
}

fn announce(flags: &Flags, pid: u32) -> Result<Option<Attached>> {
    if flags.print_pid {
        eprintln!("pid {pid}");
    }
    let command = flags.attach.as_deref();
    command
        .map(|command| Attached::start(command, pid))
        .transpose()
}

/// The seconds used so far by the process, and by this one.
fn cpu_times(pid: u32) -> Result<(f64, f64)> {
    thread::sleep(CPU_SETTLING);
    let own = cpu_time(std::process::id())?;
    Ok((cpu_time(pid)?.as_secs_f64(), own.as_secs_f64()))
}
