//! One measurement: one workload, on one fresh process.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use load_benches::http;
use load_benches::process::{ThreadTimes, resident_bytes, stolen_ticks};
use load_benches::script::{Event, Record, Script, records};

use crate::flags::Flags;
use crate::launch::{self, Attached, Cores};
use crate::load::{
    Broadcast, Connect, Echo, HeldPolls, Latencies, Load, Polling, msgpack, open, open_with,
};
use crate::results::{Latency, Sample, Traffic};
use crate::workload::{
    CLIENTS, IDLE_CLIENTS, LARGE_BROADCAST_BYTES, LARGE_BROADCAST_MEMBERS, Shape, Subject, Workload,
};

/// A JavaScript engine takes about this long to compile the hot paths.
const JIT_WARM_UP: Duration = Duration::from_millis(1500);
const IDLE_SETTLING: Duration = Duration::from_millis(200);
/// The scheduler adds to a thread's count when the thread stops, so give it time to.
const CPU_SETTLING: Duration = Duration::from_millis(10);
/// How often a measurement that the host disturbed is made again.
const RETRIES: usize = 2;

pub(crate) fn measure(
    flags: &Flags,
    cores: &Cores,
    workload: &Workload,
    subject: Subject,
) -> Result<Sample> {
    for _ in 0..RETRIES {
        let sample = measure_once(flags, cores, workload, subject)?;
        if !sample.is_disturbed() {
            return Ok(sample);
        }
    }
    measure_once(flags, cores, workload, subject)
}

fn measure_once(
    flags: &Flags,
    cores: &Cores,
    workload: &Workload,
    subject: Subject,
) -> Result<Sample> {
    let warm_up = match subject {
        Subject::Node | Subject::Bun => JIT_WARM_UP.min(flags.duration() * 2),
        _ => flags.duration() / 4,
    };
    if workload.shape == Shape::Client {
        let (mut client, server) = launch::client(flags, cores, subject)?;
        let pids = [client.pid(), server.pid()];
        return time(flags, pids, warm_up, |duration| {
            let order = format!("{} {}", workload.name, duration.as_millis());
            Ok((client.ask(&order, duration)?.parse()?, None))
        });
    }

    let (server, port) = launch::server(flags, cores, workload, subject)?;
    let (event, text_bytes) = workload.message();
    let script = Script::new(event, text_bytes);
    let mut load: Box<dyn Load> = match workload.shape {
        Shape::Echo { in_flight, .. } => {
            Box::new(Echo::new(open(port, CLIENTS)?, script, in_flight)?)
        }
        Shape::Broadcast { members, ticks } => {
            Box::new(Broadcast::new(open(port, members)?, script, ticks)?)
        }
        Shape::LargeBroadcast { is_compressed } => {
            let upgrade = match is_compressed {
                true => http::upgrade_with_deflate(),
                false => http::upgrade(None),
            };
            let members = open_with(&upgrade, port, LARGE_BROADCAST_MEMBERS)?;
            let script = Script::with_text(Event::Tick, &records(LARGE_BROADCAST_BYTES));
            Box::new(Broadcast::new(members, script, 1)?.compressed(is_compressed))
        }
        Shape::Records {
            is_typed,
            is_msgpack,
        } => {
            let event = if is_typed {
                "records"
            } else {
                "message-with-ack"
            };
            let list = serde_json::to_value(Record::list())?;
            let (links, script) = match is_msgpack {
                true => msgpack::open(port, event, &list)?,
                false => (
                    open(port, CLIENTS)?,
                    Script::acked(event, &list.to_string()),
                ),
            };
            Box::new(Echo::new(links, script, 1)?)
        }
        Shape::Polling => Box::new(Polling::new(port, CLIENTS, script)?),
        Shape::Connect => Box::new(Connect { port }),
        Shape::Flood => Box::new(Echo::new(open(port, CLIENTS + 1)?, script, 1)?.with_flood()),
        Shape::Idle => {
            let (sample, links) = idle(flags, server.pid(), |count| open(port, count))?;
            // Shows that the server has kept every one of them.
            Echo::new(links, script, 1)?.run(Instant::now(), &mut Latencies::new()?)?;
            return Ok(sample);
        }
        Shape::IdlePolling => {
            let (sample, polls) = idle(flags, server.pid(), |count| HeldPolls::open(port, count))?;
            return polls.check(port, &script).map(|()| sample);
        }
        Shape::Client => unreachable!("measured above"),
    };
    let mut messages = 0;
    let mut sample = time(
        flags,
        [server.pid(), std::process::id()],
        warm_up,
        |duration| {
            let mut latencies = Latencies::new()?;
            load.run(Instant::now() + duration, &mut latencies)?;
            messages = latencies.count();
            let latency = Latency {
                p50_micros: latencies.micros_at(0.5),
                p99_micros: latencies.micros_at(0.99),
                max_micros: latencies.micros_at(1.0),
            };
            Ok((messages, Some(latency)))
        },
    )?;
    if let (Shape::Flood, Some(traffic)) = (workload.shape, &mut sample.traffic) {
        // Leaves out the time that the server took afterwards to work off the flood.
        traffic.per_second = messages as f64 / flags.duration().as_secs_f64();
    }
    Ok(sample)
}

/// Calls `run` to warm up, and again to measure. It gives the number of messages delivered.
/// `pids` are those of the subject and of its peer.
fn time(
    flags: &Flags,
    pids: [u32; 2],
    warm_up: Duration,
    mut run: impl FnMut(Duration) -> Result<(u64, Option<Latency>)>,
) -> Result<Sample> {
    run(warm_up)?;
    let _attached = announce(flags, pids[0])?;
    let before = thread_times(pids)?;
    let (start, ticks_before) = (Instant::now(), stolen_ticks()?);
    let (messages, latency) = run(flags.duration())?;
    let elapsed = start.elapsed().as_secs_f64();
    let (stolen, ticks) = stolen_ticks()?;
    let after = thread_times(pids)?;
    let [[cpu, waited], [peer_cpu, peer_waited]] = [0, 1].map(|index| {
        after[index]
            .since(&before[index])
            .map(|it| it.as_secs_f64())
    });
    Ok(Sample {
        cost: cpu * 1e6 / messages as f64,
        traffic: Some(Traffic {
            per_second: messages as f64 / elapsed,
            latency,
            busy: cpu / elapsed,
            peer_busy: peer_cpu / elapsed,
            preempted_micros: (waited + peer_waited) * 1e6,
            stolen: (stolen - ticks_before.0) as f64 / (ticks - ticks_before.1).max(1) as f64,
        }),
    })
}

/// Measures the memory of the connections that `open` makes, and gives them.
fn idle<T>(flags: &Flags, pid: u32, open: impl Fn(usize) -> Result<T>) -> Result<(Sample, T)> {
    // What the first connections cost is mostly code being paged in.
    let _first = open(CLIENTS)?;
    let _attached = announce(flags, pid)?;
    let before = resident_bytes(pid)?;
    let connections = open(IDLE_CLIENTS)?;
    thread::sleep(IDLE_SETTLING);
    let growth = resident_bytes(pid)?.saturating_sub(before);
    let sample = Sample {
        cost: growth as f64 / 1024.0 / IDLE_CLIENTS as f64,
        traffic: None,
    };
    Ok((sample, connections))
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

fn thread_times([subject, peer]: [u32; 2]) -> Result<[ThreadTimes; 2]> {
    thread::sleep(CPU_SETTLING);
    Ok([ThreadTimes::of(subject)?, ThreadTimes::of(peer)?])
}
