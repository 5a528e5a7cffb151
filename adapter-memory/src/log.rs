//! The recent events, kept so that they can be replayed to a client that reconnects.
//!
//! Entries are added at the back and dropped from the front. Each has a running number, under which
//! the `TopicIndex` of its topic lists it, so that dropping an entry renumbers nothing.

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use crate::log_index::{Interest, Key, TopicIndex};
use crate::offset::Offset;
use crate::room::Room;
use crate::target::Target;

/// The bytes charged for each entry, and for each room that it names, on top of their contents, so
/// that tiny entries count toward `max_bytes` too.
const ENTRY_OVERHEAD: usize = 256;
const ROOM_OVERHEAD: usize = 48;
/// A target with more rooms than this is sorted when it is logged. Each returning member can then
/// look up its own rooms, instead of reading those of all the others.
const MANY_ROOMS: usize = 16;

/// One logged value, and whom it was for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Entry<V> {
    /// Its place in the log.
    pub offset: Offset,
    /// In a log that nodes share: the node that wrote it, and that node's count of what it writes.
    pub author: Option<(Arc<str>, u64)>,
    /// Whom it was for.
    pub target: Target,
    /// Whether the target's room is a member's own name, and means that member alone, whichever
    /// rooms it is in.
    pub direct: bool,
    /// The value.
    pub value: V,
    is_sorted: bool,
}

impl<V> Entry<V> {
    /// An entry that has no author, and is not direct.
    pub fn new(offset: Offset, target: Target, value: V) -> Self {
        Self {
            offset,
            author: None,
            target,
            direct: false,
            value,
            is_sorted: false,
        }
    }

    /// A copy for the member that has this `interest`. Of a large target it keeps only what
    /// concerns that member.
    pub fn narrowed(&self, interest: &Interest) -> Self
    where
        V: Clone,
    {
        Self {
            offset: self.offset,
            author: self.author.clone(),
            target: self.target_among(interest.rooms.iter()).into_owned(),
            direct: self.direct,
            value: self.value.clone(),
            is_sorted: false,
        }
    }

    /// The target, cut down to the `known` rooms if that is less work than to read it all.
    pub(crate) fn target_among<'a>(
        &self,
        known: impl Iterator<Item = &'a Room> + Clone,
    ) -> Cow<'_, Target> {
        match self.is_sorted && known.size_hint().0 < self.target.room_count() {
            true => Cow::Owned(self.target.among(known)),
            false => Cow::Borrowed(&self.target),
        }
    }
}

/// The latest entries, bounded in bytes. It remembers how far it has dropped entries, so a request
/// for a range that is no longer complete gets `None`, and never a part of it.
#[derive(Debug)]
pub struct Log<V> {
    entries: VecDeque<Kept<V>>,
    /// How many entries have been dropped. An entry's number is this plus its index in `entries`.
    dropped: u64,
    topics: BTreeMap<Arc<str>, TopicIndex>,
    bytes: usize,
    max_bytes: usize,
    /// The offset of the last entry dropped, or the log's start. Every later entry is still here.
    trimmed: Offset,
    head: Offset,
}

#[derive(Debug)]
struct Kept<V> {
    entry: Entry<V>,
    topic: Arc<str>,
    added: Duration,
    cost: usize,
}

impl<V> Log<V> {
    /// An empty log, whose entries will come after `start`.
    pub fn new(start: Offset, max_bytes: usize) -> Self {
        Self {
            entries: VecDeque::new(),
            dropped: 0,
            topics: BTreeMap::new(),
            bytes: 0,
            max_bytes,
            trimmed: start,
            head: start,
        }
    }

    /// The latest offset that the log has reached.
    pub fn head(&self) -> Offset {
        self.head
    }

    /// The offset after which it has every entry.
    pub fn start(&self) -> Offset {
        self.trimmed
    }

    /// Adds an entry that lies beyond the head, and whose value has `size` bytes.
    pub fn push(&mut self, now: Duration, entry: Entry<V>, size: usize) {
        self.push_in("", now, entry, size);
    }

    /// Like [`push`](Self::push), in a topic such as a namespace. Each topic has its own rooms.
    pub fn push_in(&mut self, topic: &str, now: Duration, mut entry: Entry<V>, size: usize) {
        entry.is_sorted = entry.target.room_count() > MANY_ROOMS;
        if entry.is_sorted {
            entry.target.sort();
        }
        let rooms = entry.target.rooms().iter().chain(entry.target.excepted());
        let rooms = rooms.map(|room| room.as_str().len() + ROOM_OVERHEAD);
        let cost = size + ENTRY_OVERHEAD + rooms.sum::<usize>();
        self.head = entry.offset;
        self.bytes += cost;
        // All entries of a topic share one copy of its name.
        let known = self.topics.get_key_value(topic);
        let topic = known.map_or_else(|| topic.into(), |(name, _)| name.clone());
        let number = self.dropped + self.entries.len() as u64;
        (self.topics.entry(topic.clone()).or_default()).add(number, &entry);
        self.entries.push_back(Kept {
            entry,
            topic,
            added: now,
            cost,
        });
        while self.bytes > self.max_bytes {
            self.drop_oldest();
        }
    }

    /// Moves the head forward to `head`, when there are no entries up to there.
    pub fn advance(&mut self, head: Offset) {
        self.head = self.head.max(head);
    }

    /// Empties the log and starts again at `head`, when entries up to there were missed. The
    /// earlier ones are of no use then, since a replay from them would have a gap.
    pub fn restart(&mut self, head: Offset) {
        *self = Self::new(head, self.max_bytes);
    }

    /// Drops the entries that were added at `time` or before.
    pub fn expire(&mut self, time: Duration) {
        while self.oldest().is_some_and(|added| added <= time) {
            self.drop_oldest();
        }
        self.shrink();
    }

    /// Drops the entries up to `offset`, and the one at it.
    pub fn drop_through(&mut self, offset: Offset) {
        while (self.entries.front()).is_some_and(|kept| kept.entry.offset <= offset) {
            self.drop_oldest();
        }
        self.shrink();
    }

    /// When the oldest entry was added, if there is one.
    pub fn oldest(&self) -> Option<Duration> {
        Some(self.entries.front()?.added)
    }

    /// All entries after `offset`, or `None` if some have been dropped.
    pub fn after(&self, offset: Offset) -> Option<impl Iterator<Item = &Entry<V>>> {
        let later = self.entries.range(self.first_after(offset)?..);
        Some(later.map(|kept| &kept.entry))
    }

    /// The entries of a topic after `offset` that [`Journal::select`](crate::Journal::select) needs
    /// to see, in order, or `None` if some have been dropped.
    ///
    /// It takes time for those that it gives and for the member's rooms, not for the rest.
    pub fn find(&self, topic: &str, offset: Offset, interest: &Interest) -> Option<Vec<&Entry<V>>> {
        let first = self.first_after(offset)?;
        let Some(index) = self.topics.get(topic) else {
            return Some(Vec::new());
        };
        let later = self.entries.range(first..);
        if later.len() <= interest.rooms.len() {
            // It is less work to give them all than to look up each room.
            let in_topic = later.filter(|kept| *kept.topic == *topic);
            return Some(in_topic.map(|kept| &kept.entry).collect());
        }
        let entry = |number: u64| &self.entries[(number - self.dropped) as usize].entry;
        let under = |key| index.from(self.dropped + first as u64, &key);
        let keys = interest.rooms.iter().cloned().map(Key::Room);
        let mut numbers: Vec<_> = keys.chain([Key::Everyone]).flat_map(under).collect();
        // The member's rooms before `mark` are unknown, so any earlier entry that depends on rooms
        // may have been for it. `Journal::select` must see those, so that it refuses the replay.
        if let Some(mark) = &interest.forgotten {
            let by_anyone = under(Key::ByRooms(None));
            numbers.extend(by_anyone.take_while(|&number| entry(number).offset <= mark.offset));
            // The mark's own node may have written entries before it that have later offsets.
            if let Some((node, _)) = &mark.author {
                let by_its_node = under(Key::ByRooms(Some(node.clone())));
                numbers.extend(by_its_node.take_while(|&number| mark.is_after(entry(number))));
            }
        }
        // An entry that names several of the member's rooms was found once for each.
        numbers.sort_unstable();
        numbers.dedup();
        Some(numbers.into_iter().map(entry).collect())
    }

    /// The index in `entries` of the first entry after `offset`, or `None` if entries after
    /// `offset` have been dropped.
    fn first_after(&self, offset: Offset) -> Option<usize> {
        let is_seen = |kept: &Kept<V>| kept.entry.offset <= offset;
        (self.trimmed <= offset).then(|| self.entries.partition_point(is_seen))
    }

    fn shrink(&mut self) {
        if self.entries.len() < self.entries.capacity() / 4 {
            self.entries.shrink_to_fit();
        }
    }

    fn drop_oldest(&mut self) {
        let Some(kept) = self.entries.pop_front() else {
            return;
        };
        if let Some(index) = self.topics.get_mut(&kept.topic) {
            index.remove_oldest(self.dropped, &kept.entry);
            if index.is_empty() {
                self.topics.remove(&kept.topic);
            }
        }
        self.dropped += 1;
        self.bytes -= kept.cost;
        self.trimmed = kept.entry.offset;
    }
}
