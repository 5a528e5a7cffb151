//! What both ends of a WebTransport session do alike.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Sleep, sleep};
use web_transport_quinn::quinn::{ConnectionError, TransportConfig};
use web_transport_quinn::{RecvStream, SendStream, Session};

/// How often QUIC pings an idle peer. Without that, quinn closes a connection after 30 s of
/// silence, even if Engine.IO's `ping_interval` is longer.
const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// The most unread bytes on one connection, on all its streams.
const RECEIVE_WINDOW: u32 = 2 << 20;
/// How long a peer that has all our bytes gets to end its own direction. Node.js never does.
const PEER_END: Duration = Duration::from_secs(1);

/// QUIC limits that allow one WebTransport session with one stream, and little else.
pub(crate) fn transport_config() -> Arc<TransportConfig> {
    let mut config = TransportConfig::default();
    config
        .keep_alive_interval(Some(KEEP_ALIVE))
        .receive_window(RECEIVE_WINDOW.into())
        // One for the session's CONNECT request, and one for Engine.IO's frames.
        .max_concurrent_bidi_streams(2u8.into())
        // HTTP/3 needs three, and a browser may open more to exercise the protocol.
        .max_concurrent_uni_streams(8u8.into())
        // No datagram is used, but a browser opens no session unless they are supported.
        .datagram_receive_buffer_size(Some(2048));
    Arc::new(config)
}

/// Closes its session when dropped. Dropping a `Session` is not enough, since a task of the library
/// keeps it open.
pub(crate) struct OwnedSession(pub(crate) Session);

impl Drop for OwnedSession {
    fn drop(&mut self) {
        self.0.close(0, b"");
    }
}

/// A session's one bidirectional stream.
pub(crate) struct SessionStream {
    session: OwnedSession,
    reader: RecvStream,
    writer: SendState,
}

enum SendState {
    Open(SendStream),
    /// The stream is finished, and this waits until the peer has acknowledged every byte. Closing
    /// the session sooner would discard the rest.
    Finishing(Pin<Box<dyn Future<Output = ()> + Send>>),
    /// The peer has every byte. When this `PEER_END` timer fires, reads report the end of the
    /// stream.
    Finished(Pin<Box<Sleep>>),
}

impl SessionStream {
    pub(crate) fn new(session: OwnedSession, (writer, reader): (SendStream, RecvStream)) -> Self {
        Self {
            session,
            reader,
            writer: SendState::Open(writer),
        }
    }

    /// Replaces a stream's error with the reason why the QUIC connection closed, if it has. A close
    /// on purpose becomes `ConnectionReset`, which the link treats as the peer leaving and not as a
    /// fault.
    fn explain(&self, error: io::Error) -> io::Error {
        match (*self.session.0).close_reason() {
            Some(ConnectionError::ApplicationClosed(_) | ConnectionError::LocallyClosed) => {
                io::ErrorKind::ConnectionReset.into()
            }
            Some(cause) => io::Error::other(cause),
            None => error,
        }
    }
}

impl AsyncRead for SessionStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if let SendState::Finished(wait) = &mut self.writer
            && wait.as_mut().poll(cx).is_ready()
        {
            return Poll::Ready(Ok(()));
        }
        let read = Pin::new(&mut self.reader).poll_read(cx, buffer);
        read.map_err(|error| self.explain(error))
    }
}

impl AsyncWrite for SessionStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let SendState::Open(writer) = &mut self.writer else {
            return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
        };
        let written = Pin::new(writer).poll_write(cx, bytes);
        written.map_err(|error| self.explain(error))
    }

    // quinn sends what was written without being asked.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let finished = || SendState::Finished(Box::pin(sleep(PEER_END)));
        // `finished()` is only a placeholder here, to move the stream out.
        if let SendState::Open(_) = self.writer
            && let SendState::Open(mut writer) = std::mem::replace(&mut self.writer, finished())
        {
            self.writer = SendState::Finishing(Box::pin(async move {
                if writer.finish().is_ok() {
                    let _ = writer.stopped().await;
                }
            }));
        }
        if let SendState::Finishing(acknowledged) = &mut self.writer {
            ready!(acknowledged.as_mut().poll(cx));
            self.writer = finished();
        }
        Poll::Ready(Ok(()))
    }
}
