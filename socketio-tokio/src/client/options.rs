//! The options of one socket, which both `Builder` and `SocketBuilder` set.

use std::error::Error;
use std::pin::Pin;
use std::sync::Arc;

use socketio::client::SocketConfig;
use socketio::engineio::Cause;
use socketio::{Args, Payload};

use super::runtime::{self, MaybeSend, MaybeSync};
use super::undelivered::Undelivered;

pub(super) type ProviderError = Box<dyn Error + Send + Sync>;
/// An `auth_with` or `before_attempt` hook, which is called before each attempt to connect.
pub(super) type ValueProvider<T> =
    Arc<dyn Fn() -> Pin<Box<dyn Future<Output = Result<T, Cause>> + Send>> + Send + Sync>;
pub(super) type OutgoingHook = Arc<dyn Fn(&str, &Args) + Send + Sync>;
pub(super) type UndeliveredHook = Arc<dyn Fn(Undelivered) + Send + Sync>;

#[derive(Clone, Default)]
pub(super) struct SocketOptions {
    pub(super) config: SocketConfig,
    /// The error from encoding `auth`. A setter cannot fail, so `build` returns it.
    pub(super) bad_auth: Option<Cause>,
    pub(super) auth: Option<ValueProvider<Payload>>,
    pub(super) outgoing: Option<OutgoingHook>,
    pub(super) undelivered: Option<UndeliveredHook>,
    pub(super) retry_first_attempt: bool,
    pub(super) ack_format: crate::typed::AckFormat,
}

/// Boxes a hook. It is called only when the future is polled, so never under the client's lock, and
/// a panic in it becomes an error.
pub(super) fn source<F, T, U>(
    hook: impl FnOnce() -> F + Clone + MaybeSend + MaybeSync + 'static,
    convert: fn(T) -> Result<U, ProviderError>,
) -> ValueProvider<U>
where
    F: Future<Output = Result<T, ProviderError>> + MaybeSend + 'static,
    T: 'static,
    U: 'static,
{
    let hook = Arc::new(runtime::shareable(hook));
    Arc::new(move || {
        let hook = hook.clone();
        Box::pin(async move {
            let outcome = runtime::contain(|| (**hook).clone()()).await;
            let outcome = outcome.map_err(|panic| Cause::new(format!("panicked: {panic}")))?;
            outcome.and_then(convert).map_err(Cause::new)
        })
    })
}

/// The setters of a builder that has `socket: SocketOptions`. `MaybeSend` and `MaybeSync` must be
/// in scope.
macro_rules! socket_setters {
    () => {
        /// The object that the server's middleware sees. A 2.x server gets its fields as the
        /// namespace's query, which the main namespace does not have.
        pub fn auth(mut self, auth: &(impl serde::Serialize + ?Sized)) -> Self {
            let auth = socketio::Payload::new(auth);
            self.socket.bad_auth = auth.clone().err().map(socketio::engineio::Cause::new);
            self.socket.config = self.socket.config.auth(auth.unwrap_or_default());
            self
        }

        /// Computes that object anew for each attempt, in place of [`auth`](Self::auth). An error
        /// fails the attempt. The closure is cloned for each call, so an `async move` one can
        /// capture an `Arc`.
        pub fn auth_with<F, T>(
            mut self,
            compute: impl FnOnce() -> F + Clone + MaybeSend + MaybeSync + 'static,
        ) -> Self
        where
            F: Future<Output = Result<T, Box<dyn std::error::Error + Send + Sync>>>
                + MaybeSend
                + 'static,
            T: serde::Serialize + 'static,
        {
            let encode = |auth: T| Ok(socketio::Payload::new(&auth)?);
            self.socket.auth = Some(super::options::source(compute, encode));
            self.socket.config = self.socket.config.ask_for_auth(true);
            self
        }

        /// Above 0, events are sent one at a time, in order, each until the server acks it, and up
        /// to this many times again after a timeout or a lost connection. The server must ack
        /// every event, and may see one twice. Default: 0.
        pub fn retries(mut self, retries: u32) -> Self {
            self.socket.config = self.socket.config.retries(retries);
            self
        }

        /// The server's ack format, in which `call` and `emit_with_result` read. Default: plain.
        pub fn ack_format(mut self, format: crate::typed::AckFormat) -> Self {
            self.socket.ack_format = format;
            self
        }

        /// How long to wait for an ack. Default: until the socket disconnects.
        pub fn ack_timeout(mut self, timeout: std::time::Duration) -> Self {
            self.socket.config = self.socket.config.ack_timeout(timeout);
            self
        }

        /// The most bytes of events that may wait for the socket to connect, or for their turn
        /// under [`retries`](Self::retries). One event of any size may. Default: 16 MiB, or the
        /// connection's `max_send_queue` if that is more.
        pub fn max_buffer(mut self, bytes: usize) -> Self {
            self.socket.config = self.socket.config.max_buffer(bytes);
            self
        }

        /// Whether `connect` waits through failed attempts, as a reconnection does, until the
        /// server accepts or refuses or the attempts run out. Default: `false`, so that a wrong
        /// address is an error at once.
        pub fn retry_first_attempt(mut self, retry: bool) -> Self {
            self.socket.retry_first_attempt = retry;
            self
        }

        /// Is shown each event that is emitted, in the emitter's task, before it is queued. It
        /// replaces an earlier hook.
        pub fn on_any_outgoing(
            mut self,
            hook: impl Fn(&str, &socketio::Args) + MaybeSend + MaybeSync + 'static,
        ) -> Self {
            let hook = super::runtime::shareable(hook);
            self.socket.outgoing = Some(std::sync::Arc::new(move |name, args| hook(name, args)));
            self
        }

        /// Is told of each buffered event that is given up, because it proved too large
        /// for the server or ran out of retries, unless its ack is awaited. Default: a `tracing`
        /// warning.
        pub fn on_undelivered(
            mut self,
            hook: impl Fn(super::Undelivered) + MaybeSend + MaybeSync + 'static,
        ) -> Self {
            let hook = super::runtime::shareable(hook);
            self.socket.undelivered = Some(std::sync::Arc::new(move |lost| hook(lost)));
            self
        }
    };
}

pub(super) use socket_setters;
