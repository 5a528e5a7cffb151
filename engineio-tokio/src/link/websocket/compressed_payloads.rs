//! Compresses a broadcast once, for all its receivers.
//!
//! No context is kept between messages, so a compressed payload depends only on the message and
//! the window. A broadcast's receivers share the message's buffer, so its address finds the
//! payload without hashing it.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use parking_lot::RwLock;

use super::deflate;

/// The table is emptied once it holds this many bytes, which is several turns of a connection's
/// writing. A receiver that is further behind compresses its messages again.
const MAX_BYTES: usize = 4 << 20;
/// About what an entry takes beside its message and its payload.
const ENTRY_OVERHEAD: usize = 128;

#[derive(Default)]
pub(super) struct CompressedPayloads(RwLock<Table>);

/// A message's address, and the window's bits.
type Key = (usize, u8);

#[derive(Default)]
struct Table {
    entries: BTreeMap<Key, Arc<Entry>>,
    bytes: usize,
}

struct Entry {
    /// Compared on each look-up, since a later message can have the same address. It is a copy,
    /// because the message itself may be a slice that would keep a much larger buffer alive.
    message: Box<[u8]>,
    /// Set by the first receiver that needs it. `None` inside if compressing does not shrink the
    /// message.
    payload: OnceLock<Option<Arc<[u8]>>>,
}

impl CompressedPayloads {
    /// What [`deflate::compress`] gives for this message.
    pub(super) fn get_or_compress(&self, message: &[u8], window_bits: u8) -> Option<Arc<[u8]>> {
        let key = (message.as_ptr().addr(), window_bits);
        let known = self.0.read().get(key, message);
        let entry = known.unwrap_or_else(|| self.0.write().get_or_insert(key, message));
        // The lock is free by now, so only the threads that want this very payload wait for it.
        let compress = || deflate::compress(message, window_bits);
        entry.payload.get_or_init(compress).clone()
    }
}

impl Table {
    fn get(&self, key: Key, message: &[u8]) -> Option<Arc<Entry>> {
        let entry = self.entries.get(&key);
        entry.filter(|entry| *entry.message == *message).cloned()
    }

    fn get_or_insert(&mut self, key: Key, message: &[u8]) -> Arc<Entry> {
        // Another thread may have added it between the read lock and the write lock.
        if let Some(entry) = self.get(key, message) {
            return entry;
        }
        // Checked before adding, so that no message is too large to be shared.
        if self.bytes > MAX_BYTES {
            *self = Self::default();
        }
        let entry = Arc::new(Entry {
            message: message.into(),
            payload: OnceLock::new(),
        });
        self.bytes += entry.size();
        if let Some(replaced) = self.entries.insert(key, entry.clone()) {
            self.bytes -= replaced.size();
        }
        entry
    }
}

impl Entry {
    /// Leaves out the payload, which is smaller than the message.
    fn size(&self) -> usize {
        self.message.len() + ENTRY_OVERHEAD
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_message_at_the_same_address_gets_its_own_payload() {
        let (shared, mut message) = (CompressedPayloads::default(), [0; 100]);
        for index in 0..message.len() {
            message[index] = 1;
            for message in [&message[..], &message[..50]] {
                let expected = deflate::compress(message, 15).unwrap();
                assert_eq!(shared.get_or_compress(message, 15), Some(expected));
            }
        }
        assert_eq!(shared.0.read().bytes, 50 + ENTRY_OVERHEAD);
    }

    #[test]
    fn the_receivers_of_a_burst_share_each_payload_if_their_windows_are_alike() {
        let (shared, burst) = (CompressedPayloads::default(), [[0; 100]; 200]);
        let receive = |bits| {
            burst
                .each_ref()
                .map(|it| shared.get_or_compress(it, bits).unwrap())
        };
        let (first, narrow, last) = (receive(15), receive(9), receive(15));
        for index in 0..burst.len() {
            assert!(Arc::ptr_eq(&first[index], &last[index]));
            assert!(!Arc::ptr_eq(&first[index], &narrow[index]));
        }
    }

    #[test]
    fn a_message_above_the_limit_is_shared_too_until_the_next_comes() {
        let (shared, large) = (CompressedPayloads::default(), vec![0; MAX_BYTES + 1]);
        let [first, second] = [(); 2].map(|()| shared.get_or_compress(&large, 15).unwrap());
        assert!(Arc::ptr_eq(&first, &second));
        shared.get_or_compress(&[0; 100], 15);
        assert_eq!(shared.0.read().entries.len(), 1);
    }
}
