//! 200 MB of broadcasts to a room in which some members have stopped reading.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use load_benches::process::{peak_resident_bytes, resident_bytes};
use load_benches::script::text;

use crate::client::{Client, Transport};
use crate::subject::{Subject, megabytes};

const ROOM: &str = "firehose";
const TICKS: usize = 2000;
const TICK_BYTES: usize = 100_000;
const MOST_GROWTH: u64 = 64_000_000;
/// What a busy machine may add to a delivery, whatever the server does.
const NOISE: Duration = Duration::from_millis(20);
const LONGEST_DELAY: Duration = Duration::from_secs(1);

pub(crate) async fn run(subject: &mut Subject) -> Result<()> {
    let before = resident_bytes(subject.pid())?;
    let (usual_p99, usual_worst) = broadcast(subject.port).await?;
    let mut stalled = Vec::new();
    for transport in [Transport::WebSocket, Transport::Polling] {
        stalled.push(member(subject.port, transport).await?);
    }
    let (p99, worst) = broadcast(subject.port).await?;
    let growth = peak_resident_bytes(subject.pid())?.saturating_sub(before);
    println!(
        "Stalled readers in 200 MB of broadcasts: the server grew by {:.1} MB at most. Delivery to \
         others took {p99:.1?} at p99 and {worst:.1?} at worst; without them, {usual_p99:.1?} and \
         {usual_worst:.1?}.",
        megabytes(growth)
    );
    ensure!(growth < MOST_GROWTH, "stalled readers cost too much memory");
    let is_prompt = p99 < usual_p99 * 2 + NOISE && worst < usual_worst + LONGEST_DELAY;
    ensure!(is_prompt, "stalled readers delayed the others");
    let closes = subject.counters()?.closes;
    let cut = closes.get("send queue full").copied().unwrap_or_default();
    ensure!(
        cut == stalled.len() as u64,
        "stalled readers were not cut off: {closes:?}"
    );
    Ok(())
}

async fn member(port: u16, transport: Transport) -> Result<Client> {
    let mut client = Client::connect(port, transport).await?;
    client.join(ROOM).await?;
    Ok(client)
}

/// How long a tick took to reach both healthy members: at p99, and at worst.
async fn broadcast(port: u16) -> Result<(Duration, Duration)> {
    let mut sender = member(port, Transport::WebSocket).await?;
    let mut reader = member(port, Transport::WebSocket).await?;
    let text = text(TICK_BYTES);
    let mut delays = Vec::new();
    for number in 0..TICKS as u64 {
        let start = Instant::now();
        sender.tick(ROOM, number, TICK_BYTES).await?;
        sender.answer().await?;
        sender.expect_tick(number, &text).await?;
        reader.expect_tick(number, &text).await?;
        delays.push(start.elapsed());
    }
    delays.sort();
    Ok((delays[TICKS * 99 / 100], delays[TICKS - 1]))
}
