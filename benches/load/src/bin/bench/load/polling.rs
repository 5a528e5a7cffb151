//! Polling clients that POST an `echo` and GET its ack, each on one kept-alive connection.

use std::time::Instant;

use anyhow::{Result, bail, ensure};
use load_benches::frame::excerpt;
use load_benches::http::{self, SEPARATOR};
use load_benches::link::Link;
use load_benches::script::{AUTH, SLOTS, Script};

use super::reactor::{Latencies, Load, Reactor};

pub(crate) struct Polling {
    reactor: Reactor,
    pollers: Vec<Poller>,
    script: Script,
}

struct Poller {
    link: Link,
    posts: Vec<String>,
    pong: String,
    get: String,
    is_posting: bool,
    sent: usize,
    sent_at: Instant,
    awaited: u64,
}

/// Opens a session with a socket in the main namespace, and gives its connection and its id.
fn open_session(port: u16) -> Result<(Link, String)> {
    let mut link = Link::connect(port)?;
    let sid = http::session_id(&request(&mut link, &http::get(None))?)?;
    request(&mut link, &http::post(&sid, "40"))?;
    poll_until(&mut link, &sid, &http::get(Some(&sid)), AUTH.as_bytes())?;
    Ok((link, sid))
}

/// Sends `first`, and polls on until `expected` comes.
fn poll_until(link: &mut Link, sid: &str, first: &str, expected: &[u8]) -> Result<()> {
    let mut body = request(link, first)?;
    loop {
        for packet in body.split(|byte| *byte == SEPARATOR) {
            match packet {
                _ if packet == expected => return Ok(()),
                b"2" => _ = request(link, &http::post(sid, "3"))?,
                [b'4', b'0', ..] => {}
                _ => bail!("expected {}, got {}", excerpt(expected), excerpt(packet)),
            }
        }
        body = request(link, &http::get(Some(sid)))?;
    }
}

fn request(link: &mut Link, request: &str) -> Result<Vec<u8>> {
    link.send(request.as_bytes())?;
    link.wait_for(|bytes| http::parse(bytes, 200))
}

fn post(sid: &str, body: &[u8]) -> String {
    http::post(sid, &String::from_utf8_lossy(body))
}

/// Idle sessions, each with a poll that the server holds.
pub(crate) struct HeldPolls(Vec<(Link, String)>);

impl HeldPolls {
    pub(crate) fn open(port: u16, count: usize) -> Result<Self> {
        let hold = |_| {
            let (mut link, sid) = open_session(port)?;
            link.send(http::get(Some(&sid)).as_bytes())?;
            Ok((link, sid))
        };
        (0..count).map(hold).collect::<Result<_>>().map(Self)
    }

    /// Shows that the server has kept every poll: each brings the ack of an `echo`.
    pub(crate) fn check(self, port: u16, script: &Script) -> Result<()> {
        let mut sender = Link::connect(port)?;
        for (mut link, sid) in self.0 {
            request(&mut sender, &post(&sid, &script.requests[0]))?;
            poll_until(&mut link, &sid, "", &script.replies[0])?;
        }
        Ok(())
    }
}

impl Poller {
    fn open(port: u16, script: &Script) -> Result<Self> {
        let (link, sid) = open_session(port)?;
        Ok(Self {
            link,
            posts: script.requests.iter().map(|it| post(&sid, it)).collect(),
            pong: http::post(&sid, "3"),
            get: http::get(Some(&sid)),
            is_posting: false,
            sent: 0,
            sent_at: Instant::now(),
            awaited: 0,
        })
    }

    fn post(&mut self, now: Instant) -> Result<()> {
        let slot = self.sent % SLOTS;
        self.sent += 1;
        (self.is_posting, self.sent_at, self.awaited) = (true, now, 1 << slot);
        self.link.send(self.posts[slot].as_bytes())
    }

    /// Takes a response, if one is whole, and gives whether that completed the exchange.
    fn serve(&mut self, script: &Script, scratch: &mut [u8]) -> Result<bool> {
        let (mut is_answered, mut is_pinged) = (false, false);
        self.link.flush()?;
        self.link.receive(scratch, |bytes| {
            let Some((body, size)) = http::parse(bytes, 200)? else {
                return Ok(None);
            };
            is_answered = true;
            for packet in body.split(|byte| *byte == SEPARATOR) {
                match packet {
                    _ if self.is_posting => ensure!(body == b"ok", "a POST was not answered `ok`"),
                    b"2" => is_pinged = true,
                    _ => _ = script.check(packet, &mut self.awaited)?,
                }
            }
            Ok(Some(size))
        })?;
        if !is_answered {
            return Ok(false);
        }
        self.is_posting = is_pinged;
        let next = match (is_pinged, self.awaited) {
            (true, _) => &self.pong,
            (false, 0) => return Ok(true),
            (false, _) => &self.get,
        };
        self.link.send(next.as_bytes())?;
        Ok(false)
    }
}

impl Polling {
    pub(crate) fn new(port: u16, clients: usize, script: Script) -> Result<Self> {
        let pollers = (0..clients).map(|_| Poller::open(port, &script));
        let pollers = pollers.collect::<Result<Vec<_>>>()?;
        Ok(Self {
            reactor: Reactor::new(pollers.iter().map(|poller| &poller.link))?,
            pollers,
            script,
        })
    }
}

impl Load for Polling {
    fn run(&mut self, end: Instant, latencies: &mut Latencies) -> Result<()> {
        for poller in &mut self.pollers {
            poller.post(Instant::now())?;
        }
        let mut waiting = self.pollers.len();
        while waiting > 0 {
            self.reactor.turn(end, |index, scratch| {
                let poller = &mut self.pollers[index];
                if poller.serve(&self.script, scratch)? {
                    let now = Instant::now();
                    latencies.record(now - poller.sent_at);
                    if now < end {
                        return poller.post(now);
                    }
                    waiting -= 1;
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}
