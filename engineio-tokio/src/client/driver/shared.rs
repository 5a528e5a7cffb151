//! A state machine and the lock that its task and the application share.
//!
//! `socketio-web` compiles this file too, so it must not use Tokio.

use std::future::poll_fn;
use std::task::{Poll, Waker};

use engineio::client::Transmit;
use engineio::{ChannelId, Input, Time};
use http::{HeaderMap, StatusCode};
use parking_lot::{Mutex, MutexGuard};

use super::suspend::SuspendAwareClock;
use crate::BoxFuture;
use crate::watchers::Watchers;

/// A future that runs an application's hook outside the lock. Its output is a function that gives
/// the hook's result to the machine, under the lock.
pub type Job<M> = BoxFuture<JobOutcome<M>>;
pub(super) type JobOutcome<M> = Box<dyn FnOnce(&mut M, Time) + Send>;

/// A sans-IO client, with the queues between it and the application.
pub trait Machine: Send + Sized + 'static {
    fn handle_response(&mut self, now: Time, channel: ChannelId, head: (StatusCode, HeaderMap));
    fn handle_input(&mut self, now: Time, channel: ChannelId, input: Input);
    fn handle_timeout(&mut self, now: Time);
    fn poll_transmit(&mut self) -> Option<Transmit>;
    fn poll_timeout(&self) -> Option<Time>;
    fn wants_input(&self, channel: ChannelId) -> bool;
    fn is_idle(&self) -> bool;
    /// Moves the client's events to where the application waits for them.
    fn deliver(&mut self);
    fn poll_job(&mut self) -> Option<Job<Self>> {
        None
    }
    /// Closes the client and ends the application's waits, because the client's task has ended.
    fn stop(&mut self, now: Time);
}

#[derive(Debug)]
pub struct SharedMachine<M> {
    state: Mutex<MachineState<M>>,
}

#[derive(Debug)]
pub struct MachineState<M> {
    pub machine: M,
    pub(super) time: SuspendAwareClock,
    /// The waker of the client's task. `notify` takes it, so many commands cost one wake.
    pub(super) task: Option<Waker>,
    /// The futures of `until`, which are woken after each turn of the client's task.
    pub(super) watchers: Watchers,
    /// Whether links are still writing their last bytes.
    pub(super) lingering: bool,
    /// Whether the `TaskHandle` still exists, so that the application may connect again.
    pub(super) wanted: bool,
    /// Whether the client's task has ended.
    pub(super) stopped: bool,
}

impl<M: Machine> SharedMachine<M> {
    pub(super) fn new(machine: M) -> Self {
        Self {
            state: Mutex::new(MachineState {
                machine,
                time: SuspendAwareClock::default(),
                task: None,
                watchers: Watchers::default(),
                lingering: false,
                wanted: true,
                stopped: false,
            }),
        }
    }

    pub fn lock(&self) -> MutexGuard<'_, MachineState<M>> {
        self.state.lock()
    }

    /// Runs `command` under the lock, then wakes the client's task to write what it queued.
    pub fn update<R>(&self, command: impl FnOnce(&mut M, Time) -> R) -> R {
        let mut state = self.lock();
        let now = state.time.now();
        let result = command(&mut state.machine, now);
        state.settle(now);
        result
    }

    /// Calls `attempt` now and after each turn of the client's task, until it gives a value.
    pub async fn until<R>(
        &self,
        mut attempt: impl FnMut(&mut MachineState<M>, Time) -> Option<R>,
    ) -> R {
        poll_fn(|cx| {
            let mut state = self.lock();
            let now = state.time.now();
            let outcome = attempt(&mut state, now);
            match outcome {
                Some(_) => state.settle(now),
                None => state.watchers.add(cx),
            }
            outcome.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}

impl<M: Machine> MachineState<M> {
    /// Whether there is no connection, and its last bytes have been written.
    pub fn is_quiet(&self) -> bool {
        self.stopped || (self.machine.is_idle() && !self.lingering)
    }

    pub fn notify(&mut self) {
        if let Some(task) = self.task.take() {
            task.wake();
        }
    }

    /// Follows every command: delivers its events and wakes the task. If the task has ended, it
    /// stops the machine again, so that nobody waits for a connection that will never be made.
    pub(super) fn settle(&mut self, now: Time) {
        if self.stopped {
            self.machine.stop(now);
        }
        self.machine.deliver();
        self.notify();
    }
}

/// The methods of [`Machine`] that only call those of `self.client`, which both layers' clients
/// have. The types in their signatures must be in scope.
#[doc(hidden)] // An exported macro is always at the crate's root. Use it through `__private`.
#[macro_export]
macro_rules! __delegate_to_client {
    () => {
        fn handle_response(
            &mut self,
            now: Time,
            channel: ChannelId,
            head: (StatusCode, HeaderMap),
        ) {
            self.client.handle_response(now, channel, head.0, &head.1);
        }

        fn handle_input(&mut self, now: Time, channel: ChannelId, input: Input) {
            self.client.handle_input(now, channel, input);
        }

        fn handle_timeout(&mut self, now: Time) {
            self.client.handle_timeout(now);
        }

        fn poll_transmit(&mut self) -> Option<Transmit> {
            self.client.poll_transmit()
        }

        fn poll_timeout(&self) -> Option<Time> {
            self.client.poll_timeout()
        }

        fn wants_input(&self, channel: ChannelId) -> bool {
            self.client.wants_input(channel)
        }

        fn is_idle(&self) -> bool {
            self.client.is_idle()
        }
    };
}
