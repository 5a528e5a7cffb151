//! The formats that only the Redis adapters of Node.js have. The sharded mode, and the channels of
//! the streams mode, use `socketio_tokio`'s public encoding as it is.

mod buffers;
pub(crate) mod classic;
#[cfg(test)]
mod client_input_tests;
pub(crate) mod entry;
pub(crate) mod session;
#[cfg(test)]
mod tests;

use socketio_tokio::server::cluster::NodeId;
pub(crate) use socketio_tokio::server::cluster::encoding::__private::Undecodable;

pub(crate) fn log_skipped(cause: Undecodable) {
    tracing::warn!(%cause, "skipped an undecodable message from Redis");
}

/// Whether `node` published this, told without decoding it. Each format that a Rust node writes has
/// the node's id in its first bytes, and nothing before it that a client can choose.
pub(crate) fn is_from(node: &NodeId, payload: &[u8]) -> bool {
    let start = match payload {
        // A classic broadcast: a MessagePack array of three, then a short string.
        [0x93, _, rest @ ..] => rest,
        [b'{', b'"', b'u', b'i', b'd', b'"', b':', b'"', rest @ ..] => rest,
        // A MessagePack map whose first key is `uid`.
        [_, 0xa3, b'u', b'i', b'd', _, rest @ ..] => rest,
        _ => return false,
    };
    start.starts_with(node.as_str().as_bytes())
}
