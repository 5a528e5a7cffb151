//! The server under soak, seen from outside.

use std::time::{Duration, Instant};
use std::{fmt, mem};

use anyhow::{Result, ensure};
use load_benches::counters::{Counters, Held};
use load_benches::process::{Process, descriptors, free_port, sibling};

use crate::client::{Client, Transport};

/// Longer than any chain of the server's deadlines.
pub(crate) const RELEASE_TIME: Duration = Duration::from_secs(60);

pub(crate) struct Subject {
    process: Process,
    pub(crate) port: u16,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Footprint {
    held: Held,
    descriptors: usize,
}

impl Subject {
    pub(crate) fn start() -> Result<Self> {
        let port = free_port()?;
        let program = sibling("soak-server")?;
        let command = [program, "--port".to_owned(), port.to_string()];
        let process = Process::start(&[], &command, "listening")?;
        Ok(Self { process, port })
    }

    pub(crate) fn pid(&self) -> u32 {
        self.process.pid()
    }

    pub(crate) fn counters(&mut self) -> Result<Counters> {
        Ok(serde_json::from_str(
            &self.process.ask("", Duration::ZERO)?,
        )?)
    }

    pub(crate) fn footprint(&mut self) -> Result<Footprint> {
        Ok(Footprint {
            held: self.counters()?.held,
            descriptors: descriptors(self.pid())?,
        })
    }

    /// What the server holds with no client. It starts its timer's task on its first connection,
    /// so one comes and goes first.
    pub(crate) async fn baseline(&mut self) -> Result<Footprint> {
        let mut last = self.footprint()?;
        let descriptors = last.descriptors;
        Client::connect(self.port, Transport::WebSocket)
            .await?
            .echo()
            .await?;
        self.wait_until(|now| {
            let is_steady = mem::replace(&mut last, now.clone()) == *now;
            is_steady && now.held.connections == 0 && now.descriptors == descriptors
        })
        .await?;
        Ok(last)
    }

    /// Waits for the server to let go of enough, and gives how long that took.
    pub(crate) async fn wait_until(
        &mut self,
        mut is_done: impl FnMut(&Footprint) -> bool,
    ) -> Result<Duration> {
        let since = Instant::now();
        loop {
            let now = self.footprint()?;
            if is_done(&now) {
                return Ok(since.elapsed());
            }
            ensure!(since.elapsed() < RELEASE_TIME, "the server still has {now}");
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
    }
}

impl fmt::Display for Footprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Held {
            connections,
            queued_bytes,
            tasks,
            namespaces,
            sockets,
            rooms,
        } = self.held;
        write!(
            f,
            "{tasks} tasks, {} descriptors, {connections} connections, {namespaces} namespaces, \
             {sockets} sockets, {rooms} rooms, {queued_bytes} bytes queued",
            self.descriptors
        )
    }
}

pub(crate) fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}
