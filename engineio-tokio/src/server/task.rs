//! The one task of a connection. Each turn it reads all that is ready, runs the handler in place,
//! then writes all that is queued.

use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll};

use engineio::server::{Accept, Refusal, Request, RequestInfo, Session, Transmit};
use engineio::{ChannelId, CloseReason, Input, Time};
use parking_lot::MutexGuard;
use tracing::Instrument;

use super::connection::{Activity, Connection, Reader, State};
use super::shared::{BoxFuture, Shared};
use super::socket::{Messages, Socket};
use crate::clock::Timer;
use crate::link::{self, OpeningLink, Pump, ReadStop, WRITE_BATCH};
use crate::unwind;

/// How many frames are read before the session is locked to take them.
const FRAMES_PER_LOCK: usize = 16;
/// Below this size, encoding a frame costs less than giving up the lock for it.
const SMALL_FRAME: usize = 512;
/// How many batches a turn writes.
const WRITES_PER_TURN: usize = 16;
/// How many turns run back to back before other connections get one.
const TURNS: usize = 3;

/// Opens a session and starts its task. `prepare` sees the state before the task does.
pub(super) fn open<R>(
    shared: &Arc<Shared>,
    request: Request,
    info: Arc<RequestInfo>,
    terms: Accept,
    prepare: impl FnOnce(&Arc<Connection>, &mut State) -> R,
) -> Result<R, Box<(Request, Refusal)>> {
    let (channel, transport) = (request.channel(), request.transport());
    let mut registry = shared.registry.write();
    let id = match registry.allocate(&terms) {
        Ok(id) => id,
        Err(refusal) => return Err(Box::new((request, refusal))),
    };
    let session = Session::new(shared.clock.now(), id.clone(), request, info, terms);
    let connection = Connection::new(session, shared.clock);
    let prepared = prepare(&connection, &mut connection.state.lock());
    registry.insert(id, connection.clone());
    // Taken under the lock, so that a shutdown cannot miss this task.
    let token = shared.tasks.token();
    drop(registry);

    let address = connection.request.address().map(tracing::field::display);
    let span = tracing::debug_span!("connection", number = channel.0, address);
    tracing::debug!(parent: &span, %transport, "connection opened");
    let mut task = Task {
        shared: shared.clone(),
        connection,
        handler: Handler::New,
        links: Vec::new(),
        timer: Timer::default(),
        framed: transport.is_framed(),
        reported: false,
    };
    tokio::spawn(
        poll_fn(move |cx| {
            let _ = &token;
            task.poll(cx)
        })
        .instrument(span),
    );
    Ok(prepared)
}

impl State {
    /// Hands a link to the task. Until it is open, the session keeps its frames.
    pub(super) fn attach(&mut self, now: Time, channel: ChannelId, link: OpeningLink) {
        self.session.handle_input(now, channel, Input::Blocked);
        self.new_links.push((channel, link));
    }
}

struct Task {
    shared: Arc<Shared>,
    connection: Arc<Connection>,
    handler: Handler,
    /// The link in use, or one being probed; for a moment also any that the session refused.
    links: Vec<(ChannelId, Pump)>,
    timer: Timer,
    /// What the transport was on the last turn, to notice an upgrade.
    framed: bool,
    /// Whether the server has been told of the session's end.
    reported: bool,
}

enum Handler {
    New,
    Running(BoxFuture<()>),
    Done,
}

impl Task {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        for _ in 0..TURNS {
            let now = self.connection.clock.now();
            self.begin_turn(cx);
            let read_stop = self.read(cx, now);
            self.run_handler(cx);
            let wrote_all = self.write(cx, now);
            self.run_tap();

            let mut state = self.connection.state.lock();
            let deadline = state.session.poll_timeout();
            // After reading, so that a pong that waited for us still counts.
            if deadline.is_some_and(|deadline| deadline <= now) {
                state.session.handle_timeout(now);
                continue;
            }
            let framed = state.session.transport().is_framed();
            if mem::replace(&mut self.framed, framed) != framed {
                state.wake_watchers();
            }
            let handler_has_input = state.pass_on_events();
            if let Some(reason) = state
                .session
                .close_reason()
                .filter(|_| !self.reported)
                .cloned()
            {
                state.wake_watchers();
                drop(state);
                self.reported = true;
                self.shared.report_close(&self.connection, &reason);
                continue;
            }
            if read_stop == ReadStop::TurnOver || !wrote_all {
                break;
            }
            let may_read_on = read_stop == ReadStop::QueueFull && state.session.wants_input();
            // Writing has caught up with the session, but only a new turn takes up a new link.
            let is_behind = state.activity == Activity::Behind || !state.new_links.is_empty();
            if handler_has_input || may_read_on || is_behind {
                continue;
            }
            if self.reported && matches!(self.handler, Handler::Done) {
                state.activity = Activity::Finished;
                // A task's waker keeps the task's memory, and a tap may hold a socket.
                state.task = std::task::Waker::noop().clone();
                let _tap = state.tap.take();
                drop(state);
                return Poll::Ready(());
            }
            state.activity = Activity::Parked;
            drop(state);
            if self
                .timer
                .poll(cx, &self.connection.clock, deadline)
                .is_pending()
            {
                return Poll::Pending;
            }
        }
        link::yield_to_others(cx)
    }

    fn begin_turn(&mut self, cx: &Context<'_>) {
        let mut state = self.connection.state.lock();
        state.activity = Activity::Behind;
        state.task.clone_from(cx.waker());
        adopt(&mut self.links, &mut state);
    }

    fn read(&mut self, cx: &mut Context<'_>, now: Time) -> ReadStop {
        let stops = self.links.iter_mut().map(|(channel, pump)| {
            let hand_over = |inputs: &mut [Option<Input>]| {
                let mut state = self.connection.state.lock();
                for input in inputs.iter_mut().filter_map(Option::take) {
                    state.session.handle_input(now, *channel, input);
                }
                state.session.wants_input()
            };
            let (mut batch, mut len) = ([const { None }; FRAMES_PER_LOCK], 0);
            let stop = pump.read(cx, |input| {
                let is_question = input.is_none();
                (batch[len], len) = (input, len + 1);
                (len < batch.len() && !is_question) || hand_over(&mut batch[..mem::take(&mut len)])
            });
            if len > 0 {
                hand_over(&mut batch[..len]);
            }
            stop
        });
        stops.max().unwrap_or(ReadStop::NothingReady)
    }

    fn run_handler(&mut self, cx: &mut Context<'_>) {
        let outcome = unwind::catch(|| {
            if let Handler::New = self.handler {
                let socket = Socket::new(self.connection.clone());
                let messages = Messages(socket.clone());
                self.handler = Handler::Running((self.shared.handler)(socket, messages));
            }
            if let Handler::Running(handler) = &mut self.handler
                && handler.as_mut().poll(cx).is_ready()
            {
                self.handler = Handler::Done;
            }
        });
        if let Err(panic) = outcome {
            tracing::warn!(%panic, "the connection's handler panicked");
            self.handler = Handler::Done;
            let now = self.connection.clock.now();
            self.connection
                .state
                .lock()
                .session
                .close(now, CloseReason::ForcedClose);
        }
    }

    /// Returns whether there is nothing more that could be written now.
    fn write(&mut self, cx: &mut Context<'_>, now: Time) -> bool {
        for _ in 0..WRITES_PER_TURN {
            let exhausted = self.gather();
            let mut again = false;
            for (channel, pump) in &mut self.links {
                pump.flush(cx, |input| {
                    again = true;
                    let mut state = self.connection.state.lock();
                    state.session.handle_input(now, *channel, input);
                });
            }
            if exhausted && !again {
                return true;
            }
        }
        false
    }

    /// Takes up to one batch from the session. Returns whether that was all.
    fn gather(&mut self) -> bool {
        let mut gathered = 0;
        let mut state = self.connection.state.lock();
        while gathered < WRITE_BATCH {
            match state.session.poll_transmit() {
                None => {
                    state.activity = Activity::Running;
                    break;
                }
                Some(Transmit::Response { channel, response }) => state.answer(channel, response),
                Some(Transmit::Frame {
                    channel,
                    frame,
                    compress,
                }) => {
                    gathered += frame.len() + 2;
                    match self.links.iter_mut().find(|(id, _)| *id == channel) {
                        Some((_, pump)) if frame.len() < SMALL_FRAME => pump.push(frame, compress),
                        Some((_, pump)) => {
                            MutexGuard::unlocked(&mut state, || pump.push(frame, compress))
                        }
                        None => {}
                    }
                }
                Some(Transmit::Close {
                    channel,
                    reason,
                    linger,
                }) => {
                    adopt(&mut self.links, &mut state);
                    if let Some(index) = self.links.iter().position(|(id, _)| *id == channel) {
                        let (_, link) = self.links.swap_remove(index);
                        MutexGuard::unlocked(&mut state, || {
                            self.shared.close_link(link, reason, linger)
                        });
                    }
                }
            }
        }
        if gathered > 0 {
            state.wake_watchers();
        }
        gathered < WRITE_BATCH
    }

    fn run_tap(&mut self) {
        let Some(tap) = self.connection.state.lock().tap.clone() else {
            return;
        };
        let next = || self.connection.state.lock().session.poll_tap();
        while let Some((direction, packet)) = next() {
            if let Err(panic) = unwind::catch(|| tap(direction, &packet)) {
                tracing::warn!(%panic, "the packet tap panicked");
            }
        }
    }
}

/// A runtime that stops drops its tasks. The server, and whoever waits on this connection from
/// another runtime, must still learn of its end.
impl Drop for Task {
    fn drop(&mut self) {
        if self.reported {
            return;
        }
        let mut state = self.connection.state.lock();
        state.session.abort(CloseReason::ServerShuttingDown);
        state.answer_requests();
        state.wake_watchers();
        state.pass_on_events();
        state.activity = Activity::Finished;
        let (reason, _tap) = (state.session.close_reason().cloned(), state.tap.take());
        drop(state);
        if let Some(reason) = reason {
            self.shared.report_close(&self.connection, &reason);
        }
    }
}

fn adopt(links: &mut Vec<(ChannelId, Pump)>, state: &mut State) {
    for (channel, link) in mem::take(&mut state.new_links) {
        links.reserve_exact(1);
        links.push((channel, Pump::new(link)));
    }
}

impl State {
    /// Tells the reader of new events. Returns whether it is the handler, which needs a turn.
    fn pass_on_events(&mut self) -> bool {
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
}
