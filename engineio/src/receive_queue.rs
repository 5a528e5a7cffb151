//! What a session has received and the application has not yet taken.

use std::collections::VecDeque;

/// What a queued item costs beside its bytes, so that empty messages fill a queue too.
pub(crate) const ENTRY_OVERHEAD: usize = 48;

/// Frees an empty queue that a flood made large. A smaller one is kept for the next batch.
#[inline]
pub(crate) fn release_if_large<T>(queue: &mut VecDeque<T>) {
    if queue.is_empty() && queue.capacity() > 256 {
        *queue = VecDeque::new();
    }
}

/// An event that can say how many of the peer's bytes it holds.
pub(crate) trait PayloadSize {
    fn bytes(&self) -> usize;
}

/// A queue of events that never refuses one, and says when to stop reading more.
#[derive(Debug)]
pub(crate) struct ReceiveQueue<E> {
    events: VecDeque<E>,
    cost: usize,
    limit: usize,
}

impl<E: PayloadSize> ReceiveQueue<E> {
    pub(crate) fn new(limit: usize) -> Self {
        Self {
            events: VecDeque::new(),
            cost: 0,
            limit,
        }
    }

    #[cfg(feature = "server")]
    pub(crate) fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.cost > self.limit
    }

    #[inline]
    pub(crate) fn push(&mut self, event: E) {
        self.cost += event.bytes() + ENTRY_OVERHEAD;
        self.events.push_back(event);
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Option<E> {
        let event = self.events.pop_front()?;
        self.cost -= event.bytes() + ENTRY_OVERHEAD;
        release_if_large(&mut self.events);
        Some(event)
    }

    /// Gives back the memory that a burst took.
    pub(crate) fn shrink(&mut self) {
        self.events.shrink_to_fit();
    }
}
