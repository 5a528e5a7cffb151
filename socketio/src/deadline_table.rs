//! A map from numeric ids to values that expire, such as awaited acks and open requests.

use std::collections::{BTreeMap, BTreeSet};

use engineio::Time;

#[derive(Debug)]
pub(crate) struct DeadlineTable<T> {
    entries: BTreeMap<u64, (Time, T)>,
    deadlines: BTreeSet<(Time, u64)>,
}

impl<T> Default for DeadlineTable<T> {
    fn default() -> Self {
        Self {
            entries: BTreeMap::new(),
            deadlines: BTreeSet::new(),
        }
    }
}

impl<T> DeadlineTable<T> {
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    /// `id` must not be in the table, or its old deadline would stay behind.
    pub(crate) fn insert(&mut self, id: u64, deadline: Time, value: T) {
        self.deadlines.insert((deadline, id));
        self.entries.insert(id, (deadline, value));
    }

    pub(crate) fn get(&self, id: u64) -> Option<&T> {
        Some(&self.entries.get(&id)?.1)
    }

    pub(crate) fn get_mut(&mut self, id: u64) -> Option<&mut T> {
        Some(&mut self.entries.get_mut(&id)?.1)
    }

    pub(crate) fn remove(&mut self, id: u64) -> Option<T> {
        let (deadline, value) = self.entries.remove(&id)?;
        self.deadlines.remove(&(deadline, id));
        if self.entries.is_empty() {
            // An emptied `BTreeMap` keeps its root node allocated. Free it, since every connection
            // has such tables.
            *self = Self::default();
        }
        Some(value)
    }

    /// Removes the entries that `is_over` is true for, in the order of their ids.
    #[cfg(feature = "server")]
    pub(crate) fn remove_where(&mut self, is_over: impl Fn(&T) -> bool) -> Vec<(u64, T)> {
        let over = self.entries.iter().filter(|(_, (_, value))| is_over(value));
        let ids: Vec<u64> = over.map(|(&id, _)| id).collect();
        ids.into_iter()
            .filter_map(|id| Some((id, self.remove(id)?)))
            .collect()
    }

    pub(crate) fn first_expired(&self, now: Time) -> Option<u64> {
        let &(deadline, id) = self.deadlines.first()?;
        (deadline <= now).then_some(id)
    }

    pub(crate) fn pop_expired(&mut self, now: Time) -> Option<(u64, T)> {
        let id = self.first_expired(now)?;
        Some((id, self.remove(id)?))
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.deadlines.first().map(|&(deadline, _)| deadline)
    }
}
