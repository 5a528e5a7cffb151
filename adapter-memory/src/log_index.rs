//! Finding the entries of a log that may be for one member, without reading those for others.

use std::collections::btree_map::Entry as MapEntry;
use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::sync::Arc;

use crate::journal::Mark;
use crate::log::Entry;
use crate::room::Room;

/// What [`Log::find`](crate::Log::find) must look for on one member's behalf. It comes from
/// [`Journal::interest`](crate::Journal::interest).
#[derive(Clone)]
pub struct Interest {
    /// Every room that the member is known to have been in, and its own name.
    pub(crate) rooms: Vec<Room>,
    /// The member's rooms before this mark are unknown: see `Journal::forgotten`.
    pub(crate) forgotten: Option<Mark>,
}

impl fmt::Debug for Interest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Interest").finish_non_exhaustive()
    }
}

/// What entries are listed under. One entry is usually under several keys.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Key {
    /// The entries with no room in `to`, which go to every member that is not excepted.
    Everyone,
    /// The entries with this room in `to`.
    Room(Room),
    /// The entries that are not direct and name any room, in `to` or in `except`. `None` lists all
    /// of them, and `Some` those that one node wrote.
    ByRooms(Option<Arc<str>>),
}

/// The entries of one topic under each key, by their numbers in the log, oldest first.
#[derive(Debug, Default)]
pub(crate) struct TopicIndex(BTreeMap<Key, VecDeque<u64>>);

impl TopicIndex {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn add<V>(&mut self, number: u64, entry: &Entry<V>) {
        for key in keys(entry) {
            let numbers = self.0.entry(key).or_default();
            // A target may name the same room twice.
            if numbers.back() != Some(&number) {
                numbers.push_back(number);
            }
        }
    }

    /// Removes the log's oldest entry, which is therefore first in each of its lists.
    pub(crate) fn remove_oldest<V>(&mut self, number: u64, entry: &Entry<V>) {
        for key in keys(entry) {
            if let MapEntry::Occupied(mut list) = self.0.entry(key) {
                let numbers = list.get_mut();
                numbers.pop_front_if(|first| *first == number);
                if numbers.is_empty() {
                    list.remove();
                } else if numbers.len() < numbers.capacity() / 4 {
                    numbers.shrink_to_fit();
                }
            }
        }
    }

    /// The numbers under `key`, from `first` on.
    pub(crate) fn from(&self, first: u64, key: &Key) -> impl Iterator<Item = u64> + use<'_> {
        let numbers = self.0.get(key).into_iter();
        numbers.flat_map(move |it| it.range(it.partition_point(|&n| n < first)..).copied())
    }
}

/// The keys that `entry` is listed under.
fn keys<V>(entry: &Entry<V>) -> impl Iterator<Item = Key> {
    let (to, except) = (entry.target.rooms(), entry.target.excepted());
    let goes_by_rooms = !entry.direct && to.len() + except.len() > 0;
    let author = entry.author.as_ref().filter(|_| goes_by_rooms);
    (to.iter().cloned().map(Key::Room))
        .chain(to.is_empty().then_some(Key::Everyone))
        .chain(goes_by_rooms.then_some(Key::ByRooms(None)))
        .chain(author.map(|(node, _)| Key::ByRooms(Some(node.clone()))))
}
