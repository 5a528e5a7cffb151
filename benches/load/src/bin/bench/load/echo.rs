//! Connections that each keep some `echo`s in flight, and perhaps one that floods.

use std::time::Instant;

use anyhow::Result;
use load_benches::frame::{self, masked, masked_binary};
use load_benches::link::Link;
use load_benches::script::{self, Ring, SLOTS, Script};

use super::reactor::{Latencies, Load, Reactor, serve_frames, serve_websocket};
use crate::workload::TEXT_BYTES;

const FLOOD_BATCH: usize = 512;

pub(crate) struct Echo {
    reactor: Reactor,
    callers: Vec<Caller>,
    script: Script,
    requests: Ring,
    in_flight: usize,
    /// What the first caller sends without pause, if it floods: events that ask for no ack.
    flood: Option<Vec<u8>>,
}

struct Caller {
    link: Link,
    sent: usize,
    awaited: u64,
    sent_at: [Instant; SLOTS],
}

impl Caller {
    fn top_up(&mut self, requests: &Ring, in_flight: usize, now: Instant) -> Result<()> {
        let first = self.sent;
        while (self.awaited.count_ones() as usize) < in_flight
            && self.awaited & 1 << (self.sent % SLOTS) == 0
        {
            self.awaited |= 1 << (self.sent % SLOTS);
            self.sent_at[self.sent % SLOTS] = now;
            self.sent += 1;
        }
        self.link.send(requests.run(first, self.sent - first))
    }

    /// Fills the socket, which will then report when it has room again.
    fn flood(&mut self, batch: &[u8], end: Instant) -> Result<()> {
        while self.link.is_flushed() && Instant::now() < end {
            self.link.send(batch)?;
        }
        Ok(())
    }
}

impl Echo {
    pub(crate) fn new(links: Vec<Link>, script: Script, in_flight: usize) -> Result<Self> {
        let caller = |link| Caller {
            link,
            sent: 0,
            awaited: 0,
            sent_at: [Instant::now(); SLOTS],
        };
        let encode = if script.is_binary {
            masked_binary
        } else {
            masked
        };
        Ok(Self {
            reactor: Reactor::new(&links)?,
            callers: links.into_iter().map(caller).collect(),
            requests: Ring::new(&script.requests, encode),
            script,
            in_flight,
            flood: None,
        })
    }

    pub(crate) fn with_flood(mut self) -> Self {
        let event = format!(r#"42["echo",{}]"#, script::note(0, TEXT_BYTES));
        self.flood = Some(masked(&event).repeat(FLOOD_BATCH));
        self
    }

    fn call(&mut self, end: Instant, latencies: &mut Latencies) -> Result<()> {
        let flooders = usize::from(self.flood.is_some());
        for caller in &mut self.callers[flooders..] {
            caller.top_up(&self.requests, self.in_flight, Instant::now())?;
        }
        let parse = if self.script.is_binary {
            frame::parse_binary
        } else {
            frame::parse
        };
        let mut waiting = self.callers.len() - flooders;
        while waiting > 0 {
            self.reactor.turn(end, |index, scratch| {
                let (caller, now) = (&mut self.callers[index], Instant::now());
                let was_waiting = caller.awaited != 0;
                serve_frames(&mut caller.link, scratch, parse, |reply| {
                    let slot = self.script.check(reply, &mut caller.awaited)?;
                    latencies.record(now - caller.sent_at[slot]);
                    Ok(())
                })?;
                match &self.flood {
                    Some(batch) if index == 0 => caller.flood(batch, end)?,
                    _ if now < end => caller.top_up(&self.requests, self.in_flight, now)?,
                    _ => waiting -= usize::from(was_waiting && caller.awaited == 0),
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// One acked call after the flood shows that the server has read it all, and kept the client.
    fn settle_flood(&mut self) -> Result<()> {
        let now = Instant::now();
        self.callers[0].top_up(&self.requests, 1, now)?;
        while self.callers[0].awaited != 0 {
            self.reactor.turn(now, |index, scratch| {
                let Caller { link, awaited, .. } = &mut self.callers[index];
                serve_websocket(link, scratch, |reply| {
                    self.script.check(reply, awaited).map(drop)
                })
            })?;
        }
        Ok(())
    }
}

impl Load for Echo {
    fn run(&mut self, end: Instant, latencies: &mut Latencies) -> Result<()> {
        let Some(batch) = &self.flood else {
            return self.call(end, latencies);
        };
        self.callers[0].flood(batch, end)?;
        self.call(end, latencies)?;
        self.settle_flood()
    }
}
