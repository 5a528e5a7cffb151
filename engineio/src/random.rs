use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

/// The randomness that a state machine is handed: ChaCha20 from a seed.
///
/// Session ids are drawn from it and are secrets, so seed it from the operating system. A fixed
/// seed makes a test repeatable.
pub struct Random(Box<ChaCha20Rng>);

impl Random {
    /// A generator that `seed` fully determines.
    pub fn new(seed: [u8; 32]) -> Self {
        Self(Box::new(ChaCha20Rng::from_seed(seed)))
    }

    /// An independent generator, for another state machine.
    pub fn fork(&mut self) -> Self {
        Self::new(self.bytes())
    }

    /// `N` random bytes.
    pub fn bytes<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        self.0.fill_bytes(&mut bytes);
        bytes
    }

    /// 120 random bits as 20 URL-safe characters, the shape of upstream's ids.
    pub fn id(&mut self) -> String {
        URL_SAFE_NO_PAD.encode(self.bytes::<15>())
    }
}

impl fmt::Debug for Random {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Random").finish_non_exhaustive()
    }
}
