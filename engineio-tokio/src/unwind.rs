//! Keeps a panic in application code from taking a connection's task with it.

use std::any::Any;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::task::Poll;

/// Runs `code`. If it panics, the error is the panic's message.
pub fn catch<T>(code: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(code)).map_err(|payload| message(&*payload))
}

/// Calls `start`, and awaits the future that it returns. If either panics, the error is the panic's
/// message.
pub async fn contain<F: Future>(start: impl FnOnce() -> F) -> Result<F::Output, String> {
    let mut future = pin!(catch(start)?);
    poll_fn(|cx| match catch(|| future.as_mut().poll(cx)) {
        Ok(poll) => poll.map(Ok),
        Err(panic) => Poll::Ready(Err(panic)),
    })
    .await
}

fn message(payload: &(dyn Any + Send)) -> String {
    // `panic!` gives a `&str` for a plain literal, and a `String` if it formats.
    let literal = payload
        .downcast_ref::<&str>()
        .map(|message| (*message).to_owned());
    let message = literal.or_else(|| payload.downcast_ref::<String>().cloned());
    message.unwrap_or_else(|| "no message".to_owned())
}
