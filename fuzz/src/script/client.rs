//! Plays a script against a client of either layer, as its driver and its server.
//!
//! A channel must be new when it is opened, and a link must be closed exactly once. Once the client
//! is told to close, it must let go of every channel by its deadline.

use std::collections::BTreeSet;
use std::time::Duration;

use engineio::client::{Config, Transmit};
use engineio::{ChannelId, Input, Revision, Time, Transport};
use http::{HeaderMap, StatusCode};

use super::{Options, Step, pass_deadlines};

/// A client, with an application that checks its events.
pub(crate) trait Subject {
    fn response(&mut self, now: Time, channel: ChannelId, status: StatusCode, headers: &HeaderMap);
    fn input(&mut self, now: Time, channel: ChannelId, input: Input);
    fn timeout(&mut self, now: Time);
    fn transmit(&mut self) -> Option<Transmit>;
    fn deadline(&self) -> Option<Time>;
    /// Handles an event, if there is one.
    fn event(&mut self, now: Time) -> Option<()>;
    /// Takes a step that is no input.
    fn command(&mut self, now: Time, step: Step<'_>);
    fn close(&mut self, now: Time);
    /// Fails if anything is left.
    fn check_empty(&self);
}

/// The driver's half of [`Subject`], for the field `client`: both layers have the same methods.
macro_rules! forward_to_client {
    () => {
        fn response(
            &mut self,
            now: Time,
            id: engineio::ChannelId,
            status: http::StatusCode,
            headers: &http::HeaderMap,
        ) {
            self.client.handle_response(now, id, status, headers);
        }
        fn input(&mut self, now: Time, id: engineio::ChannelId, input: engineio::Input) {
            self.client.handle_input(now, id, input);
        }
        fn timeout(&mut self, now: Time) {
            self.client.handle_timeout(now);
        }
        fn transmit(&mut self) -> Option<engineio::client::Transmit> {
            self.client.poll_transmit()
        }
        fn deadline(&self) -> Option<Time> {
            self.client.poll_timeout()
        }
        fn close(&mut self, now: Time) {
            self.client.close(now);
        }
    };
}
pub(crate) use forward_to_client;

pub(crate) fn configure(config: Config, options: Options<'_>) -> Config {
    let mut transports = vec![Transport::POLLING, Transport::WEBSOCKET, Transport::STREAM];
    transports.rotate_left(usize::from(options.has(b'w')) + usize::from(options.has(b's')));
    let config = config
        .transports(transports)
        .revision(if options.has(b'3') {
            Revision::V3
        } else {
            Revision::V4
        })
        .try_all_transports(options.has(b'a'))
        .remember_upgrade(options.has(b'a'))
        .force_base64(options.has(b'b'))
        .max_payload(options.limit(150, 10_000))
        .max_send_queue(options.limit(300, 100_000))
        .max_receive_queue(options.limit(300, 100_000))
        .max_packets_per_body(options.limit(2, 16));
    match options.has(b'o') {
        true => config.request_timeout(Duration::from_secs(5)),
        false => config,
    }
}

struct Driver<S> {
    client: S,
    now: Time,
    channels: Vec<ChannelId>,
    /// The requests that are neither answered nor cancelled, and the links that are not closed.
    requests: BTreeSet<ChannelId>,
    links: BTreeSet<ChannelId>,
    /// For the next response.
    headers: HeaderMap,
    takes_events: bool,
    takes_transmits: bool,
}

pub(crate) fn play<'a>(client: impl Subject, steps: impl Iterator<Item = Step<'a>>) {
    let mut driver = Driver {
        client,
        now: Time::ZERO,
        channels: Vec::new(),
        requests: BTreeSet::new(),
        links: BTreeSet::new(),
        headers: HeaderMap::new(),
        takes_events: true,
        takes_transmits: true,
    };
    for step in steps {
        driver.drain();
        driver.take(step);
    }
    (driver.takes_events, driver.takes_transmits) = (true, true);
    driver.client.close(driver.now);
    // A disconnect may be held back, and then the close has its own deadline.
    for _ in 0..4 {
        driver.drain();
        driver.wait(Duration::from_secs(60));
    }
    assert!(
        driver.requests.is_empty() && driver.links.is_empty(),
        "a channel is left open"
    );
    driver.client.check_empty();
}

impl<S: Subject> Driver<S> {
    fn take(&mut self, step: Step<'_>) -> Option<()> {
        match step.verb {
            b'r' => self.respond(StatusCode::from_bytes(step.data).ok()?, step)?,
            b'R' => {
                self.respond(StatusCode::OK, step);
                self.input(Step { verb: b'b', ..step });
                self.input(Step { verb: b'e', ..step });
            }
            b'h' => step.add_header(&mut self.headers)?,
            b'T' => self.wait(step.duration()),
            b'J' => self.now += step.duration(),
            b'D' => self.takes_events ^= true,
            b'd' => self.takes_transmits ^= true,
            _ if step.input().is_some() => self.input(step)?,
            _ => self.client.command(self.now, step),
        }
        Some(())
    }

    fn respond(&mut self, status: StatusCode, step: Step<'_>) -> Option<()> {
        let (channel, headers) = (
            step.pick(&self.channels)?,
            std::mem::take(&mut self.headers),
        );
        self.client.response(self.now, channel, status, &headers);
        Some(())
    }

    fn input(&mut self, step: Step<'_>) -> Option<()> {
        let (channel, input) = (step.pick(&self.channels)?, step.input()?);
        if matches!(input, Input::BodyEnd | Input::Closed | Input::Failed(_)) {
            self.requests.remove(&channel);
        }
        self.client.input(self.now, channel, input);
        Some(())
    }

    fn wait(&mut self, duration: Duration) {
        self.now += duration;
        pass_deadlines(self.now, || {
            self.client.timeout(self.now);
            self.drain();
            self.client.deadline()
        });
    }

    fn drain(&mut self) {
        loop {
            while self.takes_transmits
                && let Some(transmit) = self.client.transmit()
            {
                self.write(&transmit);
            }
            if !(self.takes_events && self.client.event(self.now).is_some()) {
                return;
            }
        }
    }

    fn write(&mut self, transmit: &Transmit) {
        let channel = transmit.channel();
        let is_in_place = match transmit {
            Transmit::Request { .. } => self.open(channel) && self.requests.insert(channel),
            Transmit::Open { .. } => self.open(channel) && self.links.insert(channel),
            Transmit::Cancel { .. } => {
                self.requests.remove(&channel) || !self.links.contains(&channel)
            }
            Transmit::Frame { .. } => self.links.contains(&channel),
            Transmit::Close { .. } => self.links.remove(&channel),
        };
        assert!(is_in_place, "{transmit:?} is out of place");
    }

    /// Returns whether the channel is new.
    fn open(&mut self, channel: ChannelId) -> bool {
        let is_new = !self.channels.contains(&channel);
        self.channels.push(channel);
        is_new
    }
}
