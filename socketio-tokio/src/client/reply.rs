use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use socketio::AckError;
use socketio::parser::typed::{AckFormat, ReadReply};

use crate::ack::AckFuture;

/// The server's ack, read as the reply `R`. If its handler never answered, and the ack format can
/// say so, the error is [`AckError::Failed`].
///
/// The event is sent whether or not this is awaited. Dropping it stops the wait.
#[must_use = "dropping it ignores the ack"]
pub struct ReplyFuture<R> {
    ack: AckFuture<R>,
    format: AckFormat,
}

impl<R> ReplyFuture<R> {
    pub(super) fn new(ack: AckFuture<R>, format: AckFormat) -> Self {
        Self { ack, format }
    }
}

impl<R: ReadReply> Future for ReplyFuture<R> {
    type Output = Result<R::Output, AckError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let args = ready!(self.ack.poll_args(cx))?;
        Poll::Ready(self.format.read::<R>(&args)?.map_err(AckError::Failed))
    }
}

impl<R> fmt::Debug for ReplyFuture<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReplyFuture").finish_non_exhaustive()
    }
}
