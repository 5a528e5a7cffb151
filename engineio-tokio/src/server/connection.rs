//! A session and the lock that its task, its requests and the application share.
//!
//! # Who wakes whom
//!
//! There is one lock, [`EngineConnection::state`]. Whoever waits for something in it checks for
//! that thing and stores its waker in one hold of the lock, and the waker is used under the lock
//! too. So a change comes either before the check, which sees it, or after the waker is stored.
//!
//! | Who waits | Its waker is in | Who wakes it |
//! |---|---|---|
//! | The task, for a change to the session | `task` | Whoever made the change: see [`Activity`] |
//! | The reader, for an event | `reader` | The task, at the end of a turn: see [`EventReader`] |
//! | An HTTP request, for its answer | `requests` | The task or request that takes the answer from the session |
//! | A sender or observer, for room, an upgrade or the close | `watchers` | Whoever takes output from the session; the task, for an upgrade or the close |
//!
//! The task's links, timer and handler are outside the lock. They wake it through its
//! [`FlaggingWaker`](super::flagging_waker::FlaggingWaker).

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

pub(super) type PacketTap = Arc<dyn Fn(Direction, &Packet) + Send + Sync>;

pub(super) struct EngineConnection {
    pub(super) id: SessionId,
    pub(super) request: Arc<RequestInfo>,
    pub(super) clock: Clock,
    /// How many [`Socket`](super::Socket)s there are. Dropping the last one closes the session. The
    /// `Arc`'s own count cannot tell, since the task and the registry hold it too.
    pub(super) handles: AtomicUsize,
    pub(super) state: Mutex<EngineConnectionState>,
}

/// `repr(C)` keeps the fields in this order, so that those that a send touches (`activity`, `task`
/// and `session`) lie next to the lock in memory.
#[repr(C)]
pub(super) struct EngineConnectionState {
    pub(super) activity: Activity,
    /// The task's own waker. It is set before the task first parks.
    pub(super) task: Waker,
    pub(super) session: Session,
    /// Who waits for room, a drain, an upgrade or the close.
    pub(super) watchers: Watchers,
    /// Links that the session has accepted, until the task moves them to its own `links`.
    pub(super) new_links: Vec<(ChannelId, OpeningLink)>,
    pub(super) tap: Option<PacketTap>,
    pub(super) reader: EventReader,
    /// When the task's turn began. `Messages::poll_with` passes it on, which saves reading the
    /// clock for each message.
    pub(super) now: Time,
    /// The waker that the task polls the handler with. `Messages` compares its caller's waker with
    /// this one, to choose between `EventReader::Handler` and `EventReader::Elsewhere`.
    pub(super) handler: Waker,
    /// The HTTP requests that have yet to take their answers.
    pub(super) requests: Vec<(ChannelId, ResponseSlot)>,
}

/// Where an HTTP request's response waits until the request's future takes it.
pub(super) enum ResponseSlot {
    Awaited(Waker),
    Ready(Response),
}

/// What the connection's task is doing, so that it is woken only when it sleeps.
///
/// Whoever else changes the session calls [`EngineConnectionState::notify`] in the same hold of the
/// lock, which makes this `Behind`, and wakes the task if it was `Parked`. No change is missed,
/// because:
///
/// - Only the task sets `Running`, in the hold in which it finds nothing to write and no new link.
/// - The task parks only from `Running`, in the hold in which it has also seen to the session's
///   events, tap, deadline and close. If it finds `Behind` there, it takes another turn.
/// - If it stops without parking, to let other tasks run, it has asked to be polled again.
///
/// Only a request may skip `notify`: see [`EngineConnection::update_for_request`].
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Activity {
    /// It had nothing left to do, and must be woken for a change.
    Parked,
    /// It is in a turn, has taken all that the session could write, and has not been notified
    /// since.
    Running,
    /// It is in a turn or will be polled, and must look at the session again before it parks.
    Behind,
    /// It has ended, and the session is closed.
    Finished,
}

/// Who takes the session's events, and how to tell it of more.
///
/// [`Messages`](super::Messages) sets this in the hold of the lock in which it finds no event.
/// Whatever adds an event, the close included, is followed by a turn of the task, which does not
/// park with events queued until it has called [`EngineConnectionState::pass_on_events`]. In
/// return, the reader notifies the task of each event that it takes, since the task stops reading
/// while the receive queue is full.
pub(super) enum EventReader {
    /// It is not waiting, and looks at the session before it next does.
    Busy,
    /// It waits with the waker that the task polls the handler with. The task takes another turn
    /// instead of waking itself.
    Handler,
    /// It waits with any other waker.
    Elsewhere(Waker),
    /// It was dropped, so the task discards the events.
    Gone,
}

impl EngineConnection {
    pub(super) fn new(session: Session, clock: Clock) -> Arc<Self> {
        Arc::new(Self {
            id: session.id().clone(),
            request: session.request().clone(),
            clock,
            handles: AtomicUsize::new(0),
            state: Mutex::new(EngineConnectionState {
                session,
                // The task is about to be spawned, so nobody needs to wake it yet.
                activity: Activity::Behind,
                task: Waker::noop().clone(),
                reader: EventReader::Busy,
                now: Time::ZERO,
                handler: Waker::noop().clone(),
                watchers: Watchers::default(),
                requests: Vec::new(),
                new_links: Vec::new(),
                tap: None,
            }),
        })
    }

    /// Changes the state under the lock, and notifies the task.
    #[inline]
    pub(super) fn update<R>(&self, change: impl FnOnce(&mut EngineConnectionState) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        state.notify();
        result
    }

    /// Like [`update`](Self::update), for a `change` that calls
    /// [`EngineConnectionState::answer_requests`] itself.
    ///
    /// Most requests leave the task nothing to do, so it is notified only of an event, a new link,
    /// a tapped packet, or a deadline earlier than the one that its timer covers. A close counts as
    /// that too, since `None` is less than any deadline. What else a request can cause comes from a
    /// deadline that has passed, for which the timer wakes the task.
    pub(super) fn update_for_request<R>(
        &self,
        change: impl FnOnce(&mut EngineConnectionState) -> R,
    ) -> R {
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

impl EngineConnectionState {
    /// Has the task look at the session again.
    #[inline]
    pub(super) fn notify(&mut self) {
        match self.activity {
            Activity::Parked => self.task.wake_by_ref(),
            Activity::Running => {}
            Activity::Behind | Activity::Finished => return,
        }
        self.activity = Activity::Behind;
    }

    /// Hands a link to the task. The link may still be opening, so the session is told that it is
    /// blocked, and keeps its frames queued until the first `LinkDriver::flush` succeeds.
    pub(super) fn attach(&mut self, now: Time, channel: ChannelId, link: OpeningLink) {
        self.session.handle_input(now, channel, Input::Blocked);
        self.new_links.push((channel, link));
    }

    /// Wakes whoever waits in `Messages`, if the session has events. Returns `true` if that is the
    /// connection's own handler, which is not woken: the task must take another turn instead.
    pub(super) fn pass_on_events(&mut self) -> bool {
        if !self.session.has_events() {
            return false;
        }
        match mem::replace(&mut self.reader, EventReader::Busy) {
            EventReader::Handler => return true,
            EventReader::Elsewhere(reader) => reader.wake(),
            EventReader::Busy => {}
            EventReader::Gone => {
                self.reader = EventReader::Gone;
                // Discarding makes room in the receive queue, so the task must try to read again.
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

    /// Stores a response in its request's slot, and wakes that request.
    pub(super) fn answer(&mut self, channel: ChannelId, response: Response) {
        if let Some((_, answer)) = self.requests.iter_mut().find(|(id, _)| *id == channel)
            && let ResponseSlot::Awaited(request) =
                mem::replace(answer, ResponseSlot::Ready(response))
        {
            request.wake();
        }
        // A poll's response takes messages out of the send queue, which a sender may be waiting
        // for.
        self.watchers.wake();
    }
}
