use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use crate::offset::Offset;
use crate::target::Target;

/// What an entry, and each room that it names, cost beside their bytes.
const ENTRY_OVERHEAD: usize = 256;
const ROOM_OVERHEAD: usize = 48;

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
    /// Whether the target's room stands for the one member of that name.
    pub direct: bool,
    /// The value.
    pub value: V,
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
        }
    }
}

/// The latest entries, bounded in bytes. It knows what it has dropped, so it never gives a part
/// of a history as the whole.
#[derive(Debug)]
pub struct Log<V> {
    entries: VecDeque<Kept<V>>,
    bytes: usize,
    max_bytes: usize,
    /// Everything after this is still here.
    trimmed: Offset,
    head: Offset,
}

#[derive(Debug)]
struct Kept<V> {
    entry: Entry<V>,
    added: Duration,
    cost: usize,
}

impl<V> Log<V> {
    /// An empty log, whose entries will come after `start`.
    pub fn new(start: Offset, max_bytes: usize) -> Self {
        Self {
            entries: VecDeque::new(),
            bytes: 0,
            max_bytes,
            trimmed: start,
            head: start,
        }
    }

    /// How far the log has come.
    pub fn head(&self) -> Offset {
        self.head
    }

    /// Adds an entry that lies beyond the head, and whose value has `size` bytes.
    pub fn push(&mut self, now: Duration, entry: Entry<V>, size: usize) {
        let rooms = entry.target.rooms().iter().chain(entry.target.excepted());
        let rooms = rooms.map(|room| room.as_str().len() + ROOM_OVERHEAD);
        let cost = size + ENTRY_OVERHEAD + rooms.sum::<usize>();
        self.head = entry.offset;
        self.bytes += cost;
        self.entries.push_back(Kept {
            entry,
            added: now,
            cost,
        });
        while self.bytes > self.max_bytes {
            self.drop_oldest();
        }
    }

    /// Moves the head over a stretch that has no entries.
    pub fn advance(&mut self, head: Offset) {
        self.head = self.head.max(head);
    }

    /// Moves the head over a stretch whose entries are not kept. Earlier ones are then of no use.
    pub fn restart(&mut self, head: Offset) {
        *self = Self::new(head, self.max_bytes);
    }

    /// Drops the entries that were added at `time` or before.
    pub fn expire(&mut self, time: Duration) {
        while self.oldest().is_some_and(|added| added <= time) {
            self.drop_oldest();
        }
        if self.entries.len() < self.entries.capacity() / 4 {
            self.entries.shrink_to_fit();
        }
    }

    /// When the oldest entry was added, if there is one.
    pub fn oldest(&self) -> Option<Duration> {
        Some(self.entries.front()?.added)
    }

    /// All entries after `offset`, or `None` if some have been dropped.
    pub fn after(&self, offset: Offset) -> Option<impl Iterator<Item = &Entry<V>>> {
        let first = self
            .entries
            .partition_point(|kept| kept.entry.offset <= offset);
        (self.trimmed <= offset).then(|| self.entries.range(first..).map(|kept| &kept.entry))
    }

    fn drop_oldest(&mut self) {
        if let Some(kept) = self.entries.pop_front() {
            self.bytes -= kept.cost;
            self.trimmed = kept.entry.offset;
        }
    }
}
