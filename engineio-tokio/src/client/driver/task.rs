//! The one task of a client. Each turn it reads all that is ready, then writes all that is queued.

use std::future::poll_fn;
use std::ops::Deref;
use std::sync::Arc;
use std::task::{Context, Poll};

use engineio::client::{Config, ConnectError, Transmit};
use engineio::{ChannelId, Input, Time};
use tokio::task::JoinSet;

use super::channel::OpenChannel;
use super::shared::{JobOutcome, Machine, SharedMachine};
use crate::client::network::Network;
use crate::client::opener::ChannelOpener;
use crate::clock::{Clock, Timer};
use crate::link::{self, ReadStop, WRITE_BATCH};

/// How many turns run back to back before other tasks get one.
const TURNS: usize = 4;

/// Keeps a machine's task alive. Without it, the task ends once the machine is idle.
#[derive(Debug)]
pub struct TaskHandle<M: Machine>(Arc<SharedMachine<M>>);

impl<M: Machine> TaskHandle<M> {
    pub fn spawn(machine: M, network: Network, config: &Config) -> Result<Self, ConnectError> {
        let shared = Arc::new(SharedMachine::new(machine));
        let mut task = ClientTask {
            shared: shared.clone(),
            opener: ChannelOpener::new(network.clone(), config)?,
            options: (network, config.clone()),
            clock: shared.lock().time.clock,
            channels: Vec::new(),
            closing: JoinSet::new(),
            jobs: JoinSet::new(),
            timer: Timer::default(),
        };
        tokio::spawn(poll_fn(move |cx| task.poll(cx)));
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

struct ClientTask<M: Machine> {
    shared: Arc<SharedMachine<M>>,
    opener: ChannelOpener,
    /// Kept to make a new `opener` after a suspend.
    options: (Network, Config),
    /// A copy of the shared clock, by which `timer` is set. They differ after a suspend.
    clock: Clock,
    channels: Vec<(ChannelId, OpenChannel)>,
    closing: JoinSet<()>,
    jobs: JoinSet<JobOutcome<M>>,
    timer: Timer,
}

impl<M: Machine> ClientTask<M> {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        for _ in 0..TURNS {
            let now = self.start_turn(cx);
            let channels = self.channels.iter_mut();
            let stops = channels.map(|(id, channel)| channel.read(cx, &self.shared, *id, now));
            let read_stop = stops.max();
            self.channels
                .retain(|(_, channel)| !matches!(channel, OpenChannel::Ended));
            self.run_jobs(cx, now);
            let wrote_all = self.write(cx, now);
            while let Poll::Ready(Some(_)) = self.closing.poll_join_next(cx) {}

            let mut state = self.shared.lock();
            state.lingering = !self.closing.is_empty();
            let deadline = state.machine.poll_timeout();
            // Timeouts come after reading, so that a ping that has arrived prevents a ping timeout.
            let is_due = deadline.is_some_and(|deadline| deadline <= now);
            if is_due {
                state.machine.handle_timeout(now);
            }
            state.machine.deliver();
            state.watchers.wake();
            if !state.wanted && state.is_quiet() {
                return Poll::Ready(());
            }
            drop(state);
            if read_stop == Some(ReadStop::TurnOver) {
                break;
            }
            if wrote_all && !is_due && self.timer.poll(cx, &self.clock, deadline).is_pending() {
                return Poll::Pending;
            }
        }
        link::yield_to_others(cx)
    }

    fn start_turn(&mut self, cx: &Context<'_>) -> Time {
        let mut state = self.shared.lock();
        state.task = Some(cx.waker().clone());
        let (now, clock) = (state.time.now(), state.time.clock);
        drop(state);
        if clock != self.clock {
            // After a suspend the timer would be late, and the pooled connections are dead.
            (self.clock, self.timer) = (clock, Timer::default());
            if let Ok(opener) = ChannelOpener::new(self.options.0.clone(), &self.options.1) {
                self.opener = opener;
            }
        }
        now
    }

    fn run_jobs(&mut self, cx: &mut Context<'_>, now: Time) {
        loop {
            let job = self.shared.lock().machine.poll_job();
            if let Some(job) = job {
                self.jobs.spawn(job);
                continue;
            }
            let Poll::Ready(Some(outcome)) = self.jobs.poll_join_next(cx) else {
                return;
            };
            if let Ok(apply) = outcome {
                let machine = &mut self.shared.lock().machine;
                apply(machine, now);
                machine.deliver();
            }
        }
    }

    /// Writes one batch. Returns whether that was all, and nothing is left for another turn.
    fn write(&mut self, cx: &mut Context<'_>, now: Time) -> bool {
        let (mut gathered, mut is_done) = (0, true);
        while gathered < WRITE_BATCH {
            let mut state = self.shared.lock();
            let Some(transmit) = state.machine.poll_transmit() else {
                break;
            };
            let id = transmit.channel();
            match transmit {
                Transmit::Open { .. } => state.machine.handle_input(now, id, Input::Blocked),
                Transmit::Close { .. } => state.lingering = true,
                _ => {}
            }
            // Encoding and compressing happen with the lock released.
            drop(state);
            match &transmit {
                Transmit::Frame { frame, .. } => gathered += frame.len() + 2,
                _ => is_done = false,
            }
            self.perform(id, transmit);
        }
        for (id, channel) in &mut self.channels {
            if let OpenChannel::Link(driver) = channel {
                driver.flush(cx, |input| {
                    is_done = false;
                    self.shared.lock().machine.handle_input(now, *id, input);
                });
            }
        }
        is_done && gathered < WRITE_BATCH
    }

    fn perform(&mut self, id: ChannelId, transmit: Transmit) {
        let index = self.channels.iter().position(|(open, _)| *open == id);
        match (transmit, index) {
            (Transmit::Request { request, .. }, _) => {
                let starting = self.opener.request(*request);
                self.channels.push((id, OpenChannel::Starting(starting)));
            }
            (
                Transmit::Open {
                    transport, request, ..
                },
                _,
            ) => {
                let starting = self.opener.open(transport, *request);
                self.channels.push((id, OpenChannel::Starting(starting)));
            }
            (
                Transmit::Frame {
                    frame, compress, ..
                },
                Some(index),
            ) => {
                if let OpenChannel::Link(driver) = &mut self.channels[index].1 {
                    driver.push(&frame, compress);
                }
            }
            (Transmit::Close { reason, linger, .. }, Some(index)) => {
                if let OpenChannel::Link(driver) = self.channels.remove(index).1 {
                    self.closing.spawn(driver.close(reason, linger));
                }
            }
            (Transmit::Cancel { .. }, Some(index)) => drop(self.channels.remove(index)),
            (_, None) => {}
        }
    }
}

/// Stops the machine when the task ends, which it also does if the runtime shuts down while the
/// application still holds a socket.
impl<M: Machine> Drop for ClientTask<M> {
    fn drop(&mut self) {
        let mut state = self.shared.lock();
        state.stopped = true;
        state.task = None;
        let now = state.time.now();
        state.settle(now);
        state.watchers.wake();
    }
}
