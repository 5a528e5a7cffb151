//! A session's stream as a link, which ends without losing its last frames.
//!
//! The official client ignores the end of the stream, so the session has to be closed. But that
//! makes a browser discard what its page has not read yet. So the close waits until the core's
//! [`ClosingPing`] says that everything has been read.

use std::io;
use std::task::{Context, Poll, ready};

use engineio::server::{ClosingPing, Refusal};
use engineio::{CloseReason, Frame, Input};
use web_transport_quinn::{RecvStream, SendStream, Session};

use crate::link::webtransport::{OwnedSession, SessionStream};
use crate::link::{FramedLink, StreamLink};

pub(super) struct WebTransportServerLink {
    stream: StreamLink,
    session: Session,
    is_browser: bool,
    closing_ping: ClosingPing,
}

impl WebTransportServerLink {
    pub(super) fn new(
        session: OwnedSession,
        stream: (SendStream, RecvStream),
        max_payload: usize,
        is_browser: bool,
    ) -> Self {
        Self {
            session: session.0.clone(),
            is_browser,
            stream: StreamLink::new(SessionStream::new(session, stream), max_payload),
            closing_ping: ClosingPing::default(),
        }
    }
}

impl FramedLink for WebTransportServerLink {
    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<Input> {
        let input = ready!(self.stream.poll_input(cx));
        if let Input::Frame(frame) = &input {
            self.closing_ping.handle_received(frame);
        }
        Poll::Ready(input)
    }

    fn push(&mut self, frame: &Frame, compress: bool) {
        self.closing_ping.handle_sent(frame);
        self.stream.push(frame, compress);
    }

    fn push_close(&mut self, reason: &CloseReason) {
        // A link that was refused is closed with the `Refusal` as its cause.
        let refusal = match reason {
            CloseReason::TransportError(cause) => cause.error().downcast_ref::<Refusal>(),
            _ => None,
        };
        match refusal.map(|refusal| refusal.message().as_bytes()) {
            // For a browser, close the QUIC connection and not only the WebTransport session, so
            // that the page sees an error. After an orderly close, the official client would wait
            // out its connect timeout.
            Some(message) if self.is_browser => (*self.session).close(0u8.into(), message),
            Some(message) => self.session.close(0, message),
            None => {
                if let Some(ping) = self.closing_ping.close() {
                    self.stream.push(&ping, false);
                }
            }
        }
    }

    fn buffered(&self) -> usize {
        self.stream.buffered()
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream.poll_flush(cx)
    }

    fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.stream.poll_flush(cx))?;
        while self.closing_ping.is_waiting() {
            match ready!(self.poll_input(cx)) {
                Input::Frame(_) => {}
                Input::Closed => break,
                // Past a bad frame, no pong can be found.
                _ => return self.stream.poll_shutdown(cx),
            }
        }
        // The caller now drops the link, and `OwnedSession` closes the session.
        Poll::Ready(Ok(()))
    }
}
