//! The one task of a client. Each input wakes it, and it then does all that is due, so a hidden
//! tab answers pings however late its timers are.

use std::future::poll_fn;
use std::ops::Deref;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use socketio::engineio::client::{Config, ConnectError, Transmit};
use socketio::engineio::{ChannelId, CloseReason, Input, Time, Transport};
use wasm_bindgen::JsCast;
use wasm_bindgen_futures::spawn_local;

use super::global::Listener;
use super::websocket::Link;
use super::{Machine, Shared, SharedMachine, Sleep, fetch};
use crate::client::machine::ManagerMachine;
use crate::client::network::Network;

/// Keeps a machine's task alive. Without it, the task ends once the machine is idle.
pub(crate) struct TaskHandle<M: Machine>(Arc<SharedMachine<M>>);

impl TaskHandle<ManagerMachine> {
    pub(in crate::client) fn spawn(
        machine: ManagerMachine,
        network: Network,
        config: &Config,
    ) -> Result<Self, ConnectError> {
        let shared = Arc::new(SharedMachine::new(machine));
        let mut task = ClientTask {
            shared: shared.clone(),
            with_credentials: network.with_credentials,
            max_unread: (network.max_unread).unwrap_or(config.get_max_payload().max(64 << 20)),
            requests: Vec::new(),
            links: Vec::new(),
            timer: None,
            on_offline: None,
        };
        spawn_local(poll_fn(move |cx| task.poll(cx)));
        Ok(Self(shared))
    }
}

impl<M: Machine> Deref for TaskHandle<M> {
    type Target = Arc<SharedMachine<M>>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<M: Machine> Drop for TaskHandle<M> {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.wanted = false;
        state.notify();
    }
}

type OpenRequest = Pin<Box<dyn Future<Output = ()>>>;

struct ClientTask {
    shared: Shared,
    with_credentials: bool,
    max_unread: usize,
    requests: Vec<(ChannelId, OpenRequest)>,
    links: Vec<Link>,
    timer: Option<(Time, Sleep)>,
    on_offline: Option<Listener>,
}

impl ClientTask {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let shared = self.shared.clone();
        let mut state = shared.lock();
        let now = state.time.now();
        let machine = &mut state.machine;
        if machine.poll_timeout().is_some_and(|due| due <= now) {
            machine.handle_timeout(now);
        }
        for link in &mut self.links {
            if link.unblock() {
                machine.handle_input(now, link.id, Input::Unblocked);
            }
        }
        machine.deliver();
        while let Some(transmit) = machine.poll_transmit() {
            let id = transmit.channel();
            if let Some(input) = self.perform(now, id, transmit) {
                machine.handle_input(now, id, input);
                machine.deliver();
            }
        }
        machine.deliver();
        while let Some(job) = machine.poll_job() {
            let shared = shared.clone();
            spawn_local(async move { shared.update(job.await) });
        }
        self.links.retain(|link| !link.has_ended(now));
        let deadlines = self.links.iter().map(|link| link.deadline(now));
        let deadline = Time::earliest(deadlines.chain([machine.poll_timeout()]));

        state.lingering = self.links.iter().any(Link::is_closing);
        state.task = Some(cx.waker().clone());
        state.watchers.wake();
        if !state.wanted && state.is_quiet() {
            state.stopped = true;
            state.settle(now);
            return Poll::Ready(());
        }
        // Polling a request takes the lock to feed the client, which wakes this task again.
        drop(state);
        (self.requests).retain_mut(|(_, request)| request.as_mut().poll(cx).is_pending());
        self.wake_at(cx, now, deadline);
        Poll::Pending
    }

    /// Starts what `transmit` asks for. Returns the input for the client if that failed or blocks.
    fn perform(&mut self, now: Time, id: ChannelId, transmit: Transmit) -> Option<Input> {
        let link = self.links.iter_mut().find(|link| link.id == id);
        match transmit {
            Transmit::Request { request, .. } => {
                self.watch_network(request.uri());
                let (shared, credentials) = (self.shared.clone(), self.with_credentials);
                let request = fetch::run(shared, id, *request, credentials);
                self.requests.push((id, Box::pin(request)));
            }
            Transmit::Cancel { .. } => self.requests.retain(|(open, _)| *open != id),
            Transmit::Open { transport, .. } if transport.name() != Transport::WEBSOCKET.name() => {
                let cause = format!("socketio-web has no transport {transport}");
                return Some(Input::Failed(CloseReason::transport_error(cause)));
            }
            Transmit::Open { request, .. } => {
                self.watch_network(request.uri());
                let link = Link::open(&self.shared, id, &request, self.max_unread);
                let opening = link.map(|link| self.links.push(link));
                return Some(opening.map_or_else(Input::Failed, |()| Input::Blocked));
            }
            Transmit::Frame { frame, .. } => return link?.send(&frame),
            Transmit::Close { linger, .. } => link?.close(now + linger),
        }
        None
    }

    /// Drops the connection when the browser goes offline, without waiting for the heartbeat to
    /// fail. A server on this machine stays within reach.
    fn watch_network(&mut self, server: &http::Uri) {
        let is_local = matches!(server.host(), Some("localhost" | "127.0.0.1" | "[::1]"));
        if self.on_offline.is_none() && !is_local {
            let (shared, global) = (self.shared.clone(), js_sys::global());
            let lose = move |_| shared.update(|machine, now| machine.client.drop_connection(now));
            let listener = Listener::new(global.unchecked_ref(), "offline", Box::new(lose));
            self.on_offline = Some(listener);
        }
    }

    /// Sets the timer. One that is due before `deadline` is kept, since every message postpones the
    /// heartbeat's deadline and a new timer for each would be wasteful.
    fn wake_at(&mut self, cx: &mut Context<'_>, now: Time, deadline: Option<Time>) {
        if let (Some((due, sleep)), Some(deadline)) = (&mut self.timer, deadline)
            && *due <= deadline
            && now < *due
            && sleep.poll(cx).is_pending()
        {
            return;
        }
        self.timer = deadline.map(|deadline| {
            let mut sleep = Sleep::new(deadline - now);
            // A new timer is never ready: this only registers the waker.
            let _ = sleep.poll(cx);
            (deadline, sleep)
        });
    }
}
