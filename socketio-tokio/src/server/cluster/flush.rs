//! The waiters on the hub's queue of cluster commands: the adapter, which waits for commands, and
//! the callers of `flush`, who wait until the adapter has carried them out.
//!
//! The adapter never reports that it is done. Its next call of `Link::commands` shows that. So a
//! flush moves from `queued` to `taken` when the adapter empties the queue, and ends at the call
//! after that.

use std::mem;
use std::task::Waker;

use tokio::sync::oneshot;

#[derive(Default)]
pub(in crate::server) struct AdapterWaiters {
    /// The adapter, while it waits for commands.
    adapter: Option<Waker>,
    is_closed: bool,
    /// The flushes whose commands may still be in the hub's queue.
    queued: Vec<oneshot::Sender<()>>,
    /// The flushes whose last commands are in the batch that the adapter is working on.
    taken: Vec<oneshot::Sender<()>>,
}

impl AdapterWaiters {
    /// Resolves once the adapter has carried out all that is queued now.
    pub(in crate::server) fn flush(&mut self) -> oneshot::Receiver<()> {
        let (sender, done) = oneshot::channel();
        // While the adapter is stuck, flushes that have timed out must not pile up. Sweeping only
        // when the list would grow keeps that cheap.
        if self.queued.len() == self.queued.capacity() {
            self.queued.retain(|waiter| !waiter.is_closed());
        }
        self.queued.push(sender);
        // Even with an empty queue, only the adapter's next `note_taken` ends the flush.
        self.wake();
        done
    }

    /// Called each time that the adapter asks for commands, which shows that it has finished its
    /// last batch. `took_nothing` and `left_some` describe the new batch and the queue behind it.
    pub(super) fn note_taken(&mut self, took_nothing: bool, left_some: bool) {
        let mut done = mem::take(&mut self.taken);
        match (took_nothing, left_some) {
            // Nothing is queued or in progress, so every flush is done.
            (true, _) => done.append(&mut self.queued),
            (false, false) => self.taken = mem::take(&mut self.queued),
            // It is not known whose commands are left, so all of `queued` waits on.
            (false, true) => {}
        }
        for waiter in done {
            let _ = waiter.send(());
        }
    }

    pub(super) fn park(&mut self, adapter: &Waker) {
        self.adapter = Some(adapter.clone());
    }

    /// Lets the adapter end, once the queue is empty.
    pub(in crate::server) fn close(&mut self) {
        self.is_closed = true;
        self.wake();
    }

    pub(super) fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub(in crate::server) fn wake(&mut self) {
        if let Some(adapter) = self.adapter.take() {
            adapter.wake();
        }
    }
}

/// The adapter holds the server only weakly, and must be woken to see that it has gone.
impl Drop for AdapterWaiters {
    fn drop(&mut self) {
        self.wake();
    }
}
