//! Any responses, frames, commands and time for an Engine.IO client: messages come only between an
//! `Opened` and its one `Closed`, and a close lets go of every channel by its deadline.

use std::mem;

use engineio::client::{Client, Config, Event, Transmit};
use engineio::{ChannelId, CloseReason, Input, Parcel, Random, Time};
use http::{HeaderMap, StatusCode};

use crate::script::client::{Subject, configure, play};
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
    fn response(&mut self, now: Time, channel: ChannelId, status: StatusCode, headers: &HeaderMap) {
        self.client.handle_response(now, channel, status, headers);
    }

    fn input(&mut self, now: Time, channel: ChannelId, input: Input) {
        self.client.handle_input(now, channel, input);
    }

    fn timeout(&mut self, now: Time) {
        self.client.handle_timeout(now);
    }

    fn transmit(&mut self) -> Option<Transmit> {
        self.client.poll_transmit()
    }

    fn deadline(&self) -> Option<Time> {
        self.client.poll_timeout()
    }

    fn event(&mut self, _: Time) -> Option<()> {
        let is_in_place = match self.client.poll_event()? {
            Event::Opened(_) => !mem::replace(&mut self.is_open, true),
            Event::Closed(_) => mem::replace(&mut self.is_open, false),
            Event::ConnectFailed(_) => !self.is_open,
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

    fn close(&mut self, now: Time) {
        self.client.close(now);
    }

    fn check_empty(&self) {
        assert!(!self.is_open && self.client.is_idle());
    }
}
