use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::log::Entry;
use crate::log_index::Interest;
use crate::offset::Offset;
use crate::room::Room;

const MAX_CHANGES: usize = 128;
const MAX_SILENCES: usize = 8;
/// A shorter pause between two entries is not worth remembering.
const SILENCE: Duration = Duration::from_secs(1);

/// A moment on one node, which every entry of the log is either before or after.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mark {
    /// How far the node had read.
    pub offset: Offset,
    /// How far it had written, if it shares the log: its own entries take effect when it writes
    /// them, which is before it reads them.
    pub author: Option<(Arc<str>, u64)>,
}

impl Mark {
    /// The moment at which a node that shares no log had read up to `offset`.
    pub fn new(offset: Offset) -> Self {
        let author = None;
        Self { offset, author }
    }

    pub(crate) fn is_after<V>(&self, entry: &Entry<V>) -> bool {
        match (&self.author, &entry.author) {
            (Some((node, written)), Some((author, serial))) if node == author => serial <= written,
            _ => entry.offset <= self.offset,
        }
    }
}

/// What it takes to tell exactly which entries of a log one member has missed.
///
/// The member's client names only the last offset that it saw. That may be older than the log, if
/// nothing was sent to it for long, and the member may have changed rooms since.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Journal {
    /// Entries before this are not the member's to get.
    start: Mark,
    /// What a client says that has seen nothing since the start.
    blank: Blank,
    /// The first and the last offset sent since the start.
    sent: Option<(Offset, Offset)>,
    /// After the first offset, or the start, nothing was for the member up to the second.
    silences: VecDeque<(Option<Offset>, Offset)>,
    /// When it joined (`true`) or left a room.
    changes: VecDeque<(Mark, Room, bool)>,
    /// The last change that was forgotten. The rooms before it are unknown.
    forgotten: Option<Mark>,
    #[serde(skip)]
    last_sent_at: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Blank {
    Absent,
    /// Clients keep their offset from one session to the next.
    Stale(Offset),
    /// They also take any event's last string for one.
    Junk,
    /// Such a client has missed something that no log has.
    Lost,
}

impl Blank {
    fn of(claim: Option<&str>) -> Self {
        claim.map_or(Self::Absent, |text| {
            text.parse().map_or(Self::Junk, Self::Stale)
        })
    }
}

impl Journal {
    /// For a member that starts now, and whose client came with the offset `claim`.
    pub fn new(start: Mark, claim: Option<&str>) -> Self {
        Self {
            start,
            blank: Blank::of(claim),
            sent: None,
            silences: VecDeque::new(),
            changes: VecDeque::new(),
            forgotten: None,
            last_sent_at: Duration::ZERO,
        }
    }

    /// For a member of which all that is known is that its client saw `offset`.
    pub fn from_offset(offset: Offset) -> Self {
        Self {
            blank: Blank::Lost,
            sent: Some((offset, offset)),
            ..Self::new(Mark::new(offset), None)
        }
    }

    /// Notes that the entry at `offset` was sent, and that none since the last one sent was for
    /// the member, up to `previous`.
    pub fn note_sent(&mut self, now: Duration, previous: Offset, offset: Offset) {
        let last = self.sent.map(|(_, last)| last);
        if last >= Some(offset) {
            return;
        }
        if last.is_none() || now >= self.last_sent_at + SILENCE {
            self.note_silence(previous);
        }
        self.sent = Some((self.sent.map_or(offset, |(first, _)| first), offset));
        self.last_sent_at = now;
    }

    /// Notes that these entries were sent after a reconnection, some perhaps for the second time.
    pub fn note_replayed(&mut self, now: Duration, offsets: impl Iterator<Item = Offset>) {
        for offset in offsets {
            let (first, last) = self.sent.unwrap_or((offset, offset));
            self.sent = Some((first, last.max(offset)));
            self.last_sent_at = now;
        }
    }

    /// Notes that no entry since the last one sent was for the member, up to `offset`.
    pub fn note_silence(&mut self, offset: Offset) {
        let last = self.sent.map(|(_, last)| last);
        self.silences.pop_back_if(|(from, _)| *from == last);
        if self.silences.len() >= MAX_SILENCES {
            self.silences.pop_front();
        }
        self.silences.push_back((last, offset));
    }

    /// Notes that the member joined or left a room.
    pub fn note_room(&mut self, at: Mark, room: Room, joined: bool) {
        if at == self.start && self.changes.is_empty() {
            return;
        }
        if self.changes.len() >= MAX_CHANGES {
            self.forgotten = self.changes.pop_front().map(|(at, ..)| at);
        }
        self.changes.push_back((at, room, joined));
    }

    /// Notes that something for the member is not in the log. Only a client that has seen a later
    /// entry can resume.
    pub fn note_loss(&mut self, at: Mark) {
        self.start = at;
        self.blank = Blank::Lost;
        self.sent = None;
        self.silences.clear();
    }

    /// Whether any client could resume.
    pub fn is_resumable(&self) -> bool {
        self.sent.is_some() || self.blank != Blank::Lost
    }

    /// The offset after which a client that names `claim` may have missed entries, or `None` if
    /// that cannot be told.
    pub fn resume_point(&self, claim: Option<&str>) -> Option<Offset> {
        let seen = match (Blank::of(claim), self.sent) {
            (Blank::Stale(seen), Some((first, last))) if (first..=last).contains(&seen) => {
                Some(seen)
            }
            (_, None) if self.blank != Blank::Lost => None,
            (claim, _) if claim == self.blank && claim != Blank::Junk => None,
            _ => return None,
        };
        let silence = self.silences.iter().find(|(from, _)| *from == seen);
        let point = silence.map(|&(_, to)| to).or(seen);
        Some(point.unwrap_or(self.start.offset))
    }

    /// How far the log had come when the last entry was sent or the last silence was noted.
    pub fn known_until(&self) -> Offset {
        let silence = self.silences.back().map(|&(_, to)| to);
        let sent = self.sent.map(|(_, last)| last);
        silence.max(sent).unwrap_or(self.start.offset)
    }

    /// Whether the member has joined or left a room since an entry took effect.
    pub fn has_changed_since<V>(&self, entry: &Entry<V>) -> bool {
        (self.changes.back()).is_some_and(|(at, ..)| at.is_after(entry))
    }

    /// What to [`find`](crate::Log::find) in a log for the member `name`, which is now in `rooms`.
    pub fn interest(&self, name: &str, rooms: &[Room]) -> Interest {
        let changed = self.changes.iter().map(|(_, room, _)| room);
        let rooms = rooms.iter().chain(changed).cloned().chain([name.into()]);
        Interest {
            rooms: rooms.collect(),
            forgotten: self.forgotten.clone(),
        }
    }

    /// Those of `entries` that were for the member `name`, which is now in `rooms`. `None` if it
    /// has changed rooms too often to tell.
    pub fn select<'a, V>(
        &self,
        name: &str,
        rooms: &[Room],
        entries: impl Iterator<Item = &'a Entry<V>>,
    ) -> Option<Vec<&'a Entry<V>>> {
        let entries: Vec<_> = entries.filter(|it| !self.start.is_after(it)).collect();
        // The member may have very many rooms, so those that the entries name are sorted instead.
        let named = (entries.iter()).flat_map(|it| [it.target.rooms(), it.target.excepted()]);
        let mut is_in_now: BTreeMap<_, _> = named.flatten().map(|room| (room, false)).collect();
        for room in rooms {
            if let Some(is_in) = is_in_now.get_mut(room) {
                *is_in = true;
            }
        }
        let mut changes = BTreeMap::<_, Vec<_>>::new();
        for (at, room, joined) in &self.changes {
            changes.entry(room).or_default().push((at, *joined));
        }
        let mut selected = Vec::new();
        for entry in entries {
            let (to, except) = (entry.target.rooms(), entry.target.excepted());
            let was_in = |room: &Room| {
                let mut later = changes.get(room).into_iter().flatten();
                let next = later.find(|(at, _)| at.is_after(entry));
                next.map_or_else(|| is_in_now[room], |(_, joined)| !joined)
            };
            let is_unknown = self.forgotten.as_ref().is_some_and(|at| at.is_after(entry));
            let is_selected = match entry.direct {
                true => to.iter().any(|room| *room == name),
                false if is_unknown && to.len() + except.len() > 0 => return None,
                false => (to.is_empty() || to.iter().any(was_in)) && !except.iter().any(was_in),
            };
            selected.extend(is_selected.then_some(entry));
        }
        Some(selected)
    }

    /// Roughly the bytes that it takes.
    pub fn size(&self) -> usize {
        let change = |(_, room, _): &(_, Room, _)| size_of::<Mark>() + room.as_str().len();
        size_of::<Self>() + self.changes.iter().map(change).sum::<usize>()
    }
}
