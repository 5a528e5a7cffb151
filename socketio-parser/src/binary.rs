//! Passing a `Bytes` through serde without copying it.
//!
//! serde carries binary as `&[u8]`, which forgets who owns it. So the owner is left in a
//! thread-local for the length of that one call, where the receiver can find it by address.

use alloc::vec::Vec;
use core::{fmt, ops::Deref};

use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

#[cfg(feature = "std")]
std::thread_local! {
    static LENT: core::cell::Cell<Option<Bytes>> = const { core::cell::Cell::new(None) };
}

/// Runs `call`, during which [`share`] recognises `owner`'s contents.
pub(crate) fn lend<'a, T>(owner: &'a Bytes, call: impl FnOnce(&'a [u8]) -> T) -> T {
    // Both fail only while the thread exits, when `share` falls back to a copy.
    #[cfg(feature = "std")]
    let _ = LENT.try_with(|lent| lent.set(Some(owner.clone())));
    let result = call(owner);
    #[cfg(feature = "std")]
    let _ = LENT.try_with(|lent| lent.set(None));
    result
}

/// The `Bytes` that `slice` was lent from, or else a copy.
pub(crate) fn share(slice: &[u8]) -> Bytes {
    #[cfg(feature = "std")]
    if let Ok(Some(owner)) = LENT.try_with(core::cell::Cell::take)
        // Compares the length too, so a part of the lent bytes is not taken for the whole.
        && core::ptr::eq(&*owner, slice)
    {
        return owner;
    }
    Bytes::copy_from_slice(slice)
}

/// An attachment that is shared with its packet instead of copied.
///
/// A plain `Bytes` works anywhere in a serde type too, but its serde implementation deals in
/// slices, which costs one copy each way. `Binary` avoids it, given the `std` feature. Unlike
/// `Bytes` it refuses to be read from a string, so it can come first in an untagged enum.
///
/// ```
/// use socketio_parser::{Args, Binary};
///
/// let file = Binary::from(vec![0; 1_000_000]);
/// let args = Args::new(("photo.png", &file))?;
/// let (name, received): (&str, Binary) = args.decode()?;
/// assert_eq!((name, received), ("photo.png", file));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Binary(pub Bytes);

impl Deref for Binary {
    type Target = Bytes;

    fn deref(&self) -> &Bytes {
        &self.0
    }
}

impl AsRef<[u8]> for Binary {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl From<Bytes> for Binary {
    fn from(bytes: Bytes) -> Self {
        Self(bytes)
    }
}

impl From<Vec<u8>> for Binary {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }
}

impl From<Binary> for Bytes {
    fn from(binary: Binary) -> Self {
        binary.0
    }
}

impl Serialize for Binary {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        lend(&self.0, |slice| serializer.serialize_bytes(slice))
    }
}

impl<'de> Deserialize<'de> for Binary {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_bytes(BinaryVisitor)
    }
}

struct BinaryVisitor;

impl<'de> de::Visitor<'de> for BinaryVisitor {
    type Value = Binary;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("binary")
    }

    fn visit_bytes<E>(self, slice: &[u8]) -> Result<Binary, E> {
        Ok(Binary(share(slice)))
    }

    fn visit_byte_buf<E>(self, bytes: Vec<u8>) -> Result<Binary, E> {
        Ok(bytes.into())
    }

    // Formats without binary, such as plain JSON, write it as a list of numbers.
    fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Binary, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(list)).map(Binary::from)
    }
}
