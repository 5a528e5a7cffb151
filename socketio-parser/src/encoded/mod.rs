//! Values that are kept encoded, as a [`Document`](document::Document), and serde over them.
//!
//! One `Serializer` and one `Deserializer` serve both JSON and MessagePack, and choose at run time.
//! A pair for each would compile every application type's serde code twice. Without the `msgpack`
//! feature the choice is a constant, and the compiler drops the MessagePack side.

pub(crate) mod arguments;
mod cursor;
pub(crate) mod document;
mod key;
pub(crate) mod reader;
pub(crate) mod serializer;
pub(crate) mod writer;
