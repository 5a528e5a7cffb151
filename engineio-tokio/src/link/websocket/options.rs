//! What is set for a server or a client, and what a handshake settles for one link.

use std::sync::Arc;

use super::compressed_payloads::CompressedPayloads;
use super::extension::Agreement;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Server,
    Client,
}

#[derive(Clone)]
pub(crate) struct WebSocketOptions {
    pub(super) max_payload: usize,
    /// The size from which messages are compressed. Without it, compression is not negotiated.
    pub(super) deflate_threshold: Option<usize>,
    /// Shared by all the links of a server, through the clones of these options.
    pub(super) compressed: Arc<CompressedPayloads>,
}

impl WebSocketOptions {
    pub(crate) fn new(max_payload: usize, deflate_threshold: Option<usize>) -> Self {
        Self {
            max_payload,
            deflate_threshold,
            compressed: Arc::default(),
        }
    }
}

/// What a handshake has settled for one link. `open` makes the link from this and a byte stream.
pub(crate) struct Terms {
    pub(super) role: Role,
    pub(super) options: WebSocketOptions,
    pub(super) deflate: Option<Agreement>,
}
