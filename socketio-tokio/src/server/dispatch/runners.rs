//! The `SocketRunner`s of one connection, one for each namespace that its client has joined.
//!
//! A wake-up polls only the first runner and those that were woken, and the load and the deadlines
//! are kept as running totals. So an event never costs a visit to every socket.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use parking_lot::Mutex;
use socketio::engineio::Time;
use socketio::server::SocketKey;

use super::runner::{Load, SocketRunner};

/// Most connections never have a second socket. So the first is polled with the dispatcher's own
/// waker, and only the others pay for wakers that say which of them to poll.
#[derive(Default)]
pub(super) struct Runners {
    first: Option<SocketRunner>,
    others: Option<Box<OtherRunners>>,
}

struct OtherRunners {
    runners: BTreeMap<SocketKey, (SocketRunner, Waker)>,
    woken: Arc<Mutex<Woken>>,
    /// The runners' deadlines, earliest first.
    deadlines: BTreeSet<(Time, SocketKey)>,
    /// The sum of the runners' loads.
    load: Load,
}

/// The sockets whose runners have been woken since the dispatcher last polled them.
struct Woken {
    sockets: BTreeSet<SocketKey>,
    dispatcher: Waker,
}

/// Notes its socket in `Woken`, and then wakes the dispatcher.
struct SocketWaker(SocketKey, Arc<Mutex<Woken>>);

impl Wake for SocketWaker {
    fn wake(self: Arc<Self>) {
        let mut woken = self.1.lock();
        woken.sockets.insert(self.0);
        let dispatcher = woken.dispatcher.clone();
        drop(woken);
        dispatcher.wake();
    }
}

impl Runners {
    pub(super) fn is_empty(&self) -> bool {
        self.first.is_none() && self.others.is_none()
    }

    #[inline]
    pub(super) fn load(&self) -> Load {
        let first = self.first.as_ref().map(SocketRunner::load);
        let mut load = first.unwrap_or_default();
        if let Some(others) = &self.others {
            load.waiting += others.load.waiting;
            load.running += others.load.running;
        }
        load
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        let first = self.first.as_ref().and_then(SocketRunner::deadline);
        let others = self.others.as_ref().and_then(|it| it.deadlines.first());
        Time::earliest([first, others.map(|&(deadline, _)| deadline)])
    }

    pub(super) fn start(&mut self, runner: SocketRunner, cx: &mut Context<'_>) {
        let key = runner.key();
        if self.first.is_none() {
            self.first = Some(runner);
        } else {
            let others = (self.others).get_or_insert_with(|| Box::new(OtherRunners::new(cx)));
            let waker = Arc::new(SocketWaker(key, others.woken.clone()));
            others.runners.insert(key, (runner, waker.into()));
        }
        self.advance(key, cx, SocketRunner::poll);
    }

    /// Polls the runners that may have been woken.
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) {
        // It shares the dispatcher's waker, so any wake-up may have been for it.
        self.first.take_if(|first| first.poll(cx).is_ready());
        let Some(others) = &self.others else { return };
        let mut woken = others.woken.lock();
        woken.dispatcher.clone_from(cx.waker());
        // The lock is released before polling, since a runner can wake itself.
        let sockets = mem::take(&mut woken.sockets);
        drop(woken);
        for key in sockets {
            self.advance(key, cx, SocketRunner::poll);
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Time, cx: &mut Context<'_>) {
        (self.first).take_if(|first| first.handle_timeout(now, cx).is_ready());
        let deadlines = self.others.iter().flat_map(|it| &it.deadlines);
        let due = deadlines.take_while(|(deadline, _)| *deadline <= now);
        for key in due.map(|&(_, key)| key).collect::<Vec<_>>() {
            self.advance(key, cx, |runner, cx| runner.handle_timeout(now, cx));
        }
    }

    /// Calls `step` on a socket's runner, with that runner's waker. `Ready` means that the runner
    /// has finished, and drops it.
    #[inline]
    pub(super) fn advance(
        &mut self,
        key: SocketKey,
        cx: &mut Context<'_>,
        step: impl FnOnce(&mut SocketRunner, &mut Context<'_>) -> Poll<()>,
    ) {
        if let Some(first) = self.first.as_mut().filter(|first| first.key() == key) {
            if step(first, cx).is_ready() {
                self.first = None;
            }
        } else if let Some(others) = &mut self.others {
            others.advance(key, step);
            self.others.take_if(|others| others.runners.is_empty());
        }
    }
}

impl OtherRunners {
    fn new(cx: &Context<'_>) -> Self {
        let woken = Woken {
            sockets: BTreeSet::new(),
            dispatcher: cx.waker().clone(),
        };
        Self {
            runners: BTreeMap::new(),
            woken: Arc::new(Mutex::new(woken)),
            deadlines: BTreeSet::new(),
            load: Load::default(),
        }
    }

    /// A step can change the runner's load and deadline. So they are taken out of `load` and
    /// `deadlines` before it, and put back after it.
    fn advance(
        &mut self,
        key: SocketKey,
        step: impl FnOnce(&mut SocketRunner, &mut Context<'_>) -> Poll<()>,
    ) {
        let Some((runner, waker)) = self.runners.get_mut(&key) else {
            return;
        };
        self.load.waiting -= runner.load().waiting;
        self.load.running -= runner.load().running;
        if let Some(deadline) = runner.deadline() {
            self.deadlines.remove(&(deadline, key));
        }
        if step(runner, &mut Context::from_waker(waker)).is_ready() {
            self.runners.remove(&key);
            return;
        }
        self.load.waiting += runner.load().waiting;
        self.load.running += runner.load().running;
        (self.deadlines).extend(runner.deadline().map(|deadline| (deadline, key)));
    }
}
