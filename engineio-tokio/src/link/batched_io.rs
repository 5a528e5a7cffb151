//! A byte stream with one read and one write for each batch, and no buffer while it is idle.
//!
//! Reads go into the thread's `SCRATCH`, and only the bytes that came are kept. Writes are gathered
//! in a buffer that is borrowed from the thread's `SPARE`, and given back once it is written. So
//! memory for buffers grows with the threads and the busy connections, not with the idle ones.

use std::cell::{Cell, RefCell};
use std::io;
use std::mem;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::io::poll_read_buf;

/// The room that is offered to one read.
const READ_BATCH: usize = 32 * 1024;
/// A read of at least this size takes the `SCRATCH` buffer with it. A smaller one is copied out, so
/// that a few bytes do not keep `READ_BATCH` bytes alive.
const LARGE_READ: usize = READ_BATCH / 4;
/// A write buffer that has grown to this size is freed, and not kept as the thread's `SPARE`.
const MAX_SPARE: usize = 256 * 1024;

thread_local! {
    /// Nearly every write completes at once, so the connections of a thread share one buffer.
    /// Only a connection whose socket is full keeps it.
    static SPARE: Cell<BytesMut> = Cell::default();
    /// What the thread's connections read into.
    static SCRATCH: RefCell<BytesMut> = RefCell::default();
}

pub(crate) trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

pub(super) struct BatchedIo<T> {
    io: T,
    unwritten: BytesMut,
    state: WriteState,
}

#[derive(PartialEq)]
enum WriteState {
    Flushed,
    /// Bytes have been written to `io` since it was last flushed.
    Written,
    ShutDown,
}

impl<T: Io> BatchedIo<T> {
    pub(super) fn new(io: T) -> Self {
        Self {
            io,
            unwritten: BytesMut::new(),
            state: WriteState::Flushed,
        }
    }

    /// Reads once, appends the bytes to `unread`, and gives their number: 0 at the end of the
    /// stream.
    pub(super) fn poll_append(
        &mut self,
        cx: &mut Context<'_>,
        unread: &mut BytesMut,
    ) -> Poll<io::Result<usize>> {
        if unread.is_empty() {
            // Let go of the old buffer. Frames are slices of it, so it is freed with the last of
            // them, and an idle link keeps none.
            *unread = BytesMut::new();
        }
        self.poll_read(cx, |read| match (unread.is_empty(), read.len()) {
            (true, LARGE_READ..) => *unread = mem::take(read),
            (true, _) => *unread = read[..].into(),
            (false, _) => unread.extend_from_slice(read),
        })
    }

    #[inline]
    fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        take: impl FnOnce(&mut BytesMut),
    ) -> Poll<io::Result<usize>> {
        SCRATCH.with_borrow_mut(|scratch| {
            scratch.clear();
            scratch.reserve(READ_BATCH);
            match ready!(poll_read_buf(Pin::new(&mut self.io), cx, scratch)) {
                // Browsers often leave with a reset, or without TLS's `close_notify`. That counts
                // as the end of the stream, not as an error.
                Err(error) if is_departure(&error) => Poll::Ready(Ok(0)),
                outcome => Poll::Ready(outcome.inspect(|_| take(scratch))),
            }
        })
    }

    /// The buffer to add the next write to.
    #[inline]
    pub(super) fn outgoing(&mut self) -> &mut BytesMut {
        if self.unwritten.capacity() == 0 {
            self.unwritten = SPARE.try_with(Cell::take).unwrap_or_default();
        }
        &mut self.unwritten
    }

    pub(super) fn buffered(&self) -> usize {
        self.unwritten.len()
    }

    pub(super) fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.unwritten.is_empty() {
            let written = ready!(Pin::new(&mut self.io).poll_write(cx, &self.unwritten))?;
            self.state = WriteState::Written;
            match written {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                _ if written < self.unwritten.len() => self.unwritten.advance(written),
                _ => self.recycle(),
            }
        }
        // A stream such as TLS buffers too. It is flushed only if something was written since the
        // last flush.
        if self.state == WriteState::Written {
            ready!(Pin::new(&mut self.io).poll_flush(cx))?;
            self.state = WriteState::Flushed;
        }
        Poll::Ready(Ok(()))
    }

    /// Gives the write buffer back to the thread, unless it has grown to `MAX_SPARE`.
    fn recycle(&mut self) {
        let mut buffer = mem::take(&mut self.unwritten);
        buffer.clear();
        // `capacity` leaves out what `advance` has skipped. `try_reclaim` counts the whole
        // allocation, and succeeds if that has at least `MAX_SPARE` bytes.
        if !buffer.try_reclaim(MAX_SPARE) {
            let _ = SPARE.try_with(|spare| spare.set(buffer));
        }
    }

    /// Flushes, ends our direction, and waits for the peer to end its own.
    pub(super) fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_end_writing(cx))?;
        self.poll_peer_closed(cx)
    }

    /// Flushes, and ends our direction.
    pub(super) fn poll_end_writing(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.state != WriteState::ShutDown {
            ready!(self.poll_flush(cx))?;
            ready!(Pin::new(&mut self.io).poll_shutdown(cx))?;
            self.state = WriteState::ShutDown;
        }
        Poll::Ready(Ok(()))
    }

    /// Reads on until the peer closes: closing a socket with unread input resets it, which can
    /// destroy what we wrote last.
    pub(super) fn poll_peer_closed(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while ready!(self.poll_read(cx, |_| {}))? > 0 {}
        Poll::Ready(Ok(()))
    }
}

/// Whether the error only means that the peer has gone.
pub(crate) fn is_departure(error: &io::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
    matches!(error.kind(), BrokenPipe | ConnectionReset | UnexpectedEof)
}
