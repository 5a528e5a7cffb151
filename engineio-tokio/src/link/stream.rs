//! Length-prefixed frames on any byte stream.
//!
//! The end is marked with Engine.IO's close packet, `1`, since not every stream can be shut down in
//! one direction only: a pipe cannot.

use std::io;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use engineio::parser::{DecodeErrorKind, StreamDecoder, encode_stream_frame};
use engineio::{CloseReason, Frame, Input};

use super::batched_io::{BatchedIo, Io};
use super::framed::{FramedLink, failure};

const CLOSE: &str = "1";

pub(crate) struct StreamLink {
    io: BatchedIo<Box<dyn Io>>,
    decoder: StreamDecoder,
    unread: BytesMut,
    close_packet: ClosePacket,
}

/// Whether closing the link must write a close packet.
#[derive(PartialEq)]
enum ClosePacket {
    /// No: nothing has been written yet. A peer whose greeting is refused waits for an `open`
    /// packet, not for this one.
    Needless,
    /// Yes: frames have been written.
    Owed,
    /// No: the peer has sent its own, and will write nothing more.
    Received,
}

impl StreamLink {
    pub(crate) fn new(io: impl Io + 'static, max_payload: usize) -> Self {
        let decoder = StreamDecoder::new(max_payload);
        Self {
            io: BatchedIo::new(Box::new(io)),
            decoder,
            unread: BytesMut::new(),
            close_packet: ClosePacket::Needless,
        }
    }
}

impl FramedLink for StreamLink {
    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<Input> {
        Poll::Ready(loop {
            match self.decoder.decode(&mut self.unread) {
                Ok(Some(Frame::Text(text))) if text == *CLOSE => {
                    self.close_packet = ClosePacket::Received;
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
            match ready!(self.io.poll_append(cx, &mut self.unread)) {
                Ok(0) => break Input::Closed,
                Ok(_) => {}
                Err(error) => break failure(error),
            }
        })
    }

    fn push(&mut self, frame: &Frame, _compress: bool) {
        if self.close_packet == ClosePacket::Needless {
            self.close_packet = ClosePacket::Owed;
        }
        encode_stream_frame(frame, self.io.outgoing());
    }

    fn push_close(&mut self, _reason: &CloseReason) {
        if self.close_packet == ClosePacket::Owed {
            self.push(&CLOSE.into(), false);
        }
    }

    fn buffered(&self) -> usize {
        self.io.buffered()
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io.poll_flush(cx)
    }

    fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match self.close_packet {
            // The peer has finished, and its end of the stream may never come.
            ClosePacket::Received => self.io.poll_flush(cx),
            _ => self.io.poll_shutdown(cx),
        }
    }
}
