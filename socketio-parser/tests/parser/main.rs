//! The crate's behaviour, seen from outside.

mod allocation;
mod arguments;
mod binary;
mod decoding;
mod encoding;
#[cfg(feature = "msgpack")]
mod msgpack;
#[cfg(feature = "msgpack")]
mod msgpack_kept;
mod numbers;
mod properties;
mod serde_types;
mod support;
