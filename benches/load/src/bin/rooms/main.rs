//! How the server scales with threads: many small rooms, over a transport with no kernel in it.

mod member;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Parser;
use load_benches::process::cpu_time;
use load_benches::script::Note;
use load_benches::stats::median;
use socketio_tokio::server::HandlerResult;
use socketio_tokio::server::engine::Peer;
use socketio_tokio::{Args, Server, Socket, Transport};

use member::Member;

const JOIN_TIMEOUT: Duration = Duration::from_secs(60);

/// Compares one thread with several, and estimates on how many cores the hub's lock saturates.
#[derive(Parser)]
struct Flags {
    #[arg(long, default_value_t = 100)]
    rooms: usize,
    /// In each room.
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u16).range(2..))]
    members: u16,
    /// A member joins or leaves a second room once in this many of its messages.
    #[arg(long, default_value_t = 64, value_parser = clap::value_parser!(u64).range(1..))]
    change_every: u64,
    /// How many threads to compare with one.
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u16).range(1..))]
    threads: u16,
    #[arg(long, short, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// How long each measurement lasts, after a warm-up a quarter as long.
    #[arg(long, default_value_t = 800)]
    millis: u64,
}

/// The nanoseconds spent in the calls that take the hub's lock. Most of a call is under the lock.
#[derive(Default)]
struct CallTimes {
    is_on: bool,
    broadcasts: AtomicU64,
    changes: AtomicU64,
}

impl CallTimes {
    fn time<R>(&self, total: &AtomicU64, call: impl FnOnce() -> R) -> R {
        let start = self.is_on.then(Instant::now);
        let result = call();
        if let Some(start) = start {
            total.fetch_add(start.elapsed().as_nanos() as u64, Ordering::Relaxed);
        }
        result
    }
}

struct Sample {
    per_second: f64,
    /// Microseconds for each broadcast.
    cpu: f64,
    /// These two are shares of the time of one thread, which is never idle.
    in_broadcasts: f64,
    in_changes: f64,
}

fn main() -> Result<()> {
    let flags = Flags::parse();
    let round = |_| {
        let one = measure(&flags, 1, false)?;
        let many = measure(&flags, flags.threads.into(), false)?;
        Ok([one, many, measure(&flags, 1, true)?])
    };
    let rounds: Vec<_> = (0..flags.rounds).map(round).collect::<Result<_>>()?;
    report(&flags, &rounds);
    Ok(())
}

fn report(flags: &Flags, rounds: &[[Sample; 3]]) {
    println!(
        "{} rooms of {}, with a join or leave for every {} broadcasts. {} rounds of {} ms.\n",
        flags.rooms, flags.members, flags.change_every, flags.rounds, flags.millis
    );
    println!("| Figure | Median | By round |\n|---|--:|---|");
    let line = |title: &str, digits: usize, figure: &dyn Fn(&[Sample; 3]) -> f64| {
        let values = rounds.iter().map(figure);
        let least = values.clone().fold(f64::INFINITY, f64::min);
        let most = values.clone().fold(0.0, f64::max);
        let median = median(values).unwrap_or_default();
        println!("| {title} | {median:.digits$} | {least:.digits$} to {most:.digits$} |");
    };
    let threads = flags.threads;
    line("Broadcasts a second, one thread", 0, &|[one, ..]| {
        one.per_second
    });
    line("CPU for each, µs", 2, &|[one, ..]| one.cpu);
    line(&format!("{threads} threads ÷ one"), 2, &|[
        one,
        many,
        _,
    ]| {
        many.per_second / one.per_second
    });
    line("CPU in broadcasts, % (shared lock)", 1, &|[.., timed]| {
        100.0 * timed.in_broadcasts
    });
    line("CPU in joins and leaves, % (exclusive)", 2, &|[.., it]| {
        100.0 * it.in_changes
    });
    // Nothing else starts from when a change asks for the lock, and it first waits for the
    // broadcasts that are under way.
    line("Cores that saturate the lock, estimated", 0, &|[.., it]| {
        1.0 / (it.in_changes + it.in_broadcasts / flags.change_every as f64)
    });
}

fn server(times: CallTimes) -> Server {
    let io = Server::builder().state(times).build();
    io.namespace("/")
        .on("say", say)
        .on("join", async |socket: Socket, room: String| {
            let times: &CallTimes = socket.state();
            times.time(&times.changes, || socket.join(room));
        })
        .on("leave", async |socket: Socket, room: String| {
            let times: &CallTimes = socket.state();
            times.time(&times.changes, || socket.leave(room));
        });
    io
}

async fn say(socket: Socket, room: String, note: Note) -> HandlerResult {
    let (room, note) = (socket.namespace().to(room), Args::new(&note)?);
    let times: &CallTimes = socket.state();
    Ok(times.time(&times.broadcasts, || room.emit("said", note))?)
}

fn measure(flags: &Flags, threads: usize, is_on: bool) -> Result<Sample> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .enable_time()
        .build()?;
    let io = server(CallTimes {
        is_on,
        ..CallTimes::default()
    });
    let said = runtime.block_on(fill_rooms(&io, flags))?;
    let namespace = io.namespace("/");
    let times: &CallTimes = namespace.state();
    let read = |count: &AtomicU64| count.load(Ordering::Relaxed);
    let totals = || {
        let cpu = cpu_time(std::process::id())?.as_nanos() as u64;
        let said = said.iter().map(|count| read(count)).sum();
        anyhow::Ok([said, cpu, read(&times.broadcasts), read(&times.changes)])
    };

    let duration = Duration::from_millis(flags.millis);
    std::thread::sleep(duration / 4);
    let (start, before) = (Instant::now(), totals()?);
    std::thread::sleep(duration);
    let (elapsed, after) = (start.elapsed(), totals()?);
    ensure!(
        io.stats().sockets == said.len(),
        "a member heard something wrong, and left"
    );
    let [count, cpu, broadcasts, changes] = [0, 1, 2, 3].map(|at| (after[at] - before[at]) as f64);
    ensure!(count > 0.0, "nothing was broadcast");
    Ok(Sample {
        per_second: count / elapsed.as_secs_f64(),
        cpu: cpu / count / 1e3,
        in_broadcasts: broadcasts / elapsed.as_nanos() as f64,
        in_changes: changes / elapsed.as_nanos() as f64,
    })
}

/// Gives each member's count of its messages.
async fn fill_rooms(io: &Server, flags: &Flags) -> Result<Vec<Arc<AtomicU64>>> {
    let (mut said, mut last_members) = (Vec::new(), Vec::new());
    let serve = |member| io.serve_link(member, Transport::framed("memory"), Peer::default());
    for room in 0..flags.rooms {
        let mut members = Member::of_room(room, flags.members.into(), flags.change_every);
        said.extend(members.iter().map(Member::said));
        last_members.extend(members.pop());
        for member in members {
            serve(member).await?;
        }
    }
    // Each socket has a room of its own, too.
    let seats = || io.namespace("/").rooms().into_iter().map(|(_, size)| size);
    let deadline = Instant::now() + JOIN_TIMEOUT;
    while seats().sum::<usize>() < 2 * (said.len() - flags.rooms) {
        ensure!(Instant::now() < deadline, "the members did not all join");
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    for member in last_members {
        serve(member).await?;
    }
    Ok(said)
}
