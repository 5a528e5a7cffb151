//! The sans-IO client, with the queues and channels that take its events to the application.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::task::Context;
use std::time::Duration;

use http::{HeaderMap, StatusCode};
use socketio::client::{
    Attempt, Client, ClientEvent, ConnectError, ManagerEvent, SocketEvent, SocketKey, Transmit,
};
use socketio::engineio::{Cause, ChannelId, Input, Time};
use socketio::{AckError, Args, RequestId};
use tokio::sync::{mpsc, oneshot};

use super::options::{SocketOptions, ValueProvider};
use super::runtime::{self, DeliveryQueue, Job, Machine};
use super::undelivered::Undelivered;

pub(super) type ConnectOutcome = Result<(), ConnectError>;

pub(super) struct ManagerMachine {
    pub(super) client: Client,
    /// One entry per socket, kept until both its `Socket` and its `Events` are dropped.
    pub(super) slots: BTreeMap<SocketKey, ClientSocketEntry>,
    pub(super) acks: BTreeMap<RequestId, oneshot::Sender<Result<Args, AckError>>>,
    pub(super) listeners: Vec<mpsc::Sender<ManagerEvent>>,
    /// The total size of the events that are queued in `slots`.
    unread: usize,
    prepare: Option<ValueProvider<Attempt>>,
    jobs: VecDeque<Job<Self>>,
}

pub(super) struct ClientSocketEntry {
    pub(super) events: DeliveryQueue<SocketEvent>,
    /// Whether the application still holds the socket's `Events`.
    pub(super) is_read: bool,
    /// Whether `connect` or `disconnect` has been called. Until then `Events` waits instead of
    /// ending, although the socket is not active.
    pub(super) has_started: bool,
    /// One sender for each pending future of `Socket::connect`.
    pub(super) connecting: Vec<oneshot::Sender<ConnectOutcome>>,
    pub(super) options: SocketOptions,
}

impl ManagerMachine {
    pub(super) fn new(client: Client, prepare: Option<ValueProvider<Attempt>>) -> Self {
        Self {
            client,
            slots: BTreeMap::new(),
            acks: BTreeMap::new(),
            listeners: Vec::new(),
            unread: 0,
            prepare,
            jobs: VecDeque::new(),
        }
    }

    /// Whether unread events exceed `max_receive_queue`, which pauses reading from the server.
    pub(super) fn is_behind(&self) -> bool {
        self.unread > self.client.config().get_engine().get_max_receive_queue()
    }

    pub(super) fn pop_event(&mut self, key: SocketKey, cx: &Context<'_>) -> Option<SocketEvent> {
        self.with_events(key, |slot| slot.events.pop(cx))?
    }

    pub(super) fn discard_events(&mut self, key: SocketKey) {
        self.with_events(key, |slot| slot.events.discard());
    }

    /// Every change to a slot's events goes through here, to keep `unread` right.
    fn with_events<R>(
        &mut self,
        key: SocketKey,
        change: impl FnOnce(&mut ClientSocketEntry) -> R,
    ) -> Option<R> {
        let slot = self.slots.get_mut(&key)?;
        self.unread -= slot.events.bytes();
        let result = change(slot);
        self.unread += slot.events.bytes();
        Some(result)
    }

    pub(super) fn is_active(&self, key: SocketKey) -> bool {
        let socket = self.client.socket(key);
        socket.is_some_and(|socket| socket.is_active())
    }

    pub(super) fn disconnect(&mut self, now: Time, key: SocketKey) {
        self.client.disconnect(now, key);
        self.deliver();
        // A socket that had not connected yet gets no `Disconnected` event, so its pending `connect`
        // futures are cancelled and its reader is woken here.
        if let Some(slot) = self.slots.get_mut(&key) {
            slot.has_started = true;
            slot.connecting.clear();
            slot.events.wake();
        }
    }

    pub(super) fn disconnect_all(&mut self, now: Time) {
        for key in self.slots.keys().copied().collect::<Vec<_>>() {
            self.disconnect(now, key);
        }
    }

    /// Removes the entry if its `Socket` and `Events` are both gone. The caller must drop it outside
    /// the lock: it owns the application's hooks, whose destructors may use the client.
    pub(super) fn release(&mut self, key: SocketKey) -> Option<ClientSocketEntry> {
        let is_needed = self.slots.get(&key)?.is_read || self.client.socket(key).is_some();
        (!is_needed).then(|| self.slots.remove(&key))?
    }

    /// Queues a job that runs an `auth_with` or `before_attempt` hook and gives its result to
    /// `answer`. The hook is dropped at the connect timeout, by when the attempt has failed anyway.
    fn ask<T: Send + 'static>(
        &mut self,
        source: Option<ValueProvider<T>>,
        request: RequestId,
        answer: fn(&mut Client, Time, RequestId, Result<T, Cause>),
    ) {
        let Some(source) = source else { return };
        let limit: Duration = self.client.config().get_engine().get_connect_timeout();
        self.jobs.push_back(Box::pin(async move {
            let value = runtime::timeout(limit, source()).await;
            Box::new(move |this: &mut Self, now| {
                if let Ok(value) = value {
                    answer(&mut this.client, now, request, value);
                }
            }) as _
        }));
    }

    fn deliver_to(&mut self, key: SocketKey, event: SocketEvent) {
        if let SocketEvent::Ack {
            request, result, ..
        } = event
        {
            if let Some(waiter) = self.acks.remove(&request) {
                let _ = waiter.send(result);
            }
            return;
        }
        let Some(slot) = self.slots.get_mut(&key) else {
            return;
        };
        match event {
            SocketEvent::Authenticate(request) => {
                let source = slot.options.auth.clone();
                self.ask(source, request, Client::authenticate);
            }
            SocketEvent::Undelivered { name, error, .. } => {
                let lost = Undelivered { name, error };
                match slot.options.undelivered.clone() {
                    Some(hook) => self.jobs.push_back(Box::pin(async move {
                        hook(lost);
                        Box::new(|_: &mut Self, _| ()) as _
                    })),
                    None => tracing::warn!("{lost}"),
                }
            }
            event => {
                self.with_events(key, |slot| slot.push(event));
            }
        }
    }
}

impl ClientSocketEntry {
    pub(super) fn new(options: SocketOptions) -> Self {
        Self {
            events: DeliveryQueue::default(),
            is_read: true,
            has_started: false,
            connecting: Vec::new(),
            options,
        }
    }

    fn push(&mut self, event: SocketEvent) {
        match &event {
            SocketEvent::Connected { .. } => self.conclude(&Ok(())),
            SocketEvent::ConnectFailed {
                error, retrying, ..
            } => {
                if !(*retrying && self.options.retry_first_attempt) {
                    self.conclude(&Err(error.clone()));
                }
                // Replaces an unread failure, so that a long outage does not grow the queue.
                if let Some(last @ SocketEvent::ConnectFailed { retrying: true, .. }) =
                    self.events.last_mut()
                {
                    *last = event;
                    return;
                }
            }
            _ => {}
        }
        let size = event.size();
        self.events.push(event, size);
    }

    fn conclude(&mut self, outcome: &ConnectOutcome) {
        for waiter in mem::take(&mut self.connecting) {
            let _ = waiter.send(outcome.clone());
        }
    }
}

impl Machine for ManagerMachine {
    runtime::delegate_to_client!();

    fn deliver(&mut self) {
        while let Some(event) = self.client.poll_event() {
            match event {
                ClientEvent::Socket(key, event) => self.deliver_to(key, event),
                ClientEvent::Prepare(request) => {
                    self.ask(self.prepare.clone(), request, Client::prepare);
                }
                ClientEvent::Manager(event) => {
                    if event != ManagerEvent::Ping {
                        tracing::debug!(?event, "connection");
                    }
                    self.listeners.retain(|listener| !listener.is_closed());
                    for listener in &self.listeners {
                        let _ = listener.try_send(event.clone());
                    }
                }
                _ => {}
            }
        }
        self.client.set_paused(self.is_behind());
    }

    fn poll_job(&mut self) -> Option<Job<Self>> {
        self.jobs.pop_front()
    }

    fn stop(&mut self, now: Time) {
        self.disconnect_all(now);
        self.listeners.clear();
    }
}
