//! Blocking WebSocket clients of the testbed.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use load_benches::link::Link;
use load_benches::{frame, http};

/// How many handshakes are under way at once, so that the listener's backlog does not overflow.
const BATCH: usize = 100;
/// How long the bystander rests between two events.
const PAUSE: Duration = Duration::from_millis(2);

pub(crate) struct Client(Link);

/// What a client keeps of its socket when it drops.
pub(crate) struct Session {
    /// The server's answer to the CONNECT, which is the same again after a recovery.
    welcome: String,
    offset: Option<String>,
}

impl Client {
    /// Engine.IO connections, with no socket yet.
    pub(crate) fn open(port: u16, count: usize) -> Result<Vec<Self>> {
        let mut clients: Vec<Self> = Vec::new();
        while clients.len() < count {
            let first = clients.len();
            for _ in first..count.min(first + BATCH) {
                let mut link = Link::connect(port)?;
                link.send(http::upgrade(None).as_bytes())?;
                clients.push(Self(link));
            }
            for client in &mut clients[first..] {
                client.0.wait_for(|bytes| http::parse(bytes, 101))?;
                client.expect("0{")?;
            }
        }
        Ok(clients)
    }

    /// One client with a new socket.
    pub(crate) fn connect(port: u16) -> Result<(Self, Session)> {
        let mut client = Self::open(port, 1)?.remove(0);
        client.say("40")?;
        let session = client.await_session()?;
        Ok((client, session))
    }

    pub(crate) fn await_session(&mut self) -> Result<Session> {
        let welcome = self.expect("40{")?;
        let auth = self.expect(r#"42["auth""#)?;
        let offset = auth.rsplit('"').nth(1).filter(|it| it.contains('-'));
        let offset = offset.map(str::to_owned);
        Ok(Session { welcome, offset })
    }

    pub(crate) fn ask_to_recover(&mut self, session: &Session) -> Result<()> {
        let offset = session.offset.as_deref().context("no offset was sent")?;
        let ids = session.welcome.trim_end_matches('}');
        self.say(&format!(r#"{ids},"offset":"{offset}"}}"#))
    }

    /// Whether it recovered. It must then get `missed` events, numbered from 0.
    pub(crate) fn await_recovery(&mut self, session: &Session, missed: usize) -> Result<bool> {
        if self.expect("40{")? != session.welcome {
            return Ok(false);
        }
        for number in 0..missed {
            self.expect(&format!(r#"42["news",{number},"#))?;
        }
        self.expect(r#"42["auth""#).map(|_| true)
    }

    pub(crate) fn say(&mut self, packet: &str) -> Result<()> {
        self.0.send(&frame::masked(packet))
    }

    /// Sends all of these in one write.
    pub(crate) fn say_all(&mut self, packets: impl Iterator<Item = String>) -> Result<()> {
        let frames: Vec<_> = packets.flat_map(|it| frame::masked(&it)).collect();
        self.0.send(&frames)
    }

    /// Emits this list, and waits for the ack.
    pub(crate) fn call(&mut self, list: &str) -> Result<()> {
        self.say(&format!("421{list}"))?;
        self.expect("431").map(drop)
    }

    pub(crate) fn expect(&mut self, start: &str) -> Result<String> {
        let message = String::from_utf8(self.0.wait_for(frame::parse)?)?;
        ensure!(
            message.starts_with(start),
            "expected `{start}`, got {message:.80}"
        );
        Ok(message)
    }

    /// Does `work`, while this client has one event after another emitted back to it.
    pub(crate) fn watch<T>(&mut self, work: impl FnOnce() -> Result<T>) -> Result<(T, Seen)> {
        let is_done = AtomicBool::new(false);
        thread::scope(|scope| {
            let bystander = scope.spawn(|| self.ping_until(&is_done));
            let outcome = work();
            is_done.store(true, Ordering::Relaxed);
            let seen = bystander
                .join()
                .map_err(|_| anyhow!("the bystander panicked"));
            Ok((outcome?, seen??))
        })
    }

    fn ping_until(&mut self, is_done: &AtomicBool) -> Result<Seen> {
        let mut seen = Seen::default();
        loop {
            let start = Instant::now();
            self.say(r#"42["message",0]"#)?;
            let echo = self.expect(r#"42["message-back""#)?;
            seen.worst = seen.worst.max(start.elapsed());
            seen.without_offset += usize::from(lacks_offset(&echo));
            if is_done.load(Ordering::Relaxed) {
                return Ok(seen);
            }
            thread::sleep(PAUSE);
        }
    }
}

/// What a bystander saw.
#[derive(Default)]
pub(crate) struct Seen {
    pub(crate) worst: Duration,
    pub(crate) without_offset: usize,
}

pub(crate) fn lacks_offset(event: &str) -> bool {
    event.ends_with(r#","-"]"#)
}
