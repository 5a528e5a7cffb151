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

/// All that a finished handshake needs to become a link, but the byte stream.
pub(crate) struct Terms {
    pub(super) role: Role,
    pub(super) options: WebSocketOptions,
    pub(super) deflate: Option<Agreement>,
}
