//! Emitting to one socket.

use std::time::Duration;

use engineio_tokio::__private::server::until;
use socketio::engineio::server::Session;
use socketio::{EmitError, Event, Flags, IntoArgs};
use tokio::sync::oneshot;

use super::error::Error;
use super::error_kind::ErrorKind;
use super::socket::Socket;
use crate::ack::AckFuture;

impl Socket {
    /// Queues an event without waiting: see [`Emitter::emit`].
    pub fn emit(&self, event: &str, args: impl IntoArgs) -> Result<(), EmitError> {
        self.emitter().emit(event, args)
    }

    /// Waits for room in the send queue, then queues an event.
    pub async fn emit_wait(&self, event: &str, args: impl IntoArgs) -> Result<(), EmitError> {
        self.emitter().emit_wait(event, args).await
    }

    /// Queues an event that asks for an ack: see [`Emitter::emit_with_ack`].
    pub fn emit_with_ack<T>(&self, event: &str, args: impl IntoArgs) -> AckFuture<T> {
        self.emitter().emit_with_ack(event, args)
    }

    /// Emits an event named `message`.
    pub fn send(&self, args: impl IntoArgs) -> Result<(), EmitError> {
        self.emitter().send(args)
    }

    declared_emit_methods!(&Self, AckFuture);

    /// Gives an [`Emitter`] whose event is dropped if the client cannot take it at once.
    pub fn volatile(&self) -> Emitter<'_> {
        self.emitter().volatile()
    }

    /// Gives an [`Emitter`] that allows or forbids compressing its event.
    pub fn compress(&self, compress: bool) -> Emitter<'_> {
        self.emitter().compress(compress)
    }

    /// Gives an [`Emitter`] that waits this long for its event's ack.
    pub fn timeout(&self, timeout: Duration) -> Emitter<'_> {
        self.emitter().timeout(timeout)
    }

    fn emitter(&self) -> Emitter<'_> {
        Emitter {
            socket: self,
            flags: Flags::default(),
        }
    }
}

/// Emits to one socket with options, as in `socket.volatile().emit(..)`.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Emitter<'a> {
    socket: &'a Socket,
    flags: Flags,
}

impl Emitter<'_> {
    /// Drops the event if the client cannot take it at once.
    pub fn volatile(self) -> Self {
        Self {
            flags: self.flags.volatile(),
            ..self
        }
    }

    /// Whether the event may be compressed, where the transport compresses. Default: `true`.
    pub fn compress(self, compress: bool) -> Self {
        Self {
            flags: self.flags.compress(compress),
            ..self
        }
    }

    /// How long to wait for the ack, in place of the server's ack timeout.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self {
            flags: self.flags.timeout(timeout),
            ..self
        }
    }

    /// Queues an event without waiting. A reference is one argument, and a tuple is several.
    ///
    /// If the send queue is full, the client has fallen too far behind and its connection is
    /// closed, so that it never sees a gap. [`emit_wait`](Self::emit_wait) avoids that.
    pub fn emit(self, event: &str, args: impl IntoArgs) -> Result<(), EmitError> {
        self.queue(event, self.socket.shared().event(event, args)?)
    }

    /// Emits an event named `message`.
    pub fn send(self, args: impl IntoArgs) -> Result<(), EmitError> {
        self.emit("message", args)
    }

    /// Waits for room in the send queue, then queues an event.
    ///
    /// It is safe to cancel: the event is queued only in the step in which the future ends.
    pub async fn emit_wait(self, event: &str, args: impl IntoArgs) -> Result<(), EmitError> {
        let content = self.socket.shared().event(event, args)?;
        let size = content.size();
        let has_room = |session: &mut Session| session.has_room(size).then_some(());
        let mut held_after_last = self.socket.locked_connection().turn_to_send().await;
        // With a shared recovery log, the last `emit_wait`'s event may still be waiting for its
        // offset. The send queue does not count it yet, so `has_room` would be wrong until it is
        // released.
        self.socket.shared().released(*held_after_last).await;
        until(self.socket.connection(), has_room).await;
        self.queue(event, content)?;
        *held_after_last = self.socket.shared().held_so_far();
        Ok(())
    }

    /// Queues an event that asks for an ack. The future gives the ack's first argument.
    ///
    /// The event is sent whether or not the future is awaited. Dropping it stops the wait.
    pub fn emit_with_ack<T>(self, event: &str, args: impl IntoArgs) -> AckFuture<T> {
        let (connection, now) = (self.socket.locked_connection(), self.socket.shared().now());
        let (sender, answer) = oneshot::channel();
        let request = self
            .socket
            .shared()
            .event(event, args)
            .map_err(EmitError::from)
            .and_then(|content| {
                connection.with(|state, session| {
                    let request = state.core.emit_with_ack(
                        now,
                        session,
                        self.socket.key(),
                        content,
                        self.flags,
                    )?;
                    // In the same hold of the lock, so that the ack cannot come before its waiter.
                    state.add_ack_waiter(request, sender);
                    Ok(request)
                })
            });
        let connection = connection.clone();
        let cancel = self.report_overflow(event, request).map(|request| {
            move || {
                let mut state = connection.lock();
                state.core.cancel(request);
                state.take_ack_waiter(request);
            }
        });
        AckFuture::of_emit(answer, cancel)
    }

    declared_emit_methods!(Self, AckFuture);

    fn queue(self, name: &str, event: Event) -> Result<(), EmitError> {
        let shared = self.socket.shared();
        // Recovery must log the event, which takes the hub's lock. Otherwise the connection's is
        // enough.
        if shared.has_recovery() {
            let now = shared.now();
            return self.report_overflow(
                name,
                shared.with(|state| state.hub.emit(now, self.socket.key(), event, self.flags)),
            );
        }
        let queued = (self.socket.locked_connection()).with(|state, session| {
            state
                .core
                .emit(session, self.socket.key(), event, self.flags)
        });
        self.report_overflow(name, queued)
    }

    /// Callers often ignore an emit's result, and an overflow must not pass unseen.
    fn report_overflow<T>(self, name: &str, outcome: Result<T, EmitError>) -> Result<T, EmitError> {
        if let Err(error @ (EmitError::Send(_) | EmitError::TooManyAcks { .. })) = &outcome {
            self.socket
                .report(Error::new(ErrorKind::Emit(error.clone())).of_event(name));
        }
        outcome
    }
}
