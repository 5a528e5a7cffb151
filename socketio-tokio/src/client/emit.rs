//! Emitting to the server.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use socketio::client::SocketKey;
use socketio::parser::typed::{AckFormat, ArgsFor, ReadReply, ToServer};
use socketio::{EmitError, Event, Flags, IntoArgs};
use tokio::sync::oneshot;

use super::machine::ManagerMachine;
use super::options::OutgoingHook;
use super::reply::ReplyFuture;
use super::runtime::SharedMachine;
use crate::ack::AckFuture;

/// What an emit needs: the client, which socket it is, and that socket's options.
pub(super) struct EmitTarget {
    pub(super) shared: Arc<SharedMachine<ManagerMachine>>,
    pub(super) key: SocketKey,
    pub(super) outgoing: Option<OutgoingHook>,
    pub(super) ack_format: AckFormat,
}

/// A socket, and how to send its next event.
#[derive(Clone, Copy)]
#[must_use]
pub struct Emitter<'a> {
    pub(super) target: &'a EmitTarget,
    pub(super) flags: Flags,
}

impl Emitter<'_> {
    fn with(self, flags: Flags) -> Self {
        Self { flags, ..self }
    }

    /// Drops the event if it cannot be written at once, in place of buffering or retrying it.
    pub fn volatile(self) -> Self {
        self.with(self.flags.volatile())
    }

    /// Whether the event may be compressed, where the transport compresses. Default: `true`.
    pub fn compress(self, compress: bool) -> Self {
        self.with(self.flags.compress(compress))
    }

    /// How long to wait for the ack, in place of the socket's ack timeout. The time that the event
    /// spends in the buffer counts, except with retries, where each try has this long.
    pub fn timeout(self, timeout: Duration) -> Self {
        self.with(self.flags.timeout(timeout))
    }

    /// Queues an event without waiting, or buffers it while the socket connects. A reference is
    /// one argument, and a tuple is several.
    ///
    /// It fails if there is no room, if the server would refuse its size, or if the socket has
    /// stopped connecting. The connection is kept.
    pub fn emit(self, event: &str, args: impl IntoArgs) -> Result<(), EmitError> {
        let (event, EmitTarget { shared, key, .. }) = (self.encode(event, args)?, self.target);
        shared.update(|this, now| this.client.emit(now, *key, event, self.flags))
    }

    /// Emits `message`.
    pub fn send(self, args: impl IntoArgs) -> Result<(), EmitError> {
        self.emit("message", args)
    }

    /// Waits for room in the send queue or the buffer, then queues an event.
    pub async fn emit_wait(self, event: &str, args: impl IntoArgs) -> Result<(), EmitError> {
        let (event, EmitTarget { shared, key, .. }) = (self.encode(event, args)?, self.target);
        let (size, mut event) = (event.size(), Some(event));
        let queued = shared.until(|state, now| {
            let client = &mut state.machine.client;
            let event = event.take_if(|_| client.has_room(*key, size))?;
            Some(client.emit(now, *key, event, self.flags))
        });
        queued.await
    }

    /// Queues an event that asks for an ack. The future gives the ack's first argument.
    ///
    /// The event is sent whether or not the future is awaited. Dropping it stops the wait.
    pub fn emit_with_ack<T>(self, event: &str, args: impl IntoArgs) -> AckFuture<T> {
        let (EmitTarget { shared, key, .. }, (sender, answer)) = (self.target, oneshot::channel());
        let request = self.encode(event, args).and_then(|event| {
            shared.update(|this, now| {
                let request = this.client.emit_with_ack(now, *key, event, self.flags)?;
                this.acks.insert(request, sender);
                Ok(request)
            })
        });
        let (shared, key) = (shared.clone(), *key);
        let cancel = request.map(|request| {
            move || {
                let manager = &mut shared.lock().machine;
                manager.client.cancel(key, request);
                manager.acks.remove(&request);
            }
        });
        AckFuture::of_emit(answer, cancel)
    }

    /// Like [`emit_with_ack`](Self::emit_with_ack), and reads the ack in the socket's
    /// [ack format](super::Builder::ack_format), as the handler's `Result`.
    pub fn emit_with_result<T, E>(
        self,
        event: &str,
        args: impl IntoArgs,
    ) -> ReplyFuture<Result<T, E>> {
        ReplyFuture::new(self.emit_with_ack(event, args), self.target.ack_format)
    }

    /// Like [`emit`](Self::emit), for a [declared event](crate::typed).
    pub fn tell<A, R>(self, event: ToServer<A, R>, args: impl ArgsFor<A>) -> Result<(), EmitError> {
        self.emit(event.name(), args)
    }

    /// Sends a [declared event](crate::typed). The future gives its reply, which is read in the
    /// socket's [ack format](super::Builder::ack_format).
    pub fn call<A, R: ReadReply>(
        self,
        event: ToServer<A, R>,
        args: impl ArgsFor<A>,
    ) -> ReplyFuture<R> {
        ReplyFuture::new(
            self.emit_with_ack(event.name(), args),
            self.target.ack_format,
        )
    }

    fn encode(self, name: &str, args: impl IntoArgs) -> Result<Event, EmitError> {
        let event = Event::new(name, args)?;
        if let Some(hook) = &self.target.outgoing {
            hook(name, event.args());
        }
        Ok(event)
    }
}

impl fmt::Debug for Emitter<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Emitter").field(&self.flags).finish()
    }
}
