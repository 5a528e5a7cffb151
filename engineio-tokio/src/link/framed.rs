//! What every framed transport can do.

use std::io;
use std::task::{Context, Poll};

use engineio::{CloseReason, Frame, Input};

use super::batched_io;

/// One connection of a transport that carries whole frames. `push` only buffers, so that many
/// frames go out in one `poll_flush`.
pub(crate) trait FramedLink: Send {
    /// The next [`Input::Frame`], or how the link ended. It is not called again after the end.
    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<Input>;

    /// Adds a frame to the next write.
    fn push(&mut self, frame: &Frame, compress: bool);

    /// Adds the transport's own closing frame, if it has one.
    fn push_close(&mut self, reason: &CloseReason);

    /// The bytes that are pushed and not yet written.
    fn buffered(&self) -> usize;

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>>;

    /// Flushes, ends our direction, and waits for the peer to end its own.
    fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>>;
}

/// What a failed read or write means to a session.
pub(crate) fn failure(error: io::Error) -> Input {
    match batched_io::is_departure(&error) {
        true => Input::Closed,
        false => Input::Failed(CloseReason::transport_error(error)),
    }
}
