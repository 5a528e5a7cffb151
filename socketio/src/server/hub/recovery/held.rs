//! With a shared log: this node's own events, while they wait for their offsets.
//!
//! `hold` publishes an event and reserves its place in each receiver's packet order. When the bus
//! reads the event back from the log (`Input::Echo`), `handle_echo` sends it with its offset. An
//! event that is not published, or not echoed within `max_hold`, is sent with `NO_OFFSET`. Events
//! always leave from the front of the queue, so they keep the order in which they were emitted.

use std::collections::VecDeque;
use std::time::Duration;

use engineio::Time;
use socketio_adapter_memory::{Entry, Log, Mark, MemberId, Offset};

use super::history::History;
use super::outcome::RecoveryFailure;
use super::replay::Addressee;
use super::sending::{AddressedEvent, LogPosition};
use crate::server::cluster::{Body, Logged};
use crate::server::hub::outbox::Outbox;
use crate::server::hub::{Connections, Context};
use crate::server::socket::SocketKey;

/// Added to each event's size in `HeldEvents::bytes`, so that many small events also slow their
/// sender down: each costs memory here and work on the bus.
const EVENT_OVERHEAD: usize = 256;

/// How much of this node's own events waits for offsets from a shared log.
///
/// They all wait in one queue, so a driver should slow down whoever fills it: it notes `total`,
/// and has the sender wait until `released` has reached that. No event waits for longer than
/// [`Recovery::max_hold`](crate::server::Recovery::max_hold).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HeldEvents {
    /// Roughly the bytes of those that wait now.
    pub bytes: usize,
    /// How many events have ever been held.
    pub total: u64,
    /// How many of them have been sent since. They are released in the order they were held.
    pub released: u64,
}

#[derive(Debug)]
pub(super) struct HeldQueue {
    queue: VecDeque<HeldEvent>,
    /// The serials of the published events, indexed by room, so that a returning socket finds those
    /// that are for it without scanning `queue`.
    index: Log<u64>,
    /// How many in `queue` are not published. Usually zero, and `has_unpublished_for` then skips
    /// its scan.
    unpublished: usize,
    counts: HeldEvents,
    max_hold: Duration,
}

#[derive(Debug)]
struct HeldEvent {
    event: AddressedEvent,
    /// The serial of its message, which the bus gives back with the offset.
    serial: u64,
    /// `false` for a local broadcast, or if the bus was down or its queue full. The event then gets
    /// no offset, and waits only for the events before it.
    is_published: bool,
    deadline: Time,
}

/// The key of a held event in `index`. It sorts after every real offset, as the event will.
fn future_offset(serial: u64) -> Offset {
    Offset::new(u64::MAX, serial)
}

fn cost(event: &AddressedEvent) -> usize {
    event.emission.event.size() + EVENT_OVERHEAD
}

impl HeldQueue {
    pub(super) fn new(max_hold: Duration) -> Self {
        Self {
            queue: VecDeque::new(),
            index: Log::new(future_offset(0), usize::MAX),
            unpublished: 0,
            counts: HeldEvents::default(),
            max_hold,
        }
    }

    pub(super) fn counts(&self) -> HeldEvents {
        self.counts
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        Some(self.queue.front()?.deadline)
    }

    /// A mark for what this node's clients have been sent so far. Unlike `Store::mark`, it lies
    /// before the events that are still held.
    pub(super) fn delivered_mark(&self, history: &History, outbox: &Outbox) -> Mark {
        let mut mark = Mark::new(history.head());
        mark.author = outbox.node.as_ref().map(|node| match self.queue.front() {
            Some(first) => node.author(first.serial - 1),
            None => node.author(node.serial()),
        });
        mark
    }

    /// Whether an event that is in no log is held for this socket. No replay could contain it, so
    /// the socket's session must not be stored.
    pub(super) fn has_unpublished_for(&self, socket: SocketKey) -> bool {
        let is_receiver = |held: &HeldEvent| held.event.receivers.iter().any(|it| it.1 == socket);
        self.unpublished > 0 && (self.queue.iter()).any(|it| !it.is_published && is_receiver(it))
    }

    /// Publishes an event unless it `is_local`, and keeps its place among each receiver's packets.
    pub(super) fn hold<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        history: &mut History,
        mut event: AddressedEvent,
        is_local: bool,
    ) {
        let Some(node) = &mut cx.outbox.node else {
            return;
        };
        let (namespace, emission) = (&event.namespace, &event.emission);
        let is_published = match is_local {
            true => {
                node.skip_serial();
                false
            }
            false => node.publish(namespace, Body::Broadcast(emission.clone())) && node.is_up(),
        };
        let serial = node.serial();
        if is_published {
            let mut entry = Entry::new(future_offset(serial), emission.target.clone(), serial);
            (entry.author, entry.direct) = (Some(node.author(serial)), emission.direct);
            (self.index).push_in(namespace.as_str(), Duration::ZERO, entry, 0);
        } else if !is_local && event.may_be_for_others() {
            // A socket that is recovering now may miss this event. A local broadcast is no gap,
            // since it is not promised to absent clients.
            history.note_gap();
        }
        let members = cx.directory.members(namespace);
        for member in (event.receivers.iter()).filter_map(|&(place, _)| members?.get(place)) {
            cx.connections.with(&member.connection, |connection, _| {
                connection.hold(member.key, &emission.event);
            });
        }
        event.is_held = true;
        self.counts.total += 1;
        self.counts.bytes += cost(&event);
        self.unpublished += usize::from(!is_published);
        self.queue.push_back(HeldEvent {
            event,
            serial,
            is_published,
            deadline: cx.now + self.max_hold,
        });
        // An unpublished event with nothing before it goes out at once.
        self.release_unlogged(cx, history, |_| false);
    }

    /// The serials of the held events that are for a recovered socket which is about to be
    /// accepted. It is not among their receivers, which were chosen while it was away, and they are
    /// not in its replay, since they have no offsets yet.
    pub(super) fn serials_for(
        &self,
        addressee: &Addressee<'_>,
    ) -> Result<Vec<u64>, RecoveryFailure> {
        let entries = addressee.find(&self.index, self.index.start())?;
        Ok(entries.iter().map(|entry| entry.value).collect())
    }

    /// Adds a socket that has just been accepted to the receivers of an event from `serials_for`.
    pub(super) fn add_receiver<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        receiver: (MemberId, SocketKey),
        serial: u64,
    ) {
        if let Ok(at) = self.queue.binary_search_by_key(&serial, |it| it.serial) {
            let event = &mut self.queue[at].event;
            event.receivers.push(receiver);
            cx.with_connection(receiver.1, |connection, _| {
                connection.hold(receiver.1, &event.emission.event);
            });
        }
    }

    /// Takes the offset that the log gave to this node's message `serial`, and sends that event. If
    /// the message is no held event, or was released as late, the log's head still advances.
    pub(super) fn handle_echo<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        history: &mut History,
        offset: Offset,
        serial: u64,
    ) {
        // The bus keeps a node's messages in order, so earlier ones without an echo were lost.
        self.release_unlogged(cx, history, |held| held.serial < serial);
        if let Some(HeldEvent { event, .. }) = self.pop_if(|held| held.serial == serial) {
            let previous = history.head();
            // `Store::emit` has checked that the codec accepts it.
            let _ = event.send(cx, &LogPosition::At { offset, previous });
            let author = cx.outbox.node.as_ref().map(|node| node.author(serial));
            let entry = Logged::entry_of_emission(offset, author, event.emission);
            history.push_shared(cx.now, &event.namespace, entry);
            // Unpublished events may have been waiting only for this one.
            self.release_unlogged(cx, history, |_| false);
        }
        history.advance(offset);
    }

    pub(super) fn handle_timeout<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        history: &mut History,
    ) {
        let now = cx.now;
        self.release_unlogged(cx, history, |held| held.deadline <= now);
    }

    pub(super) fn release_all<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        history: &mut History,
    ) {
        self.release_unlogged(cx, history, |_| true);
    }

    /// Releases, from the front of the queue, the events that were not published or that are late.
    /// They go out with no offset, so delivery never depends on the bus.
    fn release_unlogged<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        history: &mut History,
        is_late: impl Fn(&HeldEvent) -> bool,
    ) {
        while let Some(held) = self.pop_if(|held| !held.is_published || is_late(held)) {
            let position = LogPosition::Unlogged(self.delivered_mark(history, cx.outbox));
            let _ = held.event.send(cx, &position);
            // For an unpublished event, `hold` has noted the gap already.
            if held.is_published && held.event.may_be_for_others() {
                history.note_gap();
            }
        }
    }

    fn pop_if(&mut self, is_due: impl Fn(&HeldEvent) -> bool) -> Option<HeldEvent> {
        let held = self.queue.pop_front_if(|held| is_due(held))?;
        self.index.drop_through(future_offset(held.serial));
        self.counts.released += 1;
        self.counts.bytes -= cost(&held.event);
        self.unpublished -= usize::from(!held.is_published);
        if self.queue.is_empty() {
            // Give back the memory of a burst.
            self.queue.shrink_to(1024);
        }
        Some(held)
    }
}
