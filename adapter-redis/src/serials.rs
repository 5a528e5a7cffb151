//! Keeps a message on a channel from coming twice or late.
//!
//! A Redis Cluster passes messages between its servers with some delay. So a node that subscribes on
//! another server may get one again, and one that publishes on another may overtake its own. Rust
//! nodes therefore number what they publish there.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::mem;

/// When `recent` has this many sequences it becomes `older`, and those that were there are
/// forgotten. That bounds memory, although nodes and rooms come and go.
const GENERATION: usize = 1 << 15;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Arrival {
    InOrder,
    /// Its serial is not above the last one: it is a repeat, or a later message has overtaken it.
    Late,
    /// Late, and so was the message before it. A run of late messages is reported only once.
    StillLate,
}

/// The last serial of each sequence, by that sequence's hash.
#[derive(Default)]
pub(crate) struct Serials {
    hasher: RandomState,
    recent: HashMap<u64, u64>,
    older: HashMap<u64, u64>,
    was_late: bool,
}

impl Serials {
    pub(crate) fn take(&mut self, sequence: impl Hash, serial: u64) -> Arrival {
        if self.recent.len() >= GENERATION {
            self.older = mem::take(&mut self.recent);
        }
        let key = self.hasher.hash_one(sequence);
        let known = || self.older.get(&key).copied().unwrap_or_default();
        let last = self.recent.entry(key).or_insert_with(known);
        let is_late = serial <= *last;
        *last = serial.max(*last);
        match (is_late, mem::replace(&mut self.was_late, is_late)) {
            (false, _) => Arrival::InOrder,
            (true, false) => Arrival::Late,
            (true, true) => Arrival::StillLate,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Arrival::{InOrder, Late, StillLate};
    use super::*;

    #[test]
    fn each_sequence_has_its_own_order_and_memory_is_bounded() {
        let mut serials = Serials::default();
        let arrivals = [("a", 5), ("b", 2), ("a", 4), ("a", 5), ("a", 9)];
        let arrivals = arrivals.map(|(sequence, serial)| serials.take(sequence, serial));
        assert_eq!(arrivals, [InOrder, InOrder, Late, StillLate, InOrder]);

        for other in 0..3 * GENERATION {
            assert_eq!(serials.take(other, 1), InOrder);
            if other % (GENERATION / 2) == 0 {
                assert_eq!(serials.take("a", 9), Late);
            }
        }
        assert!(serials.recent.len() + serials.older.len() <= 2 * GENERATION);
    }
}
