//! The waiters on the hub's queue of cluster commands: the adapter, which waits for commands, and
//! the callers of `flush`, who wait until the adapter has carried them out.
//!
//! The adapter never reports that it is done. Its next call of `Link::commands` shows that. So a
//! flush moves from `queued` to `taken` when the adapter takes the last command that was queued
//! before it, and ends at the call after that.

use std::mem;
use std::task::Waker;

use socketio::server::cluster::Command;
use tokio::sync::oneshot;

#[derive(Default)]
pub(in crate::server) struct AdapterWaiters {
    /// The adapter, while it waits for commands.
    adapter: Option<Waker>,
    is_closed: bool,
    /// How many commands the adapter has taken, not counting changes of subscription.
    commands_taken: u64,
    /// The flushes whose commands may still be in the hub's queue, each with the value that
    /// `commands_taken` has once they are out.
    queued: Vec<(u64, oneshot::Sender<()>)>,
    /// The flushes whose last commands are in the batch that the adapter is working on.
    taken: Vec<oneshot::Sender<()>>,
}

impl AdapterWaiters {
    /// Resolves once the adapter has carried out the `commands` that are queued now, and the
    /// changes of subscription that go ahead of them.
    pub(in crate::server) fn flush(&mut self, commands: usize) -> oneshot::Receiver<()> {
        let (sender, done) = oneshot::channel();
        // While the adapter is stuck, flushes that have timed out must not pile up. Sweeping only
        // when the list would grow keeps that cheap.
        if self.queued.len() == self.queued.capacity() {
            self.queued.retain(|(_, waiter)| !waiter.is_closed());
        }
        // Changes of subscription are not counted. So with no command queued, wait for one more,
        // which the adapter takes only after them.
        let last = self.commands_taken + commands.max(1) as u64;
        self.queued.push((last, sender));
        // Even with an empty queue, only the adapter's next `note_taken` ends the flush.
        self.wake();
        done
    }

    /// Called each time that the adapter asks for commands, which shows that it has finished its
    /// last batch. `left_some` says whether commands remain behind the new `batch`.
    pub(super) fn note_taken(&mut self, batch: &[Command], left_some: bool) {
        let is_counted = |it: &&_| !matches!(it, Command::Subscribe(_) | Command::Unsubscribe(_));
        self.commands_taken += batch.iter().filter(is_counted).count() as u64;
        let mut done = mem::take(&mut self.taken);
        let is_out = |(last, _): &mut (u64, _)| !left_some || *last <= self.commands_taken;
        let out = self.queued.extract_if(.., is_out).map(|(_, waiter)| waiter);
        match batch {
            // Nothing is queued or in progress, so every flush is done.
            [] => done.extend(out),
            _ => self.taken.extend(out),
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
