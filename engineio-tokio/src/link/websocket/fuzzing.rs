//! The decoder and the encoder, for a fuzz target.

use bytes::BytesMut;
use engineio::{CloseReason, Frame};

use super::decoder::{Decoder, Received};
use super::encoder::Encoder;
use super::extension::{self, Agreement};
use super::options::{Role, Terms, WebSocketOptions};

/// The end of a WebSocket that receives.
#[derive(Clone, Copy, Debug)]
pub struct Receiver {
    /// Whether it is the server's.
    pub is_server: bool,
    /// `Some` if compression is agreed on: whether the sender keeps its context.
    pub deflate: Option<bool>,
    /// The largest message.
    pub max_payload: usize,
}

impl Receiver {
    /// The messages in a stream, and why it ended if it did.
    pub fn decode<'a>(
        self,
        chunks: impl IntoIterator<Item = &'a [u8]>,
    ) -> (Vec<Frame>, Option<CloseReason>) {
        let mut decoder = Decoder::new(&self.terms(self.is_server));
        let (mut unread, mut messages) = (BytesMut::new(), Vec::new());
        let end = chunks.into_iter().try_for_each(|chunk| {
            unread.extend_from_slice(chunk);
            while let Some(received) = decoder.decode(&mut unread)? {
                match received {
                    Received::Message(message) => messages.push(message),
                    Received::Ping(_) => {}
                    Received::Close => return Err(CloseReason::TransportClose),
                }
            }
            Ok(())
        });
        (messages, end.err())
    }

    /// What the other end writes for these messages.
    pub fn encode(self, messages: &[Frame]) -> BytesMut {
        let (mut encoder, mut out) = (Encoder::new(&self.terms(!self.is_server)), BytesMut::new());
        for message in messages {
            encoder.message(message, true, &mut out);
        }
        out
    }

    fn terms(self, is_server: bool) -> Terms {
        Terms {
            role: if is_server {
                Role::Server
            } else {
                Role::Client
            },
            options: WebSocketOptions::new(self.max_payload, Some(0)),
            deflate: self.deflate.map(|peer_keeps_context| Agreement {
                window_bits: extension::MAX_WINDOW_BITS,
                peer_keeps_context,
            }),
        }
    }
}

/// The server's answer to the `Sec-WebSocket-Extensions` among these headers.
pub fn answer_offer(request: &http::HeaderMap) -> Option<String> {
    extension::accept_offer(request).map(|(_, answer)| answer)
}
