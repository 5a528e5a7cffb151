//! Any responses, frames, commands and time for an Engine.IO client: messages come only between an
//! `Opened` and its one `Closed`, and a close lets go of every channel by its deadline.

use std::mem;

use engineio::client::{Client, ClientEvent, Config};
use engineio::{CloseReason, Parcel, Random, Time};

use crate::script::client::{Subject, configure, forward_to_client, play};
use crate::script::{Step, parse};

/// Runs the target once.
pub fn run(data: &[u8]) {
    let (options, steps) = parse(data);
    let mut client = Client::new(configure(Config::default(), options), Random::new([0; 32]));
    client.connect(Time::ZERO);
    let is_open = false;
    play(Application { client, is_open }, steps);
}

struct Application {
    client: Client,
    is_open: bool,
}

impl Subject for Application {
    forward_to_client!();

    fn event(&mut self, _: Time) -> Option<()> {
        let is_in_place = match self.client.poll_event()? {
            ClientEvent::Opened(_) => !mem::replace(&mut self.is_open, true),
            ClientEvent::Closed(_) => mem::replace(&mut self.is_open, false),
            ClientEvent::ConnectFailed(_) => !self.is_open,
            _ => self.is_open,
        };
        assert!(is_in_place);
        Some(())
    }

    fn command(&mut self, now: Time, step: Step<'_>) {
        match step.verb {
            b'N' => self.client.connect(now),
            b'E' => drop(self.client.send(now, step.text())),
            b'B' => drop(self.client.send(now, step.bytes())),
            b'V' => drop(
                self.client
                    .send(now, Parcel::from(step.text()).volatile(true)),
            ),
            b'C' => self.client.close(now),
            b'X' => self.client.abort(CloseReason::ForcedClose),
            b'p' => self.client.set_paused(step.is_odd()),
            _ => {}
        }
    }

    fn check_empty(&self) {
        assert!(!self.is_open && self.client.is_idle());
    }
}
