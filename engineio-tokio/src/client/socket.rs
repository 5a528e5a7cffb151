use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use engineio::client::ConnectError;
use engineio::parser::Handshake;
use engineio::{CloseReason, Message, Parcel, SendError, Transport};
use futures_core::Stream;

use super::driver::{Machine, SharedMachine, TaskHandle};
use super::machine::EngineMachine;

/// A connection to a server. Clones share it.
///
/// It closes, after writing what is queued, when the last clone is dropped.
#[derive(Clone)]
pub struct Socket {
    owner: Arc<CloseOnDrop>,
    handshake: Arc<Handshake>,
}

/// Shared by a socket's clones, and closes the connection when the last is dropped. `Messages` does
/// not hold it, so it does not keep the connection open.
struct CloseOnDrop(TaskHandle<EngineMachine>);

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        self.0.update(|this, now| this.client.close(now));
    }
}

impl Socket {
    pub(super) async fn connect(
        driver: TaskHandle<EngineMachine>,
    ) -> Result<(Self, Messages), ConnectError> {
        // Made before waiting, so that dropping this future cancels the connection attempt.
        let owner = Arc::new(CloseOnDrop(driver));
        owner.0.update(|this, now| this.client.connect(now));
        let outcome = owner
            .0
            .until(|state, _| match state.machine.failure.take() {
                Some(error) => Some(Err(error)),
                None => state.machine.client.handshake().cloned().map(Ok),
            });
        let handshake = Arc::new(outcome.await?);
        let messages = Messages(Arc::clone(&owner.0));
        Ok((Self { owner, handshake }, messages))
    }

    fn shared(&self) -> &SharedMachine<EngineMachine> {
        &self.owner.0
    }

    /// The session's id. It is a secret: whoever knows it can act as this client.
    pub fn id(&self) -> &str {
        &self.handshake.sid
    }

    /// What the server said when the connection opened.
    pub fn handshake(&self) -> &Handshake {
        &self.handshake
    }

    /// The transport in use.
    pub fn transport(&self) -> Transport {
        let transport = self.shared().lock().machine.client.transport();
        transport.unwrap_or(Transport::POLLING)
    }

    /// The bytes waiting to be written.
    pub fn queued_bytes(&self) -> usize {
        self.shared().lock().machine.client.queued_bytes()
    }

    /// Why the connection ended, once it has.
    pub fn close_reason(&self) -> Option<CloseReason> {
        self.shared().lock().machine.close_reason.clone()
    }

    /// Queues a message without waiting. An error leaves the connection as it was.
    pub fn send(&self, message: impl Into<Parcel>) -> Result<(), SendError> {
        let parcel = message.into();
        self.shared()
            .update(|this, now| this.client.send(now, parcel))
    }

    /// Waits for room in the queue, then queues a message.
    pub async fn send_wait(&self, message: impl Into<Parcel>) -> Result<(), SendError> {
        let parcel = message.into();
        let sent = self.shared().until(|state, now| {
            let client = &mut state.machine.client;
            let has_room = client.has_room(parcel.size());
            has_room.then(|| client.send(now, parcel.clone()))
        });
        sent.await
    }

    /// Waits until all that was sent has been written, or the connection is no longer open.
    pub async fn drained(&self) {
        let drained = self
            .shared()
            .until(|state, _| state.machine.client.is_flushed().then_some(()));
        drained.await;
    }

    /// Waits until the connection is on a framed transport; `None` if it is not going to be.
    pub async fn upgraded(&self) -> Option<Transport> {
        let settled = self.shared().until(|state, _| {
            let client = &state.machine.client;
            (!client.is_upgrading()).then(|| client.transport())
        });
        settled.await.filter(|transport| transport.is_framed())
    }

    /// Waits until the connection has ended and its last bytes are written. Await it before the
    /// process exits.
    pub async fn closed(&self) -> CloseReason {
        let closed = self.shared().until(|state, _| {
            let reason = state.machine.close_reason.as_ref();
            reason.filter(|_| state.is_quiet()).cloned()
        });
        closed.await
    }

    /// Closes the connection, after writing what is queued.
    pub fn close(&self) {
        self.shared().update(|this, now| this.client.close(now));
    }

    /// Closes the connection at once, dropping what is queued.
    pub fn abort(&self) {
        self.shared().update(EngineMachine::stop);
    }
}

impl fmt::Debug for Socket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Socket")
            .field("transport", &self.transport().name())
            .finish_non_exhaustive()
    }
}

/// What the server sends, in order. It ends when the connection has, after every accepted message.
///
/// While it is not read, the receive queue fills and the server is slowed down. Once it is
/// dropped, messages are discarded.
pub struct Messages(Arc<SharedMachine<EngineMachine>>);

impl Messages {
    /// The next message. It is safe to cancel.
    pub async fn next(&mut self) -> Option<Message> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }
}

impl Stream for Messages {
    type Item = Message;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Message>> {
        let mut state = self.0.lock();
        let was_behind = state.machine.is_behind();
        let message = state.machine.messages.pop(cx);
        // This message made room: `deliver` lifts the pause, and `notify` wakes the task to read.
        if was_behind && !state.machine.is_behind() {
            state.machine.deliver();
            state.notify();
        }
        match message {
            None if state.machine.close_reason.is_none() => Poll::Pending,
            message => Poll::Ready(message),
        }
    }
}

impl Drop for Messages {
    fn drop(&mut self) {
        self.0.update(|this, _| this.messages.discard());
    }
}

impl fmt::Debug for Messages {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Messages").finish_non_exhaustive()
    }
}
