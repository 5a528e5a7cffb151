//! Which of a server's sessions need looking at, first come first served.

use std::collections::VecDeque;
use std::mem;

/// What a session may have, since it was last asked.
#[derive(Clone, Copy, Debug)]
pub(super) enum Chore {
    Transmit,
    Event,
    Deadline,
}

/// The chores for which one session is on the [`Agenda`], so that it is there once for each.
#[derive(Debug, Default)]
pub(super) struct Listed([bool; 3]);

#[derive(Debug)]
pub(super) struct Agenda<K>([VecDeque<K>; 3]);

impl<K: Copy> Agenda<K> {
    pub(super) fn new() -> Self {
        Self(Default::default())
    }

    pub(super) fn add_all(&mut self, key: K, listed: &mut Listed) {
        for (queue, is_listed) in self.0.iter_mut().zip(&mut listed.0) {
            if !mem::replace(is_listed, true) {
                queue.push_back(key);
            }
        }
    }

    pub(super) fn first(&self, chore: Chore) -> Option<K> {
        self.0[chore as usize].front().copied()
    }

    /// Takes the first session off. It has no `listed` if it has gone meanwhile.
    pub(super) fn finish(&mut self, chore: Chore, listed: Option<&mut Listed>) {
        self.0[chore as usize].pop_front();
        if let Some(listed) = listed {
            listed.0[chore as usize] = false;
        }
    }
}
