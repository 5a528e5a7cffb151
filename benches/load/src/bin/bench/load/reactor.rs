//! What every kind of load has in common.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use hdrhistogram::Histogram;
use load_benches::frame;
use load_benches::link::{Link, PATIENCE, SCRATCH_BYTES, wait};
use mio::{Events, Poll};

pub(crate) trait Load {
    /// Sends at least once, goes on sending until `end`, and returns when nothing is in flight.
    fn run(&mut self, end: Instant, latencies: &mut Latencies) -> Result<()>;
}

/// One entry for each message delivered.
pub(crate) struct Latencies(Histogram<u64>);

impl Latencies {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self(Histogram::new_with_max(
            PATIENCE.as_nanos() as u64,
            3,
        )?))
    }

    pub(crate) fn record(&mut self, latency: Duration) {
        self.0.saturating_record(latency.as_nanos() as u64);
    }

    pub(crate) fn count(&self) -> u64 {
        self.0.len()
    }

    pub(crate) fn micros_at(&self, quantile: f64) -> f64 {
        self.0.value_at_quantile(quantile) as f64 / 1e3
    }
}

pub(super) struct Reactor {
    poll: Poll,
    events: Events,
    scratch: Vec<u8>,
}

impl Reactor {
    pub(super) fn new<'a>(links: impl IntoIterator<Item = &'a Link>) -> Result<Self> {
        let poll = Poll::new()?;
        for (index, link) in links.into_iter().enumerate() {
            link.register(&poll, index)?;
        }
        Ok(Self {
            poll,
            events: Events::with_capacity(1024),
            scratch: vec![0; SCRATCH_BYTES],
        })
    }

    /// Waits, and calls `serve` with the index of each link that is ready. It fails once the
    /// replies are overdue for a run that stopped sending at `end`.
    pub(super) fn turn(
        &mut self,
        end: Instant,
        mut serve: impl FnMut(usize, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let left = (end + PATIENCE).saturating_duration_since(Instant::now());
        ensure!(!left.is_zero(), "replies are missing after {PATIENCE:?}");
        wait(&mut self.poll, &mut self.events, Some(left))?;
        let mut ready = self.events.iter();
        ready.try_for_each(|event| serve(event.token().0, &mut self.scratch))
    }
}

/// Serves a WebSocket that is ready: answers pings, and hands every other message to `handle`.
pub(super) fn serve_websocket(
    link: &mut Link,
    scratch: &mut [u8],
    handle: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    serve_frames(link, scratch, frame::parse, handle)
}

/// The same, with `parse` in the place of [`frame::parse`].
pub(super) fn serve_frames(
    link: &mut Link,
    scratch: &mut [u8],
    parse: impl Fn(&[u8]) -> Result<Option<(&[u8], usize)>>,
    mut handle: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let mut is_pinged = false;
    link.flush()?;
    link.receive(scratch, |bytes| {
        let Some((message, size)) = parse(bytes)? else {
            return Ok(None);
        };
        match message {
            b"2" => is_pinged = true,
            _ => handle(message)?,
        }
        Ok(Some(size))
    })?;
    if is_pinged {
        link.send(&frame::masked("3"))?;
    }
    Ok(())
}
