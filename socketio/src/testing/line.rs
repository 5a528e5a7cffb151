//! The simulated lines between clients and servers: writes in transit, with delays, stalls and
//! cuts.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use engineio::{Input, Random, Time, Transport};

use super::node::{ChannelEnd, ClientId, NetworkChannel};

/// A way for a client's open channels to break. What is on its way on them is lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cut {
    /// Both sides are told at once.
    Reset,
    /// Only the client is told, as when a phone changes networks.
    SeenByClient,
    /// Only the server is told.
    SeenByServer,
    /// Neither is told, so only a heartbeat finds out.
    Silent,
    /// Framed links are reset and requests are spared, which fails an upgrade.
    Links,
    /// Framed links go dead, with neither side told, and requests are spared.
    SilentLinks,
}

#[derive(Debug)]
pub(super) enum NetworkWrite {
    Request(Box<http::Request<Bytes>>),
    Link(Transport, Box<http::Request<()>>),
    ToServer(Input),
    Response(Box<http::Response<Bytes>>),
    ToClient(Input),
}

/// The extra delay of each noop response after the first at one instant. During an upgrade the
/// server answers every poll at once with a noop, so on a line without delay the client would poll
/// forever and the clock would never move.
const NOOP_PACE: Duration = Duration::from_millis(50);

/// The time of arrival, and a serial number that keeps writes of one instant in order.
type Arrival = (Time, u64);

/// One client's way to the servers.
#[derive(Debug, Default)]
pub(super) struct ClientLine {
    pub(super) delay: Duration,
    pub(super) jitter: Duration,
    last_noop: Option<Time>,
    /// `Some` while the line is stalled, with the writes that would have arrived.
    held: Option<Vec<(Arrival, (NetworkChannel, NetworkWrite))>>,
}

#[derive(Debug)]
pub(super) struct ClientLines {
    lines: Vec<ClientLine>,
    moving: BTreeMap<Arrival, (NetworkChannel, NetworkWrite)>,
    serial: u64,
    random: Random,
}

impl ClientLines {
    pub(super) fn new(random: Random) -> Self {
        Self {
            lines: Vec::new(),
            moving: BTreeMap::new(),
            serial: 0,
            random,
        }
    }

    pub(super) fn add(&mut self) {
        self.lines.push(ClientLine::default());
    }

    pub(super) fn line(&mut self, client: ClientId) -> &mut ClientLine {
        &mut self.lines[client.0]
    }

    pub(super) fn write(&mut self, now: Time, from: &mut ChannelEnd, write: NetworkWrite) {
        if from.severed {
            return;
        }
        let line = &mut self.lines[from.channel.client.0];
        let is_noop =
            // A polling body with only a noop, in Engine.IO revisions 4 and 3.
            matches!(&write, NetworkWrite::Response(it) if matches!(&it.body()[..], b"6" | b"1:6"));
        let is_paced = is_noop && line.last_noop.replace(now) == Some(now);
        let (delay, jitter) = (line.delay + NOOP_PACE * is_paced.into(), line.jitter);
        let [share] = self.random.bytes();
        let arrival = now + delay + jitter / 255 * share.into();
        // Jitter must not reorder the writes of one channel.
        from.last_arrival = from.last_arrival.max(arrival);
        self.serial += 1;
        let slot = (from.last_arrival, self.serial);
        self.moving.insert(slot, (from.channel, write));
    }

    pub(super) fn next_arrival(&self) -> Option<Time> {
        Some(self.moving.first_key_value()?.0.0)
    }

    /// Takes the next write off the network. `None` if a stall holds it back.
    pub(super) fn arrive(&mut self) -> Option<(NetworkChannel, NetworkWrite)> {
        let (slot, (channel, write)) = self.moving.pop_first()?;
        let Some(held) = &mut self.line(channel.client).held else {
            return Some((channel, write));
        };
        held.push((slot, (channel, write)));
        None
    }

    pub(super) fn set_stalled(&mut self, client: ClientId, stalled: bool) {
        let held = &mut self.lines[client.0].held;
        if stalled {
            held.get_or_insert_default();
        } else {
            // Their old slots put them ahead of all that was written since.
            self.moving.extend(held.take().unwrap_or_default());
        }
    }

    pub(super) fn lose(&mut self, client: ClientId, is_cut: impl Fn(&NetworkChannel) -> bool) {
        self.moving.retain(|_, (channel, _)| !is_cut(channel));
        if let Some(held) = &mut self.line(client).held {
            held.retain(|(_, (channel, _))| !is_cut(channel));
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        let mut held = self.lines.iter().filter_map(|line| line.held.as_ref());
        self.moving.is_empty() && held.all(Vec::is_empty)
    }
}
