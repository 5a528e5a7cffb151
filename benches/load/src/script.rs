//! The messages of a workload and the exact replies to them, all made before the clock starts.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::frame;

/// How many different messages a script cycles through: one for each bit of a `u64`.
pub const SLOTS: usize = 64;
/// Ids all have three digits, so that a script's messages all have one size.
const FIRST_ID: usize = 100;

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
    pub requests: Vec<String>,
    /// What the server must send for each.
    pub replies: Vec<String>,
    id_offset: usize,
}

impl Script {
    /// Each note has `text_bytes` of text.
    pub fn new(event: Event, text_bytes: usize) -> Self {
        Self::with_text(event, &text(text_bytes))
    }

    /// Each note has this text.
    pub fn with_text(event: Event, text: &str) -> Self {
        let exchange = |id| {
            let note = note_with_text(id, text);
            match event {
                Event::Echo => (
                    format!(r#"42{id}["echo",{note}]"#),
                    format!("43{id}[{note}]"),
                ),
                Event::Tick => (
                    format!(r#"42["tick",{note}]"#),
                    format!(r#"42["tick",{note}]"#),
                ),
            }
        };
        let (requests, replies): (_, Vec<_>) = (FIRST_ID..FIRST_ID + SLOTS).map(exchange).unzip();
        let before_id = replies[0].split(&FIRST_ID.to_string()).next();
        Self {
            id_offset: before_id.unwrap_or_default().len(),
            requests,
            replies,
        }
    }

    /// Checks every byte of `reply`, and that its slot is among the bits of `awaited`, from which
    /// it is then removed. Any order will do, since socketioxide keeps none.
    pub fn check(&self, reply: &[u8], awaited: &mut u64) -> Result<usize> {
        let digits = reply.iter().skip(self.id_offset).take(3);
        let id = digits.fold(0, |id, digit| id * 10 + usize::from(digit & 0xf));
        let slot = id.wrapping_sub(FIRST_ID);
        let is_right = self
            .replies
            .get(slot)
            .is_some_and(|it| it.as_bytes() == reply);
        ensure!(is_right, "wrong reply {}", frame::excerpt(reply));
        ensure!(*awaited & 1 << slot != 0, "reply {id} was not awaited");
        *awaited &= !(1 << slot);
        Ok(slot)
    }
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
    pub fn new(messages: &[String], encode: fn(&str) -> Vec<u8>) -> Self {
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
        for event in [Event::Echo, Event::Tick] {
            let script = Script::new(event, 64);
            let reply = script.replies[7].as_bytes();
            let mut awaited = u64::MAX;
            for index in 0..reply.len() {
                let mut damaged = reply.to_vec();
                damaged[index] ^= 1;
                assert!(script.check(&damaged, &mut awaited).is_err());
                assert!(script.check(&reply[..index], &mut awaited).is_err());
            }
            assert_eq!(script.check(reply, &mut awaited).unwrap(), 7);
            assert!(script.check(reply, &mut awaited).is_err());
        }
    }
}
