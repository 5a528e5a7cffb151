//! A connection's sockets, by key and by namespace.

use std::collections::BTreeMap;

use socketio_parser::Namespace;

use super::held::HeldPackets;
use crate::server::life::SocketLife;
use crate::server::socket::SocketKey;

/// A socket that is pending or connected. A connection has at most one in each namespace.
#[derive(Debug)]
pub(super) struct SocketEntry {
    pub(super) key: SocketKey,
    pub(super) namespace: Namespace,
    pub(super) life: SocketLife,
    pub(super) watch_outgoing: bool,
    pub(super) held: HeldPackets,
}

/// Most connections never have a second socket, so the first needs no table.
#[derive(Debug, Default)]
pub(super) struct SocketTable {
    first: Option<SocketEntry>,
    others: Option<Box<OtherSockets>>,
}

#[derive(Debug, Default)]
struct OtherSockets {
    by_key: BTreeMap<SocketKey, SocketEntry>,
    by_namespace: BTreeMap<Namespace, SocketKey>,
}

impl SocketTable {
    pub(super) fn len(&self) -> usize {
        usize::from(self.first.is_some()) + self.others.as_ref().map_or(0, |it| it.by_key.len())
    }

    pub(super) fn insert(&mut self, entry: SocketEntry) {
        // Not `first.is_none()`: a newer socket in `first` would break the order of `iter`.
        if self.len() == 0 {
            self.first = Some(entry);
            return;
        }
        let others = self.others.get_or_insert_default();
        others
            .by_namespace
            .insert(entry.namespace.clone(), entry.key);
        others.by_key.insert(entry.key, entry);
    }

    #[inline]
    pub(super) fn get(&self, key: SocketKey) -> Option<&SocketEntry> {
        let first = self.first.as_ref().filter(|entry| entry.key == key);
        first.or_else(|| self.others.as_ref()?.by_key.get(&key))
    }

    #[inline]
    pub(super) fn get_mut(&mut self, key: SocketKey) -> Option<&mut SocketEntry> {
        let first = self.first.as_mut().filter(|entry| entry.key == key);
        first.or_else(|| self.others.as_mut()?.by_key.get_mut(&key))
    }

    #[inline]
    pub(super) fn in_namespace(&self, name: &Namespace) -> Option<&SocketEntry> {
        let first = self.first.as_ref().filter(|entry| entry.namespace == *name);
        first.or_else(|| self.get(*self.others.as_ref()?.by_namespace.get(name)?))
    }

    pub(super) fn remove(&mut self, key: SocketKey) -> Option<SocketEntry> {
        self.first.take_if(|entry| entry.key == key).or_else(|| {
            let others = self.others.as_mut()?;
            let entry = others.by_key.remove(&key)?;
            others.by_namespace.remove(&entry.namespace);
            self.others.take_if(|others| others.by_key.is_empty());
            Some(entry)
        })
    }

    /// The sockets, oldest first.
    pub(super) fn iter(&self) -> impl Iterator<Item = &SocketEntry> {
        let others = self.others.iter().flat_map(|it| it.by_key.values());
        self.first.iter().chain(others)
    }

    pub(super) fn keys(&self) -> Vec<SocketKey> {
        self.iter().map(|entry| entry.key).collect()
    }
}
