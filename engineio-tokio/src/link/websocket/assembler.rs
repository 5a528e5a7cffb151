//! The library's whole WebSocket, on memory: it reassembles fragments, inflates and deflates.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::{Bytes, BytesMut};
use futures_sink::Sink;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use yawc::{Frame, Role, WebSocketError};

use super::options::WebSocketOptions;

pub(super) struct Assembler {
    library: yawc::WebSocket<MemoryStream>,
    pipe: MemoryStream,
    /// The bytes of the fragments so far, while a message is unfinished.
    pub(super) unfinished: Option<u64>,
}

impl Assembler {
    pub(super) fn new(
        role: Role,
        extensions: Option<&str>,
        options: &WebSocketOptions,
    ) -> Result<Box<Self>, WebSocketError> {
        let (pipe, options) = (MemoryStream::default(), options.for_library());
        let library =
            yawc::WebSocket::from_stream_with_extensions(pipe.clone(), role, extensions, options)?;
        Ok(Box::new(Self {
            library,
            pipe,
            unfinished: None,
        }))
    }

    /// Takes one data frame as it came, and gives the message that it completes.
    pub(super) fn push(
        &mut self,
        frame: Bytes,
        payload_len: u64,
    ) -> Result<Option<Frame>, WebSocketError> {
        self.pipe.0.lock().incoming = frame;
        *self.unfinished.get_or_insert(0) += payload_len;
        match self
            .library
            .poll_next_frame(&mut Context::from_waker(Waker::noop()))?
        {
            Poll::Pending => Ok(None),
            Poll::Ready(message) => {
                self.unfinished = None;
                Ok(Some(message))
            }
        }
    }

    /// Encodes a message, compressed.
    pub(super) fn deflate(&mut self, message: Frame) -> Result<BytesMut, WebSocketError> {
        // The pipe takes every write at once, so nothing here is ever pending.
        let cx = &mut Context::from_waker(Waker::noop());
        let mut sink = Pin::new(&mut self.library);
        let _ = sink.as_mut().poll_ready(cx)?;
        sink.as_mut().start_send(message)?;
        let _ = sink.poll_flush(cx)?;
        Ok(std::mem::take(&mut self.pipe.0.lock().outgoing))
    }
}

/// The library owns its stream, so this has two ends. One task holds both.
#[derive(Clone, Default)]
struct MemoryStream(Arc<Mutex<MemoryBuffers>>);

#[derive(Default)]
struct MemoryBuffers {
    incoming: Bytes,
    outgoing: BytesMut,
}

impl AsyncRead for MemoryStream {
    fn poll_read(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let incoming = &mut self.0.lock().incoming;
        if incoming.is_empty() {
            return Poll::Pending;
        }
        buffer.put_slice(&incoming.split_to(incoming.len().min(buffer.remaining())));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for MemoryStream {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.0.lock().outgoing.extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
