//! The events that a socket has accepted and not yet handed to a connection.

use std::collections::BTreeMap;
use std::time::Duration;

use engineio::{Parcel, SendError};

use super::event::ENTRY_OVERHEAD;

#[derive(Debug)]
pub(super) struct BufferedEvent {
    /// Also the packet's ack id. It is the same for every retry, so that a late ack still counts.
    pub(super) id: u64,
    pub(super) name: String,
    pub(super) parcel: Parcel,
    /// Whether the application waits for its ack.
    pub(super) awaited: bool,
    pub(super) timeout: Option<Duration>,
    pub(super) tries: u32,
}

/// Ids only grow, so the map's order is the order of the emits. It is a map and not a queue because
/// an ack's timeout can remove an event from the middle.
#[derive(Debug, Default)]
pub(super) struct SendBuffer {
    entries: BTreeMap<u64, BufferedEvent>,
    cost: usize,
}

impl SendBuffer {
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether a sender that can wait should go ahead. Such senders fill only half of `limit`, so
    /// that a plain `emit`, which cannot wait, still finds room.
    pub(super) fn has_room(&self, size: usize, limit: usize) -> bool {
        self.entries.is_empty() || self.cost.saturating_add(size) <= limit / 2
    }

    pub(super) fn push(&mut self, entry: BufferedEvent, limit: usize) -> Result<(), SendError> {
        let size = self.cost + cost(&entry);
        // An empty buffer takes an event of any size, which could otherwise never be sent.
        if size > limit && !self.entries.is_empty() {
            let (size, limit) = (size as u64, limit as u64);
            return Err(SendError::QueueFull { size, limit });
        }
        self.cost = size;
        self.entries.insert(entry.id, entry);
        Ok(())
    }

    pub(super) fn front_mut(&mut self) -> Option<&mut BufferedEvent> {
        self.entries.values_mut().next()
    }

    pub(super) fn get_mut(&mut self, id: u64) -> Option<&mut BufferedEvent> {
        self.entries.get_mut(&id)
    }

    pub(super) fn remove(&mut self, id: u64) -> Option<BufferedEvent> {
        let entry = self.entries.remove(&id)?;
        self.cost -= cost(&entry);
        Some(entry)
    }

    /// Removes the events whose acks are awaited, and gives their ids.
    pub(super) fn remove_awaited(&mut self) -> Vec<u64> {
        let awaited = self.entries.values().filter(|entry| entry.awaited);
        let ids = awaited.map(|entry| entry.id).collect();
        self.entries.retain(|_, entry| !entry.awaited);
        self.cost = self.entries.values().map(cost).sum();
        ids
    }
}

fn cost(entry: &BufferedEvent) -> usize {
    entry.parcel.size() + ENTRY_OVERHEAD
}
