//! The formats of the Node.js adapters. They mix JSON and MessagePack, which both pass through a
//! [`Payload`] here, so that an event's arguments are never taken apart.

mod buffers;
pub(crate) mod classic;
#[cfg(test)]
mod client_input_tests;
pub(crate) mod entry;
mod item;
mod msgpack;
mod parts;
pub(crate) mod session;
mod socket;
#[cfg(test)]
mod tests;
pub(crate) mod typed;

use socketio_tokio::parser::EncodeError;
use socketio_tokio::server::cluster::NodeId;
use socketio_tokio::{Bytes, Payload};

/// Why something from Redis makes no sense.
#[derive(Debug)]
pub(crate) struct Undecodable(String);

impl Undecodable {
    fn missing(field: &str) -> Self {
        Self(format!("it has no `{field}`"))
    }

    pub(crate) fn log(&self) {
        let cause = &self.0[..self.0.floor_char_boundary(200)];
        tracing::warn!(cause, "skipped an undecodable message from Redis");
    }

    fn log_value(&self) {
        tracing::warn!(cause = self.0, "left a value out of a message from Redis");
    }
}

impl<E: std::error::Error> From<E> for Undecodable {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}

/// Whether a node published this. Every format that it writes has its id in the first bytes, and
/// nothing there that anyone else chooses.
pub(crate) fn is_from(node: &NodeId, payload: &[u8]) -> bool {
    let start = match payload {
        // A classic broadcast: an array, then a short string.
        [0x93, _, rest @ ..] => rest,
        [b'{', b'"', b'u', b'i', b'd', b'"', b':', b'"', rest @ ..] => rest,
        [_, 0xa3, b'u', b'i', b'd', _, rest @ ..] => rest,
        _ => return false,
    };
    start.starts_with(node.as_str().as_bytes())
}

/// An object is JSON if it starts with a brace, which no MessagePack map does.
///
/// Neither one client's deep value nor a lone surrogate in a name may fail a whole message, so any
/// depth is read here. The values in it must then pass [`item::limit_depth`].
fn read(bytes: Bytes) -> Result<Payload, Undecodable> {
    let payload = match bytes.first() {
        Some(b'{') => Payload::from_json_with_max_depth(bytes, Vec::new(), usize::MAX)?,
        _ => msgpack::read(bytes)?,
    };
    Ok(payload.lossy())
}

/// As JSON, unless it holds binary or must be MessagePack.
fn write(value: &impl serde::Serialize, msgpack: bool) -> Result<Bytes, EncodeError> {
    let payload = Payload::new(value)?;
    match msgpack || !payload.attachments().is_empty() {
        true => msgpack::write(&payload),
        false => Ok(Bytes::copy_from_slice(payload.json().as_bytes())),
    }
}
