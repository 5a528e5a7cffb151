//! Which of a server's sessions have changed and may have output, first come first served.

use std::collections::VecDeque;
use std::mem;

/// What a session may have, since it was last asked.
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

    /// Takes the first session off. It has no `flags` if it has gone meanwhile.
    pub(super) fn finish(&mut self, kind: OutputKind, flags: Option<&mut DirtyFlags>) {
        self.0[kind as usize].pop_front();
        if let Some(flags) = flags {
            flags.0[kind as usize] = false;
        }
    }
}
