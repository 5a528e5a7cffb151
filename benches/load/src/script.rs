//! The messages of a workload and the exact replies to them, all made before the clock starts.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::frame;

/// How many different messages a script cycles through: one for each bit of a `u64`.
pub const SLOTS: usize = 64;
/// From here, ids have three digits, or two bytes of MessagePack, so a script's messages all have
/// one size.
pub const FIRST_ID: usize = 128;

/// Joins the room that `tick` goes to.
pub const JOIN: &str = r#"421["join","bench"]"#;
/// What every server emits on connection.
pub const AUTH: &str = r#"42["auth",{}]"#;

/// The handshake of a server that keeps no sessions.
pub const OPEN: &str = r#"0{"sid":"floorfloorfloorfloor","upgrades":[],"pingInterval":25000,"pingTimeout":20000,"maxPayload":1000000}"#;
/// Its answer to a CONNECT.
pub const CONNECTED: &str = r#"40{"sid":"floorfloorfloorfloor"}"#;

/// The argument of `echo` and `tick`, as every server decodes it.
#[derive(Debug, Serialize, Deserialize)]
pub struct Note {
    id: u64,
    user: String,
    text: String,
}

/// An item in the argument of `records`. Its fields are in the order in which maps sort them.
#[derive(Debug, Serialize, Deserialize)]
pub struct Record {
    active: bool,
    id: u64,
    name: String,
    x: f64,
    y: f64,
}

impl Record {
    /// Sixty records, which take about 4.6 kB as JSON.
    pub fn list() -> Vec<Self> {
        // No number is whole, which JavaScript would write as an integer.
        let degrees = |n: u64| (n % 900_000 * 100 + 37) as f64 / 1e6;
        let record = |n: u64| Self {
            active: !n.is_multiple_of(3),
            id: 100_000 + n * 37,
            name: format!("sensor-{n:03}"),
            x: degrees(n * 104_729),
            y: -degrees(n * 611_953),
        };
        (1..=60).map(record).collect()
    }
}

/// An event of the testbed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Event {
    /// Acked with its note.
    Echo,
    /// Emitted to the room `bench`.
    Tick,
}

/// A ring of [`SLOTS`] messages.
#[derive(Debug)]
pub struct Script {
    /// What the client sends.
    pub requests: Vec<Vec<u8>>,
    /// What the server must send for each.
    pub replies: Vec<Vec<u8>>,
    /// Whether they are MessagePack.
    pub is_binary: bool,
    id_offset: usize,
}

impl Script {
    /// Each note has `text_bytes` of text.
    pub fn new(event: Event, text_bytes: usize) -> Self {
        Self::with_text(event, &text(text_bytes))
    }

    /// Each note has this text.
    pub fn with_text(event: Event, text: &str) -> Self {
        Self::text(|id| {
            let note = note_with_text(id, text);
            match event {
                Event::Echo => acked("echo", id, &note),
                Event::Tick => [(); 2].map(|()| format!(r#"42["tick",{note}]"#)),
            }
        })
    }

    /// Each `event` is acked with its argument, which is this JSON.
    pub fn acked(event: &str, json: &str) -> Self {
        Self::text(|id| acked(event, id, json))
    }

    fn text(exchange: impl Fn(usize) -> [String; 2]) -> Self {
        let before_id = exchange(FIRST_ID)[1].find(&FIRST_ID.to_string());
        let exchanges = (FIRST_ID..FIRST_ID + SLOTS).map(exchange);
        let (requests, replies) = exchanges.map(|[a, b]| (a.into(), b.into())).unzip();
        Self {
            id_offset: before_id.unwrap_or_default(),
            is_binary: false,
            requests,
            replies,
        }
    }

    /// Requests and their replies in MessagePack, which differ only in their ids.
    pub fn binary((requests, replies): (Vec<Vec<u8>>, Vec<Vec<u8>>)) -> Self {
        let common = replies[0].iter().zip(&replies[1]);
        Self {
            id_offset: common.take_while(|(a, b)| a == b).count(),
            is_binary: true,
            requests,
            replies,
        }
    }

    /// Checks every byte of `reply`, and that its slot is among the bits of `awaited`, from which
    /// it is then removed. Any order will do, since socketioxide keeps none.
    pub fn check(&self, reply: &[u8], awaited: &mut u64) -> Result<usize> {
        let mut rest = reply.iter().skip(self.id_offset).map(|&it| usize::from(it));
        let id = match self.is_binary {
            true => rest.next().unwrap_or_default(),
            false => rest.take(3).fold(0, |id, digit| id * 10 + (digit & 0xf)),
        };
        let slot = id.wrapping_sub(FIRST_ID);
        let is_right = self.replies.get(slot).is_some_and(|it| it == reply);
        ensure!(is_right, "wrong reply {}", frame::excerpt(reply));
        ensure!(*awaited & 1 << slot != 0, "reply {id} was not awaited");
        *awaited &= !(1 << slot);
        Ok(slot)
    }
}

fn acked(event: &str, id: usize, json: &str) -> [String; 2] {
    [
        format!(r#"42{id}["{event}",{json}]"#),
        format!("43{id}[{json}]"),
    ]
}

/// The argument of `echo` and `tick`, as JSON.
pub fn note(id: usize, text_bytes: usize) -> String {
    note_with_text(id, &text(text_bytes))
}

fn note_with_text(id: usize, text: &str) -> String {
    format!(r#"{{"id":{id},"user":"user-{id}","text":"{text}"}}"#)
}

/// Like [`text`], but as hard to compress as a list of records: its numbers do not repeat.
pub fn records(bytes: usize) -> String {
    let record = |n: usize| {
        format!(
            "item {n} costs {}, {} in stock; ",
            n * 7919 % 10_007,
            n * n % 997
        )
    };
    let records = (0..).flat_map(|n| record(n).into_bytes());
    records.map(char::from).take(bytes).collect()
}

/// ASCII prose, with nothing that JSON escapes.
pub fn text(bytes: usize) -> String {
    let sentence = "Pack my box with five dozen liquor jugs, then send it on. ";
    sentence.chars().cycle().take(bytes).collect()
}

/// A script's frames, laid end to end twice over, so that any run of them is one slice.
#[derive(Debug)]
pub struct Ring {
    bytes: Vec<u8>,
    frame_bytes: usize,
}

impl Ring {
    /// Frames each of `messages` with `encode`.
    pub fn new(messages: &[Vec<u8>], encode: fn(&[u8]) -> Vec<u8>) -> Self {
        let once: Vec<u8> = messages.iter().flat_map(|text| encode(text)).collect();
        Self {
            frame_bytes: once.len() / SLOTS,
            bytes: once.repeat(2),
        }
    }

    /// The size of one frame.
    pub fn frame_bytes(&self) -> usize {
        self.frame_bytes
    }

    /// `count` frames, at most [`SLOTS`], from the one with the sequence number `first`.
    pub fn run(&self, first: usize, count: usize) -> &[u8] {
        &self.bytes[first % SLOTS * self.frame_bytes..][..count * self.frame_bytes]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_counts_once_and_only_if_every_byte_is_right() {
        let packed = (FIRST_ID..FIRST_ID + SLOTS).map(|id| (Vec::new(), vec![0xcc, id as u8, 1]));
        let [echo, tick] = [Event::Echo, Event::Tick].map(|event| Script::new(event, 64));
        for script in [echo, tick, Script::binary(packed.unzip())] {
            let reply = &script.replies[7];
            let mut awaited = u64::MAX;
            for index in 0..reply.len() {
                let mut damaged = reply.to_vec();
                damaged[index] ^= 0x41;
                assert!(script.check(&damaged, &mut awaited).is_err());
                assert!(script.check(&reply[..index], &mut awaited).is_err());
            }
            assert_eq!(script.check(reply, &mut awaited).unwrap(), 7);
            assert!(script.check(reply, &mut awaited).is_err());
        }
    }
}
