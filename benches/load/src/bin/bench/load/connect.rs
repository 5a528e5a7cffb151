//! Opening WebSockets.

use std::time::Instant;

use anyhow::{Result, ensure};
use load_benches::link::Link;
use load_benches::script::{AUTH, JOIN};
use load_benches::{frame, http};

use super::reactor::{Latencies, Load};
use crate::workload::CLIENTS;

/// Opens `count` WebSockets, each with a socket in the main namespace.
pub(crate) fn open(port: u16, count: usize) -> Result<Vec<Link>> {
    open_with(&http::upgrade(None), port, count)
}

/// The same, with this request.
pub(crate) fn open_with(upgrade: &str, port: u16, count: usize) -> Result<Vec<Link>> {
    let connect = frame::masked("40");
    let mut links = Vec::with_capacity(count);
    // Each step is taken for a whole batch, which keeps the server busy and its backlog short.
    while links.len() < count {
        let first = links.len();
        for _ in first..count.min(first + CLIENTS) {
            let mut link = Link::connect(port)?;
            link.send(upgrade.as_bytes())?;
            links.push(link);
        }
        for link in &mut links[first..] {
            link.wait_for(|bytes| http::parse(bytes, 101))?;
            expect(link, "0{")?;
            link.send(&connect)?;
        }
        for link in &mut links[first..] {
            expect(link, r#"40{"sid":"#)?;
            expect(link, AUTH)?;
        }
    }
    Ok(links)
}

pub(super) fn join(links: &mut [Link]) -> Result<()> {
    let join = frame::masked(JOIN);
    links.iter_mut().try_for_each(|link| link.send(&join))?;
    links.iter_mut().try_for_each(|link| expect(link, "431["))
}

pub(super) fn expect(link: &mut Link, start: &str) -> Result<()> {
    let mut message = link.wait_for(frame::parse)?;
    if message == b"2" {
        link.send(&frame::masked("3"))?;
        message = link.wait_for(frame::parse)?;
    }
    let is_expected = message.starts_with(start.as_bytes());
    ensure!(
        is_expected,
        "expected `{start}`, got {}",
        frame::excerpt(&message)
    );
    Ok(())
}

/// Opens connections and drops them. A connection's latency is that of its whole batch.
pub(crate) struct Connect {
    pub(crate) port: u16,
}

impl Load for Connect {
    fn run(&mut self, end: Instant, latencies: &mut Latencies) -> Result<()> {
        loop {
            let start = Instant::now();
            let links = open(self.port, CLIENTS)?;
            let now = Instant::now();
            links.iter().for_each(|_| latencies.record(now - start));
            if now >= end {
                return Ok(());
            }
        }
    }
}
