//! A map from numeric ids to values that expire, such as awaited acks and open requests.

use std::collections::{BTreeMap, BTreeSet};

use engineio::Time;

/// An empty table takes one word, since most connections have two that are empty most of the time.
#[derive(Debug)]
pub(crate) struct DeadlineTable<T>(Option<Box<Trees<T>>>);

#[derive(Debug)]
struct Trees<T> {
    entries: BTreeMap<u64, (Time, T)>,
    deadlines: BTreeSet<(Time, u64)>,
}

impl<T> Default for DeadlineTable<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> DeadlineTable<T> {
    pub(crate) fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |trees| trees.entries.len())
    }

    pub(crate) fn insert(&mut self, id: u64, deadline: Time, value: T) {
        let trees = self.0.get_or_insert_with(|| {
            Box::new(Trees {
                entries: BTreeMap::new(),
                deadlines: BTreeSet::new(),
            })
        });
        trees.deadlines.insert((deadline, id));
        trees.entries.insert(id, (deadline, value));
    }

    pub(crate) fn get(&self, id: u64) -> Option<&T> {
        Some(&self.0.as_ref()?.entries.get(&id)?.1)
    }

    pub(crate) fn get_mut(&mut self, id: u64) -> Option<&mut T> {
        Some(&mut self.0.as_mut()?.entries.get_mut(&id)?.1)
    }

    pub(crate) fn remove(&mut self, id: u64) -> Option<T> {
        let trees = self.0.as_mut()?;
        let (deadline, value) = trees.entries.remove(&id)?;
        trees.deadlines.remove(&(deadline, id));
        self.0.take_if(|trees| trees.entries.is_empty());
        Some(value)
    }

    /// Removes the entries that `is_over` is true for, in the order of their ids.
    #[cfg(feature = "server")]
    pub(crate) fn remove_where(&mut self, is_over: impl Fn(&T) -> bool) -> Vec<(u64, T)> {
        let entries = self.0.iter().flat_map(|trees| &trees.entries);
        let over = entries.filter(|(_, (_, value))| is_over(value));
        let ids: Vec<u64> = over.map(|(&id, _)| id).collect();
        ids.into_iter()
            .filter_map(|id| Some((id, self.remove(id)?)))
            .collect()
    }

    pub(crate) fn first_expired(&self, now: Time) -> Option<u64> {
        let &(deadline, id) = self.0.as_ref()?.deadlines.first()?;
        (deadline <= now).then_some(id)
    }

    pub(crate) fn pop_expired(&mut self, now: Time) -> Option<(u64, T)> {
        let id = self.first_expired(now)?;
        Some((id, self.remove(id)?))
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        Some(self.0.as_ref()?.deadlines.first()?.0)
    }
}
