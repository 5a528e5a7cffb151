//! The streams that a client's application reads.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_core::Stream;
use socketio::client::{ManagerEvent, SocketKey};
use tokio::sync::mpsc;

use super::event::Event;
use super::machine::ManagerMachine;
use super::runtime::{Machine, SharedMachine};

/// What happens to one socket, in order, across reconnections.
///
/// It gives `None` once the socket has stopped connecting and all its events are read, and goes on
/// if the socket is told to connect again.
///
/// While it is not read, the receive queue fills and the whole connection stops being read, acks
/// included. If you have no use for it, drop it: events are then discarded. A browser cannot
/// stop reading a WebSocket, so there the connection fails at `Network::max_unread` instead.
pub struct Events {
    pub(super) shared: Arc<SharedMachine<ManagerMachine>>,
    pub(super) key: SocketKey,
}

impl Events {
    /// The next event. It is safe to cancel.
    pub async fn next(&mut self) -> Option<Event> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }
}

impl Stream for Events {
    type Item = Event;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        let mut state = self.shared.lock();
        let (was_behind, is_active) =
            (state.machine.is_behind(), state.machine.is_active(self.key));
        let Some(slot) = state.machine.slots.get(&self.key) else {
            return Poll::Ready(None);
        };
        let is_over = slot.has_started && !is_active;
        let mut events = std::iter::from_fn(|| state.machine.pop_event(self.key, cx));
        let event = events.find_map(|event| Event::new(event, &self.shared));
        if was_behind && !state.machine.is_behind() {
            state.machine.deliver();
            state.notify();
        }
        match event {
            None if !is_over => Poll::Pending,
            event => Poll::Ready(event),
        }
    }
}

impl Drop for Events {
    fn drop(&mut self) {
        let _released = self.shared.update(|this, _| {
            this.discard_events(self.key);
            this.slots.get_mut(&self.key)?.is_read = false;
            this.release(self.key)
        });
    }
}

impl fmt::Debug for Events {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Events").finish_non_exhaustive()
    }
}

/// What happens to the connection that a client's sockets share. It ends with the client.
///
/// It holds 256 events, and misses those that come while it is full.
#[derive(Debug)]
pub struct ManagerEvents(mpsc::Receiver<ManagerEvent>);

impl ManagerEvents {
    pub(super) fn channel() -> (mpsc::Sender<ManagerEvent>, Self) {
        let (sender, receiver) = mpsc::channel(256);
        (sender, Self(receiver))
    }

    /// The next event. It is safe to cancel.
    pub async fn next(&mut self) -> Option<ManagerEvent> {
        self.0.recv().await
    }
}

impl Stream for ManagerEvents {
    type Item = ManagerEvent;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<ManagerEvent>> {
        self.0.poll_recv(cx)
    }
}
