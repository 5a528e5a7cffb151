use std::fmt;
use std::hash::BuildHasher;

use siphasher::sip::SipHasher13;

/// The standard library's hash, under a key that is handed in and not drawn from the system.
#[derive(Clone, Copy)]
pub(crate) struct KeyedHash([u8; 16]);

impl KeyedHash {
    /// Whoever knows `key` can choose names that collide.
    pub(crate) fn new(key: [u8; 16]) -> Self {
        Self(key)
    }
}

impl BuildHasher for KeyedHash {
    type Hasher = SipHasher13;

    fn build_hasher(&self) -> SipHasher13 {
        SipHasher13::new_with_key(&self.0)
    }
}

impl fmt::Debug for KeyedHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedHash").finish_non_exhaustive()
    }
}
