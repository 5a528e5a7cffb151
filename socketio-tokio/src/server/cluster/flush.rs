//! Who waits on the hub's queue of cluster commands: the adapter for commands to come, and the
//! callers of `flush` for them to be carried out.

use std::mem;
use std::task::Waker;

use tokio::sync::oneshot;

#[derive(Default)]
pub(in crate::server) struct AdapterWaiters {
    /// The adapter, while it waits for commands.
    adapter: Option<Waker>,
    is_closed: bool,
    /// Those whose commands are still in the queue.
    queued: Vec<oneshot::Sender<()>>,
    /// Those whose commands the adapter is working on.
    taken: Vec<oneshot::Sender<()>>,
}

impl AdapterWaiters {
    /// Resolves once the adapter has carried out all that is queued now.
    pub(in crate::server) fn flush(&mut self) -> oneshot::Receiver<()> {
        let (sender, done) = oneshot::channel();
        // While the bus is down, those that have given up must not pile up.
        if self.queued.len() == self.queued.capacity() {
            self.queued.retain(|waiter| !waiter.is_closed());
        }
        self.queued.push(sender);
        self.wake();
        done
    }

    /// The adapter has come for more, so it has done what it took before.
    pub(super) fn note_taken(&mut self, took_nothing: bool, left_some: bool) {
        let mut done = mem::take(&mut self.taken);
        match (took_nothing, left_some) {
            (true, _) => done.append(&mut self.queued),
            (false, false) => self.taken = mem::take(&mut self.queued),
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

impl Drop for AdapterWaiters {
    fn drop(&mut self) {
        self.wake();
    }
}
