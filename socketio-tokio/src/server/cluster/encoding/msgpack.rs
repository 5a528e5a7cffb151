//! MessagePack that Node.js can read, whatever keys a client has chosen.
//!
//! On the key `__proto__`, @msgpack/msgpack fails the whole message, and notepack.io sets the
//! object's prototype. So in a message that has this key, each key that ends so gets a `~` before
//! that ending. A last field, which Node.js ignores, tells Rust nodes to take it out again.

use crate::parser::{DecodeError, EncodeError};
use crate::{Bytes, Payload};

/// The end of a key. No string can hold this, since its quote would be escaped.
const PROTO: &str = r#"__proto__":"#;
const ESCAPED_PROTO: &str = r#"~__proto__":"#;
const FLAG: &str = r#","escapedKeys":true"#;

pub(super) fn write(message: &Payload) -> Result<Bytes, EncodeError> {
    let (packed, json) = (message.to_msgpack()?, message.json());
    if !json.contains("__proto__") && !json.contains(r"\u00") {
        return Ok(packed);
    }
    let escaped = escape(packed.clone()).map_err(serde::ser::Error::custom)?;
    escaped.map_or(Ok(packed), |it| it.to_msgpack())
}

/// `None` if no key is `__proto__`. Reads the MessagePack, since JSON can spell a key in many ways.
fn escape(packed: Bytes) -> Result<Option<Payload>, DecodeError> {
    let message = Payload::from_msgpack_with_max_depth(packed, usize::MAX)?;
    if !message.json().contains(r#""__proto__":"#) {
        return Ok(None);
    }
    let (fields, end) = split_end(message.json());
    with_json(&message, fields.replace(PROTO, ESCAPED_PROTO) + FLAG + end).map(Some)
}

pub(super) fn read(packed: Bytes) -> Result<Payload, DecodeError> {
    let message = Payload::from_msgpack_with_max_depth(packed, usize::MAX)?;
    let (fields, end) = split_end(message.json());
    match fields.strip_suffix(FLAG) {
        Some(fields) => with_json(&message, fields.replace(ESCAPED_PROTO, PROTO) + end),
        None => Ok(message),
    }
}

/// Splits before the last brace of a message: an object, or a classic broadcast's array that ends
/// in one. No client can put a field there.
fn split_end(json: &str) -> (&str, &str) {
    let fields = json.strip_suffix("}]").or(json.strip_suffix('}'));
    json.split_at(fields.unwrap_or(json).len())
}

fn with_json(message: &Payload, json: String) -> Result<Payload, DecodeError> {
    Payload::from_json_with_max_depth(json, message.attachments().to_vec(), usize::MAX)
}
