//! The messages that matter to a returning client, as entries of a log.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use socketio_adapter_memory::{Entry, Interest, Log, Offset, Room, Target};
use socketio_parser::{Event, Namespace};

use super::message::{Body, Emission, Message};

/// What an entry costs in a [`LogCache`]'s indices, beside its message.
const INDEX_OVERHEAD: usize = 128;
/// A [`LogCache`] is split into about this many parts, and drops a whole one when it is full.
const PARTS: usize = 16;

/// The node that wrote an entry, and the serial of its message.
pub(in crate::server) type Author = Option<(Arc<str>, u64)>;

/// The content of a log entry: an event to replay, or a revocation that prevents a recovery.
#[derive(Clone, Debug)]
pub(in crate::server) enum Logged {
    Event {
        event: Event,
        compress: bool,
    },
    /// The sockets were taken out of these rooms.
    Leave(Vec<Room>),
    Disconnect,
}

impl Logged {
    pub(in crate::server) fn entry(
        self,
        offset: Offset,
        author: Author,
        target: Target,
    ) -> Entry<Self> {
        let mut entry = Entry::new(offset, target, self);
        entry.author = author;
        entry
    }

    pub(in crate::server) fn entry_of_emission(
        offset: Offset,
        author: Author,
        emission: Emission,
    ) -> Entry<Self> {
        let (event, compress) = (emission.event, emission.compress);
        let mut entry = Self::Event { event, compress }.entry(offset, author, emission.target);
        entry.direct = emission.direct;
        entry
    }

    fn entry_of_message(offset: Offset, message: Message) -> Option<Entry<Self>> {
        let author = message.serial.map(|serial| (message.node.0, serial));
        Some(match message.body {
            Body::Broadcast(emission) if !emission.volatile => {
                Self::entry_of_emission(offset, author, emission)
            }
            Body::Leave(target, rooms) => Self::Leave(rooms).entry(offset, author, target),
            Body::Disconnect { target, .. } => Self::Disconnect.entry(offset, author, target),
            _ => return None,
        })
    }

    pub(in crate::server) fn size(&self) -> usize {
        let room_size = |room: &Room| size_of::<Room>() + room.as_str().len();
        match self {
            Self::Event { event, .. } => event.size(),
            Self::Leave(rooms) => rooms.iter().map(room_size).sum(),
            Self::Disconnect => 0,
        }
    }
}

/// A stretch of the shared log.
#[derive(Clone, Debug)]
pub struct Backlog {
    pub(in crate::server) entries: Vec<(Namespace, Entry<Logged>)>,
    pub(in crate::server) end: Offset,
}

impl Backlog {
    /// The entries that were asked for, in order, and how far the log was read to find them.
    pub fn new(entries: Vec<(Offset, Message)>, end: Offset) -> Self {
        let entries = entries.into_iter().filter_map(|(offset, message)| {
            let namespace = message.namespace.clone();
            Some((namespace, Logged::entry_of_message(offset, message)?))
        });
        let entries = entries.collect();
        Self { entries, end }
    }
}

/// A copy of the shared log's latest stretch, from which a bus answers many
/// [`Command::ReadLog`](super::Command::ReadLog)s with one read. Each then costs only what its
/// client missed.
#[derive(Debug)]
pub struct LogCache {
    /// Adjoining stretches with their bytes, the oldest first. A [`Log`] grows only at its end, so
    /// older entries need one of their own.
    parts: VecDeque<(Log<Logged>, usize)>,
    /// The start, then the offset of every entry that was pushed, even if its message was not kept.
    offsets: VecDeque<Offset>,
    bytes: usize,
    max_bytes: usize,
    /// Whether entries have been dropped to keep within `max_bytes`.
    is_full: bool,
}

impl LogCache {
    /// An empty cache for the entries after `start`. When it exceeds `max_bytes`, it drops the
    /// oldest.
    pub fn new(start: Offset, max_bytes: usize) -> Self {
        Self {
            parts: VecDeque::new(),
            offsets: [start].into(),
            bytes: 0,
            max_bytes,
            is_full: false,
        }
    }

    /// Empties the cache, which then takes the entries after `start`.
    pub fn restart(&mut self, start: Offset) {
        *self = Self::new(start, self.max_bytes);
    }

    /// The offset after which it has every entry.
    pub fn start(&self) -> Offset {
        self.offsets.front().copied().unwrap_or_default()
    }

    /// How far the shared log has been read.
    pub fn end(&self) -> Offset {
        self.offsets.back().copied().unwrap_or_default()
    }

    /// Whether this is the [`start`](Self::start) or the offset of a later entry. Any other offset
    /// in that range was never in this log.
    pub fn contains(&self, offset: Offset) -> bool {
        self.offsets.binary_search(&offset).is_ok()
    }

    /// Takes the shared log's next entry, and keeps it if a returning client could need it.
    pub fn push(&mut self, offset: Offset, message: Option<Message>) {
        let (end, part_bytes) = (self.end(), self.max_bytes / PARTS);
        if (self.parts.back()).is_none_or(|&(_, bytes)| bytes > part_bytes) {
            self.parts.push_back((Log::new(end, usize::MAX), 0));
        }
        let Some((log, bytes)) = self.parts.back_mut() else {
            return;
        };
        let mut cost = size_of::<Offset>();
        if let Some(message) = message
            && let (namespace, size) = (message.namespace.clone(), message.size())
            && let Some(entry) = Logged::entry_of_message(offset, message)
        {
            cost += size + INDEX_OVERHEAD * (1 + entry.target.rooms().len());
            let value_size = entry.value.size();
            log.push_in(namespace.as_str(), Duration::ZERO, entry, value_size);
        }
        log.advance(offset);
        self.offsets.push_back(offset);
        *bytes += cost;
        self.bytes += cost;
        self.drop_excess();
    }

    /// Starts to extend the cache backwards. Returns an empty cache: [`push`](Self::push) the
    /// entries between `start` and this cache's start into it, then [`prepend`](Self::prepend) it.
    /// Returns `None` if this cache has had to drop entries, and so has no room.
    pub fn earlier(&self, start: Offset) -> Option<Self> {
        (!self.is_full).then(|| Self::new(start, self.max_bytes - self.bytes))
    }

    /// Puts the entries of `earlier` before this cache's. Does nothing unless `earlier` ends where
    /// this cache starts.
    pub fn prepend(&mut self, earlier: Self) {
        if earlier.end() != self.start() {
            return;
        }
        // Its last offset is this cache's start, which is here already.
        for offset in earlier.offsets.into_iter().rev().skip(1) {
            self.offsets.push_front(offset);
        }
        for part in earlier.parts.into_iter().rev() {
            self.parts.push_front(part);
        }
        self.bytes += earlier.bytes;
        self.is_full |= earlier.is_full;
        self.drop_excess();
    }

    /// The answer to a [`Command::ReadLog`](super::Command::ReadLog). Call it only after reading
    /// the shared log to its end since that command came. Returns `None` if `after` lies before the
    /// [`start`](Self::start).
    pub fn backlog(
        &self,
        namespace: &Namespace,
        after: Offset,
        interest: &Interest,
    ) -> Option<Backlog> {
        if after < self.start() {
            return None;
        }
        let first = self.parts.partition_point(|(log, _)| log.head() <= after);
        let mut entries = Vec::new();
        for (log, _) in self.parts.range(first..) {
            let found = log.find(namespace.as_str(), after.max(log.start()), interest)?;
            entries.extend(
                found
                    .into_iter()
                    .map(|it| (namespace.clone(), it.narrowed(interest))),
            );
        }
        let end = self.end();
        Some(Backlog { entries, end })
    }

    fn drop_excess(&mut self) {
        while self.bytes > self.max_bytes
            && let Some((log, bytes)) = self.parts.pop_front()
        {
            // The dropped part's last offset stays, as the new start.
            let dropped = self.offsets.partition_point(|&offset| offset < log.head());
            self.offsets.drain(..dropped);
            self.bytes -= bytes;
            self.is_full = true;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::ops::RangeInclusive;

    use socketio_adapter_memory::Journal;

    use super::*;
    use crate::Flags;

    fn at(number: u64) -> Offset {
        Offset::new(number, 0)
    }

    /// Even entries are for the room `a`. Of those, every second takes its sockets out of it.
    fn fill(cache: &mut LogCache, numbers: RangeInclusive<u64>) {
        for number in numbers {
            let target = Target::default().to(["a", "b"][number as usize % 2]);
            let event = Event::new("news", &number).unwrap();
            let body = match number % 4 {
                0 => Body::Leave(target, vec!["a".into()]),
                _ => Body::Broadcast(Emission::new(target, event, Flags::default())),
            };
            let message = Message::new("node".into(), Namespace::ROOT, body);
            cache.push(at(number), Some(message));
        }
    }

    fn missed_in_a(cache: &LogCache, after: u64) -> Option<Vec<Offset>> {
        let interest = Journal::from_offset(at(after)).interest("id", &["a".into()]);
        let entries = cache
            .backlog(&Namespace::ROOT, at(after), &interest)?
            .entries;
        let in_a = entries
            .iter()
            .filter(|(_, it)| it.target.rooms()[0].as_str() == "a");
        Some(in_a.map(|(_, entry)| entry.offset).collect())
    }

    fn even(numbers: RangeInclusive<u64>) -> Option<Vec<Offset>> {
        Some(numbers.filter(|it| it % 2 == 0).map(at).collect())
    }

    #[test]
    fn earlier_stretches_join_without_a_gap() {
        let mut cache = LogCache::new(at(100), usize::MAX);
        assert_eq!(missed_in_a(&cache, 99), None);
        for (start, end) in [(50, 100), (10, 50), (1, 9)] {
            let mut earlier = cache.earlier(at(start)).unwrap();
            fill(&mut earlier, start + 1..=end);
            cache.prepend(earlier);
        }
        fill(&mut cache, 101..=120);
        for after in 10..=120 {
            assert!(cache.contains(at(after)) && !cache.contains(at(after).next()));
            assert_eq!(missed_in_a(&cache, after), even(after + 1..=120));
        }
        assert_eq!(missed_in_a(&cache, 9), None, "the last one left a gap");
    }

    #[test]
    fn a_full_cache_drops_the_oldest_and_answers_for_the_rest() {
        const MAX_BYTES: usize = 100_000;
        let mut grown = LogCache::new(at(0), MAX_BYTES);
        fill(&mut grown, 1..=1000);
        let mut extended = LogCache::new(at(900), MAX_BYTES);
        fill(&mut extended, 901..=1000);
        let mut earlier = extended.earlier(at(0)).unwrap();
        fill(&mut earlier, 1..=900);
        extended.prepend(earlier);

        for cache in [grown, extended] {
            assert!(cache.bytes <= MAX_BYTES && cache.earlier(at(0)).is_none());
            let start = (0..).find(|&it| cache.contains(at(it))).unwrap();
            assert!((1..850).contains(&start), "{start}");
            assert_eq!(missed_in_a(&cache, start), even(start + 1..=1000));
            assert_eq!(missed_in_a(&cache, start - 1), None);
        }
    }
}
