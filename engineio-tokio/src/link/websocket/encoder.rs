//! From messages to the bytes that a peer is sent. A message is always one frame.

use std::sync::Arc;

use bytes::BytesMut;
use engineio::{CloseReason, Frame, Random};

use super::compressed_payloads::CompressedPayloads;
use super::deflate;
use super::header::{Header, MAX_CONTROL_PAYLOAD, Opcode, apply_mask};
use super::options::{Role, Terms};

/// The room for a reason in a close frame, after its code.
const MAX_CLOSE_REASON: usize = MAX_CONTROL_PAYLOAD - 2;

pub(super) struct Encoder {
    /// Only a client masks, and nobody may be able to predict its masks (RFC 6455, 10.3).
    masks: Option<Random>,
    compression: Option<Box<Compression>>,
}

struct Compression {
    threshold: usize,
    window_bits: u8,
    /// The payloads that the server's links share, so that a broadcast is compressed once. `None`
    /// on a client, which has only one link.
    shared: Option<Arc<CompressedPayloads>>,
}

impl Encoder {
    pub(super) fn new(terms: &Terms) -> Self {
        let Terms { role, options, .. } = terms;
        let compression = terms.deflate.zip(options.deflate_threshold);
        // zlib cannot keep to a window of 8 bits, so a peer that asks for one gets every message
        // uncompressed.
        let compression =
            compression.filter(|(agreed, _)| agreed.window_bits >= deflate::MIN_WINDOW_BITS);
        Self {
            masks: (*role == Role::Client).then(crate::os_random),
            compression: compression.map(|(agreed, threshold)| {
                Box::new(Compression {
                    threshold,
                    window_bits: agreed.window_bits,
                    shared: (*role == Role::Server).then(|| options.compressed.clone()),
                })
            }),
        }
    }

    #[inline]
    pub(super) fn message(&mut self, frame: &Frame, compress: bool, out: &mut BytesMut) {
        let opcode = match frame {
            Frame::Text(_) => Opcode::Text,
            Frame::Binary(_) => Opcode::Binary,
        };
        if let Some(compression) = &self.compression
            && compress
            && let Some(compressed) = compression.compress(frame.as_bytes())
        {
            return self.compressed(opcode, &compressed, out);
        }
        self.frame(opcode, false, frame.as_bytes(), out);
    }

    pub(super) fn pong(&mut self, payload: &[u8], out: &mut BytesMut) {
        self.frame(Opcode::Pong, false, payload, out);
    }

    pub(super) fn close(&mut self, reason: &CloseReason, out: &mut BytesMut) {
        let (code, text) = (reason.websocket_code().to_be_bytes(), reason.to_string());
        // Cut between characters, since the reason must be valid UTF-8 (RFC 6455, 5.5.1).
        let text = &text.as_bytes()[..text.floor_char_boundary(MAX_CLOSE_REASON)];
        self.frame(Opcode::Close, false, &[&code, text].concat(), out);
    }

    #[inline(never)] // Keeps the way of a plain message short.
    fn compressed(&mut self, opcode: Opcode, payload: &[u8], out: &mut BytesMut) {
        self.frame(opcode, true, payload, out);
    }

    #[inline(always)]
    fn frame(&mut self, opcode: Opcode, is_compressed: bool, payload: &[u8], out: &mut BytesMut) {
        let mask = self.masks.as_mut().map(Random::bytes);
        let header = Header {
            is_final: true,
            is_compressed,
            opcode,
            mask,
            payload_len: payload.len() as u64,
        };
        header.write(out);
        let start = out.len();
        out.extend_from_slice(payload);
        // The copy in `out` is masked, since the payload's own buffer may be shared.
        if let Some(mask) = mask {
            apply_mask(&mut out[start..], mask);
        }
    }
}

impl Compression {
    /// `None` if the message is better sent as it is.
    fn compress(&self, message: &[u8]) -> Option<Arc<[u8]>> {
        match &self.shared {
            _ if message.len() < self.threshold => None,
            Some(shared) => shared.get_or_compress(message, self.window_bits),
            None => deflate::compress(message, self.window_bits),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::extension::Agreement;
    use super::super::options::WebSocketOptions;
    use super::*;

    #[test]
    fn the_links_of_a_server_compress_a_message_once() {
        let (options, message) = (WebSocketOptions::new(1000, Some(0)), [0; 100]);
        let [first, second] = [(); 2].map(|()| {
            let encoder = Encoder::new(&Terms {
                role: Role::Server,
                options: options.clone(),
                deflate: Some(Agreement {
                    window_bits: 15,
                    peer_keeps_context: false,
                }),
            });
            encoder.compression.unwrap().compress(&message).unwrap()
        });
        assert!(Arc::ptr_eq(&first, &second));
    }
}
