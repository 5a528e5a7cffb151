//! A session and the lock that its task, its requests and the application share.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::task::Waker;

use engineio::server::{Direction, RequestInfo, Response, Session, SessionId, Transmit};
use engineio::{ChannelId, Input, Packet, Time};
use parking_lot::Mutex;

use crate::clock::Clock;
use crate::link::OpeningLink;
use crate::watchers::Watchers;

pub(super) type Tap = Arc<dyn Fn(Direction, &Packet) + Send + Sync>;

pub(super) struct Connection {
    pub(super) id: SessionId,
    pub(super) request: Arc<RequestInfo>,
    pub(super) clock: Clock,
    /// How many [`Socket`](super::Socket)s there are.
    pub(super) handles: AtomicUsize,
    pub(super) state: Mutex<State>,
}

/// Laid out as written, so that what a send touches lies next to the lock.
#[repr(C)]
pub(super) struct State {
    pub(super) activity: Activity,
    pub(super) task: Waker,
    pub(super) session: Session,
    /// Who waits for room, a drain, an upgrade or the close.
    pub(super) watchers: Watchers,
    /// Links on their way to the task.
    pub(super) new_links: Vec<(ChannelId, OpeningLink)>,
    pub(super) tap: Option<Tap>,
    pub(super) reader: Reader,
    /// When the task's turn began.
    pub(super) now: Time,
    /// The waker that the task polls the handler with.
    pub(super) handler: Waker,
    /// The HTTP requests that have yet to take their answers.
    pub(super) requests: Vec<(ChannelId, Answer)>,
}

pub(super) enum Answer {
    Awaited(Waker),
    Ready(Response),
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
                now: Time::ZERO,
                handler: Waker::noop().clone(),
                watchers: Watchers::default(),
                requests: Vec::new(),
                new_links: Vec::new(),
                tap: None,
            }),
        })
    }

    /// Changes the state, and has the task look at the result.
    #[inline]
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
        if has_work || state.session.poll_timeout() < deadline {
            state.notify();
        }
        result
    }
}

impl State {
    #[inline]
    pub(super) fn notify(&mut self) {
        match self.activity {
            Activity::Parked => self.task.wake_by_ref(),
            Activity::Running => {}
            Activity::Behind | Activity::Finished => return,
        }
        self.activity = Activity::Behind;
    }

    /// Hands a link to the task. Until it is open, the session keeps its frames.
    pub(super) fn attach(&mut self, now: Time, channel: ChannelId, link: OpeningLink) {
        self.session.handle_input(now, channel, Input::Blocked);
        self.new_links.push((channel, link));
    }

    /// Tells the reader of new events. Returns whether it is the handler, which needs a turn.
    pub(super) fn pass_on_events(&mut self) -> bool {
        if !self.session.has_events() {
            return false;
        }
        match mem::replace(&mut self.reader, Reader::Busy) {
            Reader::Handler => return true,
            Reader::Elsewhere(reader) => reader.wake(),
            Reader::Busy => {}
            Reader::Gone => {
                self.reader = Reader::Gone;
                while self.session.poll_event().is_some() {}
                self.activity = Activity::Behind;
            }
        }
        false
    }

    /// Hands the answers that are ready to their requests.
    pub(super) fn answer_requests(&mut self) {
        while let Some(Transmit::Response {
            channel, response, ..
        }) = self.session.poll_response()
        {
            self.answer(channel, response);
        }
    }

    pub(super) fn answer(&mut self, channel: ChannelId, response: Response) {
        if let Some((_, answer)) = self.requests.iter_mut().find(|(id, _)| *id == channel)
            && let Answer::Awaited(request) = mem::replace(answer, Answer::Ready(response))
        {
            request.wake();
        }
        self.watchers.wake();
    }
}
