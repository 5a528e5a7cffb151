//! What a session has received and the application has not yet taken.

use std::collections::VecDeque;

/// The bytes that each item counts for on top of its payload, in both the receive and the send
/// queue. Without it, empty messages could be queued without limit.
pub(crate) const ENTRY_OVERHEAD: usize = 48;

/// Frees the buffer of an empty queue that a burst made large. A small buffer is kept, so that
/// ordinary traffic does not allocate for each batch.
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

/// The events that wait for the application. `push` never fails, because what has been read must
/// not be lost. The bound comes from the session, which stops reading while the queue `is_full`.
#[derive(Debug)]
pub(crate) struct ReceiveQueue<E> {
    events: VecDeque<E>,
    /// The payload bytes of `events`, plus `ENTRY_OVERHEAD` for each.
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
        if self.events.capacity() == 0 {
            // A quiet connection never has more than one, and the default is room for four.
            self.events.reserve_exact(1);
        }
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
