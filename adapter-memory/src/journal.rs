//! Which log entries one member missed while its client was away.
//!
//! A returning client says only which offset it saw last. Two more things are needed to replay
//! exactly what it missed:
//!
//! - Where to resume. A member that is seldom sent anything has an old offset, which the log may
//!   have dropped. `silences` records stretches of the log that held nothing for the member, so
//!   `resume_point` can skip them.
//! - Which entries were for the member. That depends on its rooms at the time of each entry, which
//!   `select` works out from its present rooms and the joins and leaves in `changes`.
//!
//! Both lists are bounded. If what has been dropped from them is needed, the answer is `None`, and
//! never a replay with a gap.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::log::Entry;
use crate::log_index::Interest;
use crate::offset::Offset;
use crate::room::Room;

/// How many joins and leaves a journal keeps.
const MAX_CHANGES: usize = 128;
/// How many silences a journal keeps. Without its silence, a client resumes from its own offset.
const MAX_SILENCES: usize = 8;
/// The shortest pause between two entries that `note_sent` records as a silence. Shorter ones gain
/// little, and a burst of them would push the useful ones out.
const SILENCE: Duration = Duration::from_secs(1);

/// A moment on one node, such as that of a join. Every entry of the log took effect on that node
/// either before it or after it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mark {
    /// The last offset that the node had read from the log.
    pub offset: Offset,
    /// If nodes share the log: this node's id, and how many entries it had written. A node delivers
    /// its own entries when it writes them, before it reads them back, so `offset` cannot place
    /// those.
    pub author: Option<(Arc<str>, u64)>,
}

impl Mark {
    /// The moment at which a node that shares no log had read up to `offset`.
    pub fn new(offset: Offset) -> Self {
        let author = None;
        Self { offset, author }
    }

    /// Whether `entry` had already taken effect on this mark's node at this moment.
    pub(crate) fn is_after<V>(&self, entry: &Entry<V>) -> bool {
        match (&self.author, &entry.author) {
            (Some((node, written)), Some((author, serial))) if node == author => serial <= written,
            _ => entry.offset <= self.offset,
        }
    }
}

/// The record from which to tell exactly which entries of a log one member has missed.
///
/// The member's client names only the last offset that it saw. That may be older than the log, if
/// nothing was sent to it for long, and the member may have changed rooms since.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Journal {
    /// When the member connected, or the last `note_loss`. Earlier entries are never replayed.
    start: Mark,
    /// The offset that the client had at `start`. If it names the same when it returns, it has
    /// received no entry since.
    blank: Blank,
    /// The first and the last offset sent since the start.
    sent: Option<(Offset, Offset)>,
    /// Pairs `(from, to)`: after the entry sent at `from`, or after `start` if that is `None`, no
    /// entry up to and including `to` was for the member.
    silences: VecDeque<(Option<Offset>, Offset)>,
    /// When it joined (`true`) or left a room.
    changes: VecDeque<(Mark, Room, bool)>,
    /// The time of the last change that was dropped from `changes`. The member's rooms before it
    /// are unknown.
    forgotten: Option<Mark>,
    /// When the last entry was sent, to measure the pause against `SILENCE`.
    #[serde(skip)]
    last_sent_at: Duration,
}

/// What a client names as its offset before it has received any entry of this session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Blank {
    /// No offset at all.
    Absent,
    /// An offset from an earlier session: clients keep it from one session to the next.
    Stale(Offset),
    /// Text that is no offset: clients take the last argument of any event for one if it is a
    /// string.
    Junk,
    /// Such a client cannot resume, because it has missed an event that is not in the log.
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

    /// For a member with no stored journal, of which only its client's last `offset` is known.
    pub fn from_offset(offset: Offset) -> Self {
        Self {
            blank: Blank::Lost,
            sent: Some((offset, offset)),
            ..Self::new(Mark::new(offset), None)
        }
    }

    /// Notes that the entry at `offset` was sent to the member. `previous` is the log's head before
    /// that entry: nothing between the last entry sent and `previous` was for the member.
    pub fn note_sent(&mut self, now: Duration, previous: Offset, offset: Offset) {
        let last = self.sent.map(|(_, last)| last);
        // `sent` only moves forward, and a replay may already have covered this entry.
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
        // If nothing was sent since the last silence, this one extends it.
        self.silences.pop_back_if(|(from, _)| *from == last);
        if self.silences.len() >= MAX_SILENCES {
            self.silences.pop_front();
        }
        self.silences.push_back((last, offset));
    }

    /// Notes that the member joined or left a room.
    pub fn note_room(&mut self, at: Mark, room: Room, joined: bool) {
        // No entry lies between the start and this change, so no replay needs the rooms before it.
        // This keeps the rooms that a member joins on connecting out of `changes`.
        if at == self.start && self.changes.is_empty() {
            return;
        }
        if self.changes.len() >= MAX_CHANGES {
            self.forgotten = self.changes.pop_front().map(|(at, ..)| at);
        }
        self.changes.push_back((at, room, joined));
    }

    /// Notes that the member was sent an event that is not in the log, and so cannot be replayed.
    /// From now on, only a client that has seen a later entry can resume.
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

    /// The offset from which to replay for a client that names `claim` as its last offset, or
    /// `None` if there is no telling what it has received.
    pub fn resume_point(&self, claim: Option<&str>) -> Option<Offset> {
        let seen = match (Blank::of(claim), self.sent) {
            // An offset within what this session has sent.
            (Blank::Stale(seen), Some((first, last))) if (first..=last).contains(&seen) => {
                Some(seen)
            }
            // Nothing has been sent, so whatever the client names, it resumes from the start.
            (_, None) if self.blank != Blank::Lost => None,
            // The client names what it came with, so it has received nothing. Junk proves nothing,
            // since it may have overwritten a real offset.
            (claim, _) if claim == self.blank && claim != Blank::Junk => None,
            _ => return None,
        };
        let silence = self.silences.iter().find(|(from, _)| *from == seen);
        let point = silence.map(|&(_, to)| to).or(seen);
        Some(point.unwrap_or(self.start.offset))
    }

    /// The latest offset that the journal accounts for, as an entry sent or as the end of a
    /// silence.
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
        let known = rooms
            .iter()
            .chain(self.changes.iter().map(|(_, room, _)| room));
        let entries = entries.filter(|it| !self.start.is_after(it));
        let entries = Vec::from_iter(entries.map(|it| (it, it.target_among(known.clone()))));
        // A member may be in very many rooms, so the map is built from the rooms that the entries
        // name, and the member's rooms are walked once.
        let named = (entries.iter()).flat_map(|(_, target)| [target.rooms(), target.excepted()]);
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
        for &(entry, ref target) in &entries {
            let (to, except) = (target.rooms(), target.excepted());
            // The first change after the entry tells: a join means that the member was not in the
            // room, and a leave that it was. With no later change, it was as it is now.
            let was_in = |room: &Room| {
                let mut later = changes.get(room).into_iter().flatten();
                let next = later.find(|(at, _)| at.is_after(entry));
                next.map_or_else(|| is_in_now[room], |(_, joined)| !joined)
            };
            let is_unknown = self.forgotten.as_ref().is_some_and(|at| at.is_after(entry));
            let is_selected = match entry.direct {
                true => to.iter().any(|room| *room == name),
                // The entry's receivers depend on rooms, and the member's at that time are
                // forgotten.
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
