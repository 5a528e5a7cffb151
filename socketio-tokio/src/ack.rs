use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll};

use serde::de::DeserializeOwned;
use socketio::{AckError, Args, EmitError};
use tokio::sync::oneshot;

pub(crate) type Answer = Result<Args, AckError>;

/// The peer's ack: its first argument, as a `T`.
///
/// The event is sent whether or not this is awaited. Dropping it stops the wait.
#[must_use = "dropping it ignores the ack"]
pub struct AckFuture<T> {
    answer: Pin<Box<dyn Future<Output = Answer> + Send + Sync>>,
    output: PhantomData<fn() -> T>,
}

impl AckFuture<Args> {
    /// Gives all of the ack's arguments, in place of the first.
    pub async fn args(self) -> Result<Args, AckError> {
        self.answer.await
    }
}

impl<T> AckFuture<T> {
    pub(crate) fn new(answer: impl Future<Output = Answer> + Send + Sync + 'static) -> Self {
        Self {
            answer: Box::pin(answer),
            output: PhantomData,
        }
    }

    pub(crate) fn poll_args(&mut self, cx: &mut Context<'_>) -> Poll<Answer> {
        self.answer.as_mut().poll(cx)
    }

    /// The ack of an emit to one socket. `cancel` is the emit's error, or else a function that
    /// forgets the pending ack, which is called if the future is dropped before the answer.
    pub(crate) fn of_emit(
        answer: oneshot::Receiver<Answer>,
        cancel: Result<impl FnMut() + Send + Sync + 'static, EmitError>,
    ) -> Self {
        let wait = cancel.map(|cancel| Wait { answer, cancel });
        Self::new(async move {
            let answer = (&mut wait?.answer).await;
            answer.unwrap_or(Err(AckError::Disconnected))
        })
    }
}

impl<T: DeserializeOwned> Future for AckFuture<T> {
    type Output = Result<T, AckError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.poll_args(cx).map(|args| Ok(args?.first()?))
    }
}

impl<T> fmt::Debug for AckFuture<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AckFuture").finish_non_exhaustive()
    }
}

struct Wait<F: FnMut()> {
    answer: oneshot::Receiver<Answer>,
    cancel: F,
}

impl<F: FnMut()> Drop for Wait<F> {
    fn drop(&mut self) {
        if !self.answer.is_terminated() {
            (self.cancel)();
        }
    }
}
