//! All that ties the client to the browser. `socketio-tokio` has the same names for Tokio.
//!
//! Handles are `Send` and `Sync` here too, which Leptos asks of what it stores. Application code
//! need not be, so it is kept in a `SendWrapper`.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use send_wrapper::SendWrapper;
use socketio::client::Config;
use socketio::engineio::Random;

use super::builder::Builder;
pub(super) use super::driver::{
    DeliveryQueue, Job, Machine, MachineState, SharedMachine, TaskHandle, delegate_to_client,
};
use super::driver::{Sleep, global};
use super::handle::{Client, bad_option};
pub(super) use super::network::Network;

/// Implemented for every type. In `socketio-tokio`, which shares the client's source, this bound
/// means `Send`.
#[allow(unreachable_pub)] // It bounds public methods.
pub trait MaybeSend {}
impl<T> MaybeSend for T {}

/// Implemented for every type. In `socketio-tokio`, which shares the client's source, this bound
/// means `Sync`.
#[allow(unreachable_pub)]
pub trait MaybeSync {}
impl<T> MaybeSync for T {}

/// Makes a hook `Send` and `Sync`. The wrapper panics on any other thread, and a page has only one.
pub(super) fn shareable<T>(code: T) -> SendWrapper<T> {
    SendWrapper::new(code)
}

/// Runs application code. A panic aborts in WebAssembly, so there is never one to report.
pub(super) fn contain<F: Future>(
    start: impl FnOnce() -> F,
) -> impl Future<Output = Result<F::Output, String>> + Send {
    SendWrapper::new(async { Ok(start().await) })
}

/// The future's output, or an error if `limit` passes first.
pub(super) fn timeout<F: Future>(
    limit: Duration,
    future: F,
) -> impl Future<Output = Result<F::Output, ()>> + Send {
    SendWrapper::new(async move {
        let (mut future, mut sleep) = (pin!(future), Sleep::new(limit));
        poll_fn(|cx| match future.as_mut().poll(cx) {
            Poll::Ready(output) => Poll::Ready(Ok(output)),
            Poll::Pending => sleep.poll(cx).map(Err),
        })
        .await
    })
}

pub(super) fn os_random() -> Random {
    let mut seed = [0; 32];
    global::fill_random(&mut seed);
    Random::new(seed)
}

impl Client {
    /// Starts with the default options, for the server at `url`. The URL's path names the
    /// namespace, and its query is sent with every request.
    ///
    /// A path alone, such as `/` or `/admin`, is on the origin of the page or the worker.
    pub fn builder(url: impl AsRef<str>) -> Builder {
        let (url, origin) = (url.as_ref(), global::origin());
        let base = match url.as_bytes() {
            [b'/', b'/', ..] => origin.split("//").next().unwrap_or_default(),
            [] | [b'/' | b'?', ..] => &origin,
            _ => "",
        };
        Builder::new(Config::new(&[base, url].concat()).map_err(bad_option))
    }
}
