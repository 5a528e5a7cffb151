//! A session and the lock that its task, its requests and the application share.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::task::{Context, Waker};

use engineio::server::{Direction, RequestInfo, Response, Session, SessionId, Transmit};
use engineio::{ChannelId, Packet};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::clock::Clock;
use crate::link::OpeningLink;

pub(super) type Tap = Arc<dyn Fn(Direction, &Packet) + Send + Sync>;

pub(super) struct Connection {
    pub(super) id: SessionId,
    pub(super) request: Arc<RequestInfo>,
    pub(super) clock: Clock,
    /// How many [`Socket`](super::Socket)s there are.
    pub(super) handles: AtomicUsize,
    pub(super) state: Mutex<State>,
}

pub(super) struct State {
    pub(super) session: Session,
    pub(super) activity: Activity,
    pub(super) task: Waker,
    pub(super) reader: Reader,
    /// Who waits for room, a drain, an upgrade or the close.
    watchers: Vec<Waker>,
    /// The HTTP requests that wait for their answers.
    pub(super) requests: Vec<(ChannelId, oneshot::Sender<Response>)>,
    /// Links on their way to the task.
    pub(super) new_links: Vec<(ChannelId, OpeningLink)>,
    pub(super) tap: Option<Tap>,
}

/// What the connection's task is doing, so that it is woken only when it sleeps.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Activity {
    Parked,
    /// It has seen everything in the session.
    Running,
    /// It is running or about to, and must look at the session again.
    Behind,
    Finished,
}

/// Who takes the session's messages.
pub(super) enum Reader {
    Busy,
    /// The handler waits, in the connection's own task: it needs no waking.
    Handler,
    Elsewhere(Waker),
    /// Nobody ever will.
    Gone,
}

impl Connection {
    pub(super) fn new(session: Session, clock: Clock) -> Arc<Self> {
        Arc::new(Self {
            id: session.id().clone(),
            request: session.request().clone(),
            clock,
            handles: AtomicUsize::new(0),
            state: Mutex::new(State {
                session,
                activity: Activity::Behind,
                task: Waker::noop().clone(),
                reader: Reader::Busy,
                watchers: Vec::new(),
                requests: Vec::new(),
                new_links: Vec::new(),
                tap: None,
            }),
        })
    }

    /// Changes the state, and has the task look at the result.
    pub(super) fn update<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        state.notify();
        result
    }

    /// Like [`update`](Self::update), for a request that collects its own answer: most leave the
    /// task nothing to do.
    pub(super) fn update_for_request<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.state.lock();
        let deadline = state.session.poll_timeout();
        let result = change(&mut state);
        let has_work =
            state.session.has_events() || !state.new_links.is_empty() || state.tap.is_some();
        if has_work || state.session.poll_timeout() != deadline {
            state.notify();
        }
        result
    }
}

impl State {
    pub(super) fn notify(&mut self) {
        match self.activity {
            Activity::Parked => self.task.wake_by_ref(),
            Activity::Running => {}
            Activity::Behind | Activity::Finished => return,
        }
        self.activity = Activity::Behind;
    }

    pub(super) fn watch(&mut self, cx: &Context<'_>) {
        if !self
            .watchers
            .iter()
            .any(|watcher| watcher.will_wake(cx.waker()))
        {
            self.watchers.push(cx.waker().clone());
        }
    }

    pub(super) fn wake_watchers(&mut self) {
        mem::take(&mut self.watchers)
            .into_iter()
            .for_each(Waker::wake);
    }

    /// Hands the answers that are ready to their requests.
    pub(super) fn answer_requests(&mut self) {
        while let Some(Transmit::Response { channel, response }) = self.session.poll_response() {
            self.answer(channel, response);
        }
    }

    pub(super) fn answer(&mut self, channel: ChannelId, response: Response) {
        if let Some(index) = self
            .requests
            .iter()
            .position(|(waiting, _)| *waiting == channel)
        {
            let _ = self.requests.swap_remove(index).1.send(response);
        }
        if self.session.transport().is_framed() {
            self.requests.shrink_to_fit();
        }
        self.wake_watchers();
    }
}
