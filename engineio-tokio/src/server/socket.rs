use std::fmt;
use std::future::poll_fn;
use std::ops::{Deref, DerefMut};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};

use engineio::server::{Direction, RequestInfo, Session, SessionEvent, SessionId};
use engineio::{CloseReason, Message, Packet, Parcel, Revision, SendError, Time, Transport};
use futures_core::Stream;
use parking_lot::MutexGuard;

use super::connection::{EngineConnection, EngineConnectionState, EventReader};

/// One client's connection. Clones share it.
///
/// It closes, after writing what is queued, when the last clone and its [`Messages`] are dropped.
pub struct Socket(Arc<EngineConnection>);

impl Socket {
    pub(super) fn new(connection: Arc<EngineConnection>) -> Self {
        connection.handles.fetch_add(1, Ordering::Relaxed);
        Self(connection)
    }

    /// The session's id. It is a secret: whoever knows it can act as this client.
    pub fn id(&self) -> &SessionId {
        &self.0.id
    }

    /// The request that opened the connection.
    pub fn request(&self) -> &Arc<RequestInfo> {
        &self.0.request
    }

    /// The transport in use.
    pub fn transport(&self) -> Transport {
        self.0.state.lock().session.transport()
    }

    /// The protocol revision that the client speaks.
    pub fn revision(&self) -> Revision {
        self.0.state.lock().session.revision()
    }

    /// The bytes waiting to be written.
    pub fn queued_bytes(&self) -> usize {
        self.0.state.lock().session.queued_bytes()
    }

    /// Why the connection ended, once it has.
    pub fn close_reason(&self) -> Option<CloseReason> {
        self.0.state.lock().session.close_reason().cloned()
    }

    /// Queues a message without waiting. If the queue is full, the connection is closed: a client
    /// never sees a gap.
    pub fn send(&self, message: impl Into<Parcel>) -> Result<(), SendError> {
        let parcel = message.into();
        self.with_session(|session| session.send(parcel))
    }

    /// Waits for room in the queue, then queues a message.
    pub async fn send_wait(&self, message: impl Into<Parcel>) -> Result<(), SendError> {
        let parcel = message.into();
        self.until(|session| {
            session
                // Also true once the session is closing, so that `send` gives its error.
                .has_room(parcel.size())
                .then(|| session.send(parcel.clone()))
        })
        .await
    }

    /// Waits until the queue is empty.
    pub async fn drained(&self) {
        self.until(|session| (session.queued_bytes() == 0).then_some(()))
            .await;
    }

    /// Waits until the connection is on a framed transport; `None` if it closes first.
    pub async fn upgraded(&self) -> Option<Transport> {
        self.until(|session| match session.transport() {
            framed if framed.is_framed() => Some(Some(framed)),
            _ => session.close_reason().map(|_| None),
        })
        .await
    }

    /// Waits until the connection has ended.
    pub async fn closed(&self) -> CloseReason {
        self.until(|session| session.close_reason().cloned()).await
    }

    /// Closes the connection, after writing what is queued.
    pub fn close(&self) {
        let now = self.0.clock.now();
        self.with_session(|session| session.close(now, CloseReason::ForcedClose));
    }

    /// Closes the connection at once, dropping what is queued.
    pub fn abort(&self) {
        self.with_session(|session| session.abort(CloseReason::ForcedClose));
    }

    /// Calls `tap` with each packet that is received or queued from now on, heartbeats included. It
    /// runs in the connection's task, and replaces an earlier tap.
    pub fn tap(&self, tap: impl Fn(Direction, &Packet) + Send + Sync + 'static) {
        // The old tap is dropped after the lock is released: it may hold a `Socket`, whose drop can
        // take the lock.
        let _replaced = self.0.update(|state| {
            state.session.set_tap(true);
            state.tap.replace(Arc::new(tap))
        });
    }

    /// Runs `command` on the `Session`, and notifies the task. The session is locked meanwhile, so
    /// `command` must not use this socket. Nor may it call the session's `poll_*` methods, whose
    /// output belongs to the task.
    #[inline]
    pub(crate) fn with_session<R>(&self, command: impl FnOnce(&mut Session) -> R) -> R {
        command(&mut self.lock_session())
    }

    #[inline]
    pub(crate) fn lock_session(&self) -> impl DerefMut<Target = Session> {
        SessionGuard(self.0.state.lock())
    }

    /// Runs `attempt` on the locked `Session` until it returns `Some`: now, and again each time
    /// that the send queue shrinks, the transport changes or the connection ends. An attempt that
    /// returns `None` must leave the session as it was, since the task is not notified of it.
    pub(crate) async fn until<R>(&self, mut attempt: impl FnMut(&mut Session) -> Option<R>) -> R {
        poll_fn(|cx| {
            let mut state = self.0.state.lock();
            let outcome = attempt(&mut state.session);
            match outcome {
                Some(_) => state.notify(),
                None => state.watchers.add(cx),
            }
            outcome.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}

/// A locked session. When it is released, the connection's task looks at what was changed.
struct SessionGuard<'a>(MutexGuard<'a, EngineConnectionState>);

impl Deref for SessionGuard<'_> {
    type Target = Session;

    #[inline]
    fn deref(&self) -> &Session {
        &self.0.session
    }
}

impl DerefMut for SessionGuard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Session {
        &mut self.0.session
    }
}

impl Drop for SessionGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.notify();
    }
}

impl Clone for Socket {
    fn clone(&self) -> Self {
        Self::new(self.0.clone())
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if self.0.handles.fetch_sub(1, Ordering::AcqRel) == 1 {
            self.close();
        }
    }
}

impl fmt::Debug for Socket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Socket")
            .field("id", self.id())
            .finish_non_exhaustive()
    }
}

/// What a client sends, in order. It ends when the connection has, after every accepted message.
///
/// While it is not read, the receive queue fills and the client is slowed down. Once it is
/// dropped, messages are discarded.
#[derive(Debug)]
pub struct Messages(pub(super) Socket);

impl Messages {
    /// The next message. It is safe to cancel.
    pub async fn next(&mut self) -> Option<Message> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }

    /// Takes the next message and calls `take` with it, the time of the task's turn and the locked
    /// `Session`. So the Socket.IO layer gets and handles a message in one hold of the lock. The
    /// rules of [`Socket::with_session`] apply to `take`.
    #[inline]
    pub(crate) fn poll_with<R>(
        &mut self,
        cx: &mut Context<'_>,
        take: impl FnOnce(Time, &mut Session, Message) -> R,
    ) -> Poll<Option<R>> {
        let mut state = self.0.0.state.lock();
        while let Some(event) = state.session.poll_event() {
            // Any event takes room in the receive queue, so the task may now read again.
            state.notify();
            if let SessionEvent::Message(message) = event {
                state.reader = EventReader::Busy;
                return Poll::Ready(Some(take(state.now, &mut state.session, message)));
            }
        }
        // After the events, so that messages that came before the close are still delivered.
        if state.session.close_reason().is_some() {
            state.reader = EventReader::Busy;
            return Poll::Ready(None);
        }
        state.reader = match state.handler.will_wake(cx.waker()) {
            true => EventReader::Handler,
            false => EventReader::Elsewhere(cx.waker().clone()),
        };
        Poll::Pending
    }
}

impl Stream for Messages {
    type Item = Message;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Message>> {
        self.poll_with(cx, |_, _, message| message)
    }
}

impl Drop for Messages {
    fn drop(&mut self) {
        self.0.0.update(|state| state.reader = EventReader::Gone);
    }
}
