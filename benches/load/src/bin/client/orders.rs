//! What the benchmark asks of a Rust client. The one on rust_socketio includes this file too.
//!
//! Each line of input names a workload and a number of milliseconds, and is answered with the
//! number of replies that were received and checked in that time.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

const BATCH: u64 = 32;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Note {
    id: u64,
    user: String,
    text: String,
}

pub(crate) trait Contender {
    /// Emits `echo`, and gives its ack.
    async fn echo(&mut self, note: &Note) -> Result<Note>;
    /// Emits `message`.
    async fn send(&mut self, note: &Note) -> Result<()>;
    /// The next `message-back`.
    async fn receive(&mut self) -> Result<Note>;
}

/// The server's address, which is the only argument.
pub(crate) fn url() -> Result<String> {
    std::env::args().nth(1).context("expected the server's URL")
}

pub(crate) async fn obey(mut client: impl Contender) -> Result<()> {
    let note = |id| Note {
        id,
        user: format!("user-{id}"),
        text: "x".repeat(64),
    };
    let notes: Vec<_> = (0..BATCH).map(note).collect();
    println!("ready");
    for line in std::io::stdin().lines() {
        let line = line?;
        let (workload, millis) = line.split_once(' ').context("expected two words")?;
        let end = Instant::now() + Duration::from_millis(millis.parse()?);
        let mut replies = 0;
        while replies == 0 || Instant::now() < end {
            match workload {
                "client-ack" => call(&mut client, &notes).await?,
                "client-events" => exchange(&mut client, &notes).await?,
                _ => bail!("unknown workload {workload}"),
            }
            replies += BATCH;
        }
        println!("{replies}");
    }
    Ok(())
}

async fn call(client: &mut impl Contender, notes: &[Note]) -> Result<()> {
    for note in notes {
        ensure!(client.echo(note).await? == *note, "wrong ack for {note:?}");
    }
    Ok(())
}

async fn exchange(client: &mut impl Contender, notes: &[Note]) -> Result<()> {
    for note in notes {
        client.send(note).await?;
    }
    for note in notes {
        ensure!(client.receive().await? == *note, "wrong reply to {note:?}");
    }
    Ok(())
}
