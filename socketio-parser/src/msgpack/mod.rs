//! MessagePack, as notepack.io and socket.io-msgpack-parser write it.
//!
//! The arguments of events and acks stay in MessagePack where they can (see `plain`). Anything else
//! is transcoded: to JSON by [`read`], and back by [`write`](mod@write).
//!
//! rmp-serde does not do this work, because an argument must mean the same whatever the codec:
//! structs are maps, keys are strings, `1.0` is an integer, and notepack.io's dates and `undefined`
//! read as `JSON.stringify` would write them. It would also be a second `Serializer` and
//! `Deserializer` to compile each application type for. And it is slower: socketioxide, which
//! uses it, takes 1.3 times as long to decode records and 1.6 times to encode them, in the
//! `msgpack-*` cases of `benches/parsers`.

#[cfg(feature = "msgpack")]
mod codec;
#[cfg(feature = "msgpack")]
mod convert;
mod date;
#[cfg(feature = "msgpack")]
mod plain;
pub(crate) mod read;
pub(crate) mod token;
pub(crate) mod write;

#[cfg(feature = "msgpack")]
pub use self::codec::MsgpackCodec;

/// A string's contents, if they are UTF-8.
#[inline(always)]
pub(crate) fn utf8(text: &[u8]) -> Option<&str> {
    // Below 64 bytes simdutf8 calls the standard check, after a detour.
    match text.len() {
        ..64 => core::str::from_utf8(text).ok(),
        _ => simdutf8::basic::from_utf8(text).ok(),
    }
}
