//! A room whose first member sends some `tick`s at once, and again when all members have them.

use std::time::Instant;

use anyhow::Result;
use load_benches::frame::{masked, parse_compressed};
use load_benches::link::Link;
use load_benches::script::{Ring, SLOTS, Script};

use super::connect::join;
use super::inflater::Inflater;
use super::reactor::{Latencies, Load, Reactor, serve_frames, serve_websocket};

pub(crate) struct Broadcast {
    reactor: Reactor,
    members: Vec<Link>,
    script: Script,
    requests: Ring,
    ticks: usize,
    sent: usize,
    inflater: Option<Inflater>,
}

impl Broadcast {
    pub(crate) fn new(mut members: Vec<Link>, script: Script, ticks: usize) -> Result<Self> {
        join(&mut members)?;
        Ok(Self {
            reactor: Reactor::new(&members)?,
            members,
            requests: Ring::new(&script.requests, masked),
            script,
            ticks,
            sent: 0,
            inflater: None,
        })
    }

    /// Whether each tick must arrive compressed.
    pub(crate) fn compressed(mut self, is_compressed: bool) -> Self {
        self.inflater = is_compressed.then(Inflater::default);
        self
    }
}

impl Load for Broadcast {
    fn run(&mut self, end: Instant, latencies: &mut Latencies) -> Result<()> {
        let mut awaited = vec![0; self.members.len()];
        loop {
            let slots = (1_u64 << self.ticks) - 1;
            awaited.fill(slots.rotate_left((self.sent % SLOTS) as u32));
            let mut missing = self.ticks * self.members.len();
            let start = Instant::now();
            self.members[0].send(self.requests.run(self.sent, self.ticks))?;
            self.sent += self.ticks;
            while missing > 0 {
                self.reactor.turn(end, |index, scratch| {
                    let latency = start.elapsed();
                    let mut check = |tick: &[u8]| {
                        self.script.check(tick, &mut awaited[index])?;
                        latencies.record(latency);
                        missing -= 1;
                        Ok(())
                    };
                    let member = &mut self.members[index];
                    match &mut self.inflater {
                        None => serve_websocket(member, scratch, check),
                        Some(inflater) => serve_frames(member, scratch, parse_compressed, |tick| {
                            check(inflater.inflate(tick, self.script.replies[0].len() + 1)?)
                        }),
                    }
                })?;
            }
            if Instant::now() >= end {
                return Ok(());
            }
        }
    }
}
