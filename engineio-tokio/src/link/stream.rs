//! Length-prefixed frames on any byte stream.
//!
//! The goodbye is a close packet, since not every stream can end one direction: a pipe cannot.

use std::io;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use engineio::parser::{DecodeErrorKind, StreamDecoder, encode_stream_frame};
use engineio::{CloseReason, Frame, Input};

use super::framed::{Link, failure};
use super::wire::{Io, Wire};

const CLOSE: &str = "1";

pub(crate) struct StreamLink {
    wire: Wire,
    decoder: StreamDecoder,
    unread: BytesMut,
    goodbye: Goodbye,
}

#[derive(PartialEq)]
enum Goodbye {
    /// Nothing has been written, and a close packet is no answer to a greeting.
    Needless,
    Owed,
    /// The peer has said its own, and will write nothing more.
    Heard,
}

impl StreamLink {
    pub(crate) fn new(io: impl Io + 'static, max_payload: usize) -> Self {
        let decoder = StreamDecoder::new(max_payload);
        Self {
            wire: Wire::new(Box::new(io)),
            decoder,
            unread: BytesMut::new(),
            goodbye: Goodbye::Needless,
        }
    }
}

impl Link for StreamLink {
    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<Input> {
        Poll::Ready(loop {
            match self.decoder.decode(&mut self.unread) {
                Ok(Some(Frame::Text(text))) if text == *CLOSE => {
                    self.goodbye = Goodbye::Heard;
                    break Input::Closed;
                }
                Ok(Some(frame)) => break Input::Frame(frame),

                Ok(None) => {}
                Err(error) => {
                    break Input::Failed(match error.kind() {
                        DecodeErrorKind::TooLarge { size, limit } => CloseReason::PayloadTooLarge {
                            size,
                            limit: limit as u64,
                        },
                        _ => CloseReason::parse_error(error),
                    });
                }
            }
            match ready!(self.wire.poll_append(cx, &mut self.unread)) {
                Ok(0) => break Input::Closed,
                Ok(_) => {}
                Err(error) => break failure(error),
            }
        })
    }

    fn push(&mut self, frame: &Frame, _compress: bool) {
        if self.goodbye == Goodbye::Needless {
            self.goodbye = Goodbye::Owed;
        }
        encode_stream_frame(frame, self.wire.outgoing());
    }

    fn push_close(&mut self, _reason: &CloseReason) {
        if self.goodbye == Goodbye::Owed {
            self.push(&CLOSE.into(), false);
        }
    }

    fn buffered(&self) -> usize {
        self.wire.buffered()
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.wire.poll_flush(cx)
    }

    fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match self.goodbye {
            Goodbye::Heard => self.wire.poll_flush(cx),
            _ => self.wire.poll_shutdown(cx),
        }
    }
}
