//! An open WebSocket, on any byte stream.

use std::io;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use engineio::{CloseReason, Frame, Input};

use super::decoder::{Decoder, Received};
use super::encoder::Encoder;
use super::options::{Role, Terms};
use crate::link::batched_io::{BatchedIo, Io};
use crate::link::framed::{FramedLink, failure};

/// How many pongs may wait for a peer that pings and does not read, before we stop reading too.
const MAX_UNWRITTEN_PONGS: u16 = 1024;
/// How many reads may bring no whole message before other connections get to run. Otherwise a flood
/// of pongs or of empty fragments would hold the thread, since only messages use up a turn.
const READS_PER_TURN: u8 = 4;

impl Terms {
    /// Starts the link. `early` is what was read beyond the handshake.
    pub(crate) fn open(self, io: impl Io + 'static, early: &[u8]) -> Box<dyn FramedLink> {
        Box::new(WebSocketLink {
            io: BatchedIo::new(io),
            unread: early.into(),
            decoder: Decoder::new(&self),
            encoder: Encoder::new(&self),
            role: self.role,
            reading: Reading::Frames,
            unwritten_pongs: 0,
            reads_without_message: 0,
        })
    }
}

struct WebSocketLink<T> {
    io: BatchedIo<T>,
    unread: BytesMut,
    decoder: Decoder,
    encoder: Encoder,
    role: Role,
    reading: Reading,
    unwritten_pongs: u16,
    reads_without_message: u8,
}

#[derive(PartialEq)]
enum Reading {
    Frames,
    /// The peer has sent its close frame, or ended the stream.
    Ended,
    /// Past a bad frame, no close frame can be found.
    Failed,
}

impl<T: Io> WebSocketLink<T> {
    /// The next message, ping or close frame. The end of the stream counts as a close frame.
    #[inline(always)]
    fn poll_received(&mut self, cx: &mut Context<'_>) -> Poll<Result<Received, CloseReason>> {
        let last = loop {
            match self.decoder.decode(&mut self.unread) {
                Ok(None) => {}
                Ok(Some(Received::Close)) => break Ok(Received::Close),
                Ok(Some(received)) => return Poll::Ready(Ok(received)),
                Err(reason) => break Err(reason),
            }
            if self.reads_without_message == READS_PER_TURN {
                self.reads_without_message = 0;
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            match ready!(self.io.poll_append(cx, &mut self.unread)) {
                Ok(0) => break Ok(Received::Close),
                Ok(_) => self.reads_without_message += 1,
                Err(error) => break Err(CloseReason::transport_error(error)),
            }
        };
        // Nothing after a close frame or an error is decoded, so the buffer can go.
        self.unread = BytesMut::new();
        self.reading = match last {
            Ok(_) => Reading::Ended,
            Err(_) => Reading::Failed,
        };
        Poll::Ready(last)
    }
}

impl<T: Io> FramedLink for WebSocketLink<T> {
    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<Input> {
        Poll::Ready(loop {
            // Pongs bypass the session's bounded send queue, so they need this limit of their own.
            if self.unwritten_pongs >= MAX_UNWRITTEN_PONGS
                && let Err(error) = ready!(self.poll_flush(cx))
            {
                break failure(error);
            }
            match ready!(self.poll_received(cx)) {
                Ok(Received::Message(frame)) => {
                    self.reads_without_message = 0;
                    break Input::Frame(frame);
                }
                Ok(Received::Ping(payload)) => {
                    self.unwritten_pongs += 1;
                    self.encoder.pong(&payload, self.io.outgoing());
                }
                // The answering close frame comes from `push_close`, when the session closes the
                // link.
                Ok(Received::Close) => break Input::Closed,
                Err(reason) => break Input::Failed(reason),
            }
        })
    }

    fn push(&mut self, frame: &Frame, compress: bool) {
        self.encoder.message(frame, compress, self.io.outgoing());
    }

    fn push_close(&mut self, reason: &CloseReason) {
        self.encoder.close(reason, self.io.outgoing());
    }

    fn buffered(&self) -> usize {
        self.io.buffered()
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.io.poll_flush(cx))?;
        self.unwritten_pongs = 0;
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_flush(cx))?;
        // The server ends the stream first (RFC 6455, 7.1.1).
        if self.role == Role::Server {
            return self.io.poll_shutdown(cx);
        }
        // A client waits for the server's close frame before it ends the stream, because Node.js
        // drops the messages that it is still inflating when the stream ends.
        while self.reading == Reading::Frames {
            let _ = ready!(self.poll_received(cx));
        }
        match self.reading {
            // Do not wait for the server to end the stream: some leave that to the client.
            Reading::Ended => self.io.poll_end_writing(cx),
            _ => self.io.poll_peer_closed(cx),
        }
    }
}
