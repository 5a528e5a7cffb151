//! Measures recovery when every client returns at once, and the delay that a bystander sees.

mod client;

use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use load_benches::link::{Link, PATIENCE};
use load_benches::process::{
    Process, allow_descriptors, cpu_time, descriptors, free_port, sibling,
};

use client::{Client, lacks_offset};

/// How many events each client misses.
const MISSED: usize = 10;

#[derive(Parser)]
struct Flags {
    /// The sizes of the storms.
    #[arg(long, value_delimiter = ',', default_value = "500,5000,10000")]
    clients: Vec<usize>,
    /// Each storm is run this often, and its median is shown.
    #[arg(short, long, default_value = "5")]
    rounds: std::num::NonZeroUsize,
    /// Another build of the testbed.
    #[arg(long)]
    testbed: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Store {
    Memory,
    Streams,
    /// The clients return to a second node.
    StreamsOtherNode,
}

struct Node {
    process: Process,
    port: u16,
}

struct Redis {
    child: Child,
    port: u16,
}

impl Redis {
    fn start() -> Result<Self> {
        let port = free_port()?;
        let child = Command::new("redis-server")
            .args([
                "--bind",
                "127.0.0.1",
                "--save",
                "",
                "--port",
                &port.to_string(),
            ])
            .stdout(Stdio::null())
            .spawn()
            .context("cannot run redis-server")?;
        let redis = Self { child, port };
        until(|| Ok(Link::connect(port).is_ok())).map(|()| redis)
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Flags {
    fn start(&self, recovers: bool, redis: Option<&Redis>) -> Result<Node> {
        let (port, testbed) = (free_port()?, self.testbed.clone());
        let mut command = vec![testbed.map_or_else(|| sibling("testbed"), Ok)?];
        let mut flags = format!("--port={port} --threads=1 --ping-interval=600000");
        if recovers {
            flags += " --recovery=120000";
        }
        if let Some(Redis { port, .. }) = redis {
            flags += &format!(" --redis=redis://127.0.0.1:{port} --redis-mode=streams");
            flags += " --max-len=1000000";
        }
        command.extend(flags.split(' ').map(str::to_owned));
        let process = Process::start(&[], &command, "listening")?;
        Ok(Node { process, port })
    }
}

fn until(mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !holds()? {
        ensure!(
            start.elapsed() < PATIENCE,
            "it did not happen in {PATIENCE:?}"
        );
        thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}

fn millis(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}

/// Gives the clients that recovered, the µs of CPU a client, the milliseconds until the last had
/// its events, and a bystander's worst delay in milliseconds.
fn storm(flags: &Flags, store: Store, count: usize) -> Result<[f64; 4]> {
    let redis = (store != Store::Memory).then(Redis::start).transpose()?;
    let first = flags.start(true, redis.as_ref())?;
    let second = (store == Store::StreamsOtherNode).then(|| flags.start(true, redis.as_ref()));
    let second = second.transpose()?;
    let back = second.as_ref().unwrap_or(&first);
    let (mut sender, mut bystander) =
        (Client::connect(back.port)?.0, Client::connect(back.port)?.0);
    let idle = descriptors(first.process.pid())?;

    let mut clients = Client::open(first.port, count)?;
    for (room, client) in clients.iter_mut().enumerate() {
        client.say_all(["40".into(), format!(r#"421["join","{room}"]"#)].into_iter())?;
    }
    let sessions = clients.iter_mut().map(|client| {
        let session = client.await_session()?;
        client.expect("431").map(|_| session)
    });
    let sessions = sessions.collect::<Result<Vec<_>>>()?;
    drop(clients);
    until(|| Ok(descriptors(first.process.pid())? <= idle + 8))?;
    for number in 0..MISSED {
        let events =
            (0..count).map(|room| format!(r#"42["broadcast",{{"to":"{room}"}},{number}]"#));
        sender.say_all(events.chain([r#"42["message"]"#.into()]))?;
        sender.expect(r#"42["message-back""#)?;
    }

    let (start, cpu_before) = (Instant::now(), cpu_time(back.process.pid())?);
    let ((recovered, _clients), seen) = bystander.watch(|| {
        // The worst case: all connections are open, and all ask in the same moment.
        let mut clients = Client::open(back.port, count)?;
        for (client, session) in clients.iter_mut().zip(&sessions) {
            client.ask_to_recover(session)?;
        }
        let mut recovered = 0;
        for (client, session) in clients.iter_mut().zip(&sessions) {
            recovered += u32::from(client.await_recovery(session, MISSED)?);
        }
        Ok((recovered, clients))
    })?;
    let cpu = millis(cpu_time(back.process.pid())? - cpu_before) * 1e3 / count as f64;
    Ok([
        recovered.into(),
        cpu,
        millis(start.elapsed()),
        millis(seen.worst),
    ])
}

fn many_rooms(flags: &Flags) -> Result<String> {
    let redis = Redis::start()?;
    let node = flags.start(true, Some(&redis))?;
    let (mut sender, mut bystander) =
        (Client::connect(node.port)?.0, Client::connect(node.port)?.0);
    let (mut client, session) = Client::connect(node.port)?;
    for first in (0..100_000).step_by(10_000) {
        let rooms = Vec::from_iter((first..first + 10_000).map(|room| room.to_string()));
        client.call(&format!(r#"["join",{rooms:?}]"#))?;
    }
    drop(client);
    let (recovered, seen) = bystander.watch(|| {
        let mut client = Client::open(node.port, 1)?.remove(0);
        client.ask_to_recover(&session)?;
        let returning = thread::spawn(move || Ok((client.await_recovery(&session, 0)?, client)));
        while !returning.is_finished() {
            let events = (0..200).map(|_| r#"42["broadcast",{"to":"elsewhere"},0]"#.into());
            sender.say_all(events)?;
            sender.call(r#"["leave","nowhere"]"#)?;
        }
        returning
            .join()
            .unwrap_or_else(|_| anyhow::bail!("the client panicked"))
    })?;
    ensure!(recovered.0, "the socket with many rooms did not recover");
    Ok(format!("{:.0} ms", millis(seen.worst)))
}

fn echo_burst(flags: &Flags) -> Result<String> {
    const EVENTS: usize = 300_000;
    let redis = Redis::start()?;
    let node = flags.start(true, Some(&redis))?;
    let (mut sender, mut bystander) =
        (Client::connect(node.port)?.0, Client::connect(node.port)?.0);
    let (lost, seen) = bystander.watch(|| {
        sender.say_all((0..EVENTS).map(|_| r#"42["message"]"#.into()))?;
        let echoes = (0..EVENTS).map(|_| sender.expect(r#"42["message-back""#));
        echoes
            .map(|echo| Ok(usize::from(lacks_offset(&echo?))))
            .sum::<Result<usize>>()
    })?;
    let (worst, lost) = (millis(seen.worst), lost + seen.without_offset);
    Ok(format!("{worst:.0} ms; {lost} events without an offset"))
}

fn mentions(flags: &Flags, members: usize) -> Result<String> {
    let node = flags.start(false, None)?;
    let (mut sender, mut bystander) =
        (Client::connect(node.port)?.0, Client::connect(node.port)?.0);
    let mut clients = Client::open(node.port, members)?;
    for client in &mut clients {
        client.say("40")?;
        client.await_session()?;
        client.call(r#"["join","t"]"#)?;
    }
    let rooms = serde_json::to_string(&vec!["t"; 240_000])?;
    let (_, seen) =
        bystander.watch(|| sender.call(&format!(r#"["broadcast",{{"to":{rooms}}}]"#)))?;
    Ok(format!("{:.0} ms", millis(seen.worst)))
}

fn main() -> Result<()> {
    let flags = Flags::parse();
    let most = flags.clients.iter().copied().max().unwrap_or_default();
    allow_descriptors(most + 100)?;
    println!(
        "| Store | Clients | Fewest recovered | CPU a client | All are back in | Bystander's worst delay |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    for (store, label) in [
        (Store::Memory, "Memory"),
        (Store::Streams, "Streams, same node"),
        (Store::StreamsOtherNode, "Streams, another node"),
    ] {
        for &count in &flags.clients {
            let rounds = (0..flags.rounds.get()).map(|_| storm(&flags, store, count));
            let rounds = rounds.collect::<Result<Vec<_>>>()?;
            let [recovered, rest @ ..] = [0, 1, 2, 3].map(|column| {
                let mut values = Vec::from_iter(rounds.iter().map(|round| round[column]));
                values.sort_by(f64::total_cmp);
                values
            });
            let ([cpu, all, worst], fewest) = (rest.map(|it| it[it.len() / 2]), recovered[0]);
            println!(
                "| {label} | {count} | {fewest} | {cpu:.0} µs | {all:.0} ms | {worst:.0} ms |"
            );
        }
    }
    println!("\n| One client | Bystander's worst delay |\n|---|---|");
    println!(
        "| Returns with 100,000 rooms, on streams | {} |",
        many_rooms(&flags)?
    );
    println!(
        "| Sends 300,000 echoes at once, on streams | {} |",
        echo_burst(&flags)?
    );
    println!(
        "| Names a room of {most} in `to` 240,000 times | {} |",
        mentions(&flags, most)?
    );
    Ok(())
}
