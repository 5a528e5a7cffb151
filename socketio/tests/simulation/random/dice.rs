//! The simulation's own choices.

use std::time::Duration;

use socketio::engineio::Random;

pub(super) struct Dice(Random);

impl Dice {
    pub(super) fn new(seed: u64) -> Self {
        let mut key = [0xd1; 32];
        key[..8].copy_from_slice(&seed.to_le_bytes());
        Self(Random::new(key))
    }

    pub(super) fn below(&mut self, bound: usize) -> usize {
        u32::from_le_bytes(self.0.bytes()) as usize % bound
    }

    pub(super) fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    pub(super) fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// Up to one of these many milliseconds, so that short and long times are both common.
    pub(super) fn millis(&mut self, scales: &[usize]) -> Duration {
        let scale = self.pick(scales);
        Duration::from_millis(self.below(scale + 1) as u64)
    }
}
