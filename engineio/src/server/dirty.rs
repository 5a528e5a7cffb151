//! The sessions that have changed since `Server` last asked them for output, in the order in which
//! they changed. With these lists, the server's `poll_*` methods never look at an idle session.

use std::collections::VecDeque;
use std::mem;

/// Which of a session's methods has to be asked again: `poll_transmit`, `poll_event` or
/// `poll_timeout`.
#[derive(Clone, Copy, Debug)]
pub(super) enum OutputKind {
    Transmit,
    Event,
    Deadline,
}

/// The queues of [`DirtySessions`] that one session is in, so that it is in each at most once.
#[derive(Debug, Default)]
pub(super) struct DirtyFlags([bool; 3]);

/// One queue of sessions for each [`OutputKind`].
#[derive(Debug)]
pub(super) struct DirtySessions<K>([VecDeque<K>; 3]);

impl<K: Copy> DirtySessions<K> {
    pub(super) fn new() -> Self {
        Self(Default::default())
    }

    /// Adds a session to each of the three queues that it is not in yet.
    pub(super) fn add_all(&mut self, key: K, flags: &mut DirtyFlags) {
        for (queue, is_listed) in self.0.iter_mut().zip(&mut flags.0) {
            if !mem::replace(is_listed, true) {
                queue.push_back(key);
            }
        }
    }

    pub(super) fn first(&self, kind: OutputKind) -> Option<K> {
        self.0[kind as usize].front().copied()
    }

    /// Removes the first session from the queue for `kind`. `flags` are that session's, or `None`
    /// if the server has removed it since it was listed.
    pub(super) fn finish(&mut self, kind: OutputKind, flags: Option<&mut DirtyFlags>) {
        self.0[kind as usize].pop_front();
        if let Some(flags) = flags {
            flags.0[kind as usize] = false;
        }
    }
}
