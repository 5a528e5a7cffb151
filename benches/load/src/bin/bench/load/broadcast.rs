//! A room whose first member sends some `tick`s at once, and again when all members have them.

use std::time::Instant;

use anyhow::Result;
use load_benches::frame::masked;
use load_benches::link::Link;
use load_benches::script::{Ring, SLOTS, Script};

use super::connect::join;
use super::reactor::{Latencies, Load, Reactor, serve_websocket};

pub(crate) struct Broadcast {
    reactor: Reactor,
    members: Vec<Link>,
    script: Script,
    requests: Ring,
    ticks: usize,
    sent: usize,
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
        })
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
                    serve_websocket(&mut self.members[index], scratch, |tick| {
                        self.script.check(tick, &mut awaited[index])?;
                        latencies.record(latency);
                        missing -= 1;
                        Ok(())
                    })
                })?;
            }
            if Instant::now() >= end {
                return Ok(());
            }
        }
    }
}
