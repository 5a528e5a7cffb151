//! Reads compressed broadcasts at little more cost than plain ones.

use anyhow::Result;
use flate2::{Decompress, FlushDecompress};

/// Inflates a payload only if it differs from the one before, as the first member's does.
#[derive(Default)]
pub(super) struct Inflater {
    payload: Vec<u8>,
    text: Vec<u8>,
}

impl Inflater {
    /// At most `limit` bytes of the payload's text.
    pub(super) fn inflate(&mut self, payload: &[u8], limit: usize) -> Result<&[u8]> {
        if payload != self.payload {
            (self.payload, self.text) = (payload.to_vec(), Vec::with_capacity(limit));
            Decompress::new(false).decompress_vec(
                payload,
                &mut self.text,
                FlushDecompress::Sync,
            )?;
        }
        Ok(&self.text)
    }
}
