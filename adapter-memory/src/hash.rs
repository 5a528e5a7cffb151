use std::fmt;
use std::hash::BuildHasher;

use siphasher::sip::SipHasher13;

/// SipHash 1-3, as in the standard library, but with a key that the caller supplies: this crate
/// draws no randomness from the system.
#[derive(Clone, Copy)]
pub(crate) struct KeyedHash([u8; 16]);

impl KeyedHash {
    /// `key` must be secret. Clients can choose room names, and with the key could make them
    /// collide.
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
