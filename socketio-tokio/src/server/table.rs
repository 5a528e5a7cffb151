//! A value that is copied on write, so that handlers run with no lock held.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

/// A `T` that can be changed while it is in use: an edit replaces it with a changed copy, and
/// readers keep the one they have. Nothing is allocated until the first edit.
#[derive(Default)]
pub(super) struct Table<T> {
    current: Mutex<Option<Arc<T>>>,
    /// Lets a reader see that its copy is current, without the lock.
    version: AtomicU64,
}

impl<T: Clone + Default> Table<T> {
    pub(super) fn edit(&self, change: impl FnOnce(&mut T)) {
        let mut current = self.current.lock();
        let mut edited = current.as_deref().cloned().unwrap_or_default();
        change(&mut edited);
        let replaced = current.replace(Arc::new(edited));
        self.version.fetch_add(1, Ordering::Release);
        // Dropping a handler runs application code, so the lock is released first.
        drop(current);
        drop(replaced);
    }

    pub(super) fn clear(&self) {
        let _cleared = self.current.lock().take();
        self.version.fetch_add(1, Ordering::Release);
    }

    pub(super) fn get(&self) -> Option<Arc<T>> {
        self.current.lock().clone()
    }
}

/// One reader's copy of a [`Table`].
#[derive(Default)]
pub(super) struct Snapshot<T> {
    copy: Option<Arc<T>>,
    version: u64,
}

impl<T: Clone + Default> Snapshot<T> {
    /// The table's current value. It takes the table's lock only if there has been an edit.
    #[inline]
    pub(super) fn of(&mut self, table: &Table<T>) -> Option<&T> {
        // Read before the value, so that an edit in between is only fetched again, never missed.
        let version = table.version.load(Ordering::Acquire);
        if version != self.version {
            (self.copy, self.version) = (table.get(), version);
        }
        self.copy.as_deref()
    }
}
