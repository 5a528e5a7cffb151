//! The one task of a connection. Each turn it reads all that is ready, runs the handler in place,
//! then writes all that is queued. [`super::connection`] says who wakes it, and whom it wakes.

use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use engineio::server::{Accept, Refusal, Request, RequestInfo, Session, Transmit};
use engineio::{ChannelId, CloseReason, Frame, Time};
use parking_lot::MutexGuard;
use tokio_util::task::task_tracker::TaskTrackerToken;
use tracing::Instrument;

use super::connection::{Activity, EngineConnection, EngineConnectionState};
use super::flagging_waker::FlaggingWaker;
use super::shared::SharedServer;
use super::socket::{Messages, Socket};
use crate::BoxFuture;
use crate::clock::Timer;
use crate::link::{self, LinkDriver, ReadStop, WRITE_BATCH};
use crate::unwind;

/// Below this size, encoding a frame costs less than giving up the lock for it.
const SMALL_FRAME: usize = 512;
/// How many batches of `WRITE_BATCH` bytes a turn writes before it yields to other connections.
const WRITES_PER_TURN: usize = 16;
/// How many turns run back to back before other connections get one.
const TURNS: usize = 3;

/// Opens a session and spawns its task. `prepare` runs on the new state before the task or another
/// request can see it. If the registry refuses the session, the request is given back so that the
/// caller can answer it.
pub(super) fn open<R>(
    shared: &Arc<SharedServer>,
    request: Request,
    info: Arc<RequestInfo>,
    terms: Accept,
    prepare: impl FnOnce(&Arc<EngineConnection>, &mut EngineConnectionState) -> R,
) -> Result<R, Box<(Request, Refusal)>> {
    let (channel, transport) = (request.channel(), request.transport());
    // Held from `allocate` to `insert`, so that no other handshake takes the same id or the last
    // free place.
    let mut registry = shared.registry.write();
    let id = match registry.allocate(&terms) {
        Ok(id) => id,
        Err(refusal) => return Err(Box::new((request, refusal))),
    };
    let session = Session::new(shared.clock.now(), id.clone(), request, info, terms);
    let connection = EngineConnection::new(session, shared.clock);
    let prepared = prepare(&connection, &mut connection.state.lock());
    registry.insert(id, connection.clone());
    // Taken under the registry's lock, so that a shutdown cannot miss this task.
    let token = shared.tasks.token();
    drop(registry);
    shared.totals.lock().opened += 1;

    let address = connection.request.address().map(tracing::field::display);
    // The span has the channel's number and not the session id, which is a secret.
    let span = tracing::debug_span!("connection", number = channel.0, address);
    tracing::debug!(parent: &span, %transport, "connection opened");
    let mut task = ConnectionTask {
        shared: shared.clone(),
        connection,
        handler: HandlerState::New,
        links: Vec::new(),
        read_stop: ReadStop::NothingReady,
        timer: Timer::default(),
        framed: transport.is_framed(),
        reported: false,
        _token: token,
    };
    let mut waker = None;
    let run = poll_fn(move |cx| {
        let waker = waker.get_or_insert_with(|| task.make_waker(cx));
        task.poll(waker)
    });
    // Tokio allocates a task in steps of 128 bytes, and even a disabled span would take it to the
    // next. So would an async block.
    match span.is_disabled() {
        true => tokio::spawn(run),
        false => tokio::spawn(run.instrument(span)),
    };
    Ok(prepared)
}

struct ConnectionTask {
    shared: Arc<SharedServer>,
    connection: Arc<EngineConnection>,
    handler: HandlerState,
    /// The link in use, or one being probed; for a moment also any that the session refused.
    links: Vec<(ChannelId, LinkDriver)>,
    /// Why the last turn stopped reading.
    read_stop: ReadStop,
    timer: Timer,
    /// Whether the transport was framed on the last turn, to notice an upgrade.
    framed: bool,
    /// Whether `SharedServer::report_close` has been called.
    reported: bool,
    /// A shutdown waits until this is dropped.
    _token: TaskTrackerToken,
}

enum HandlerState {
    New,
    Running(BoxFuture<()>),
    Done,
}

impl ConnectionTask {
    fn make_waker(&self, cx: &Context<'_>) -> FlaggingWaker {
        let waker = FlaggingWaker::new(cx);
        let mut state = self.connection.state.lock();
        state.task = waker.task().clone();
        state.handler = waker.context().waker().clone();
        waker
    }

    /// Runs up to `TURNS` turns. Ready once the session has closed and the handler has ended.
    ///
    /// The links, the handler, the timer and a yield wake the task through `waker`, which sets its
    /// flag, and they get a whole turn. Whoever changes the session uses the task's own waker,
    /// which leaves the flag clear, and then `only_write` may be enough.
    fn poll(&mut self, waker: &FlaggingWaker) -> Poll<()> {
        let cx = &mut waker.context();
        if !waker.take() && self.only_write(cx) {
            return Poll::Pending;
        }
        for _ in 0..TURNS {
            let now = self.connection.clock.now();
            self.read(cx, now);
            self.run_handler(cx);
            let wrote_all = self.write(cx);

            let mut state = self.connection.state.lock();
            run_tap(&mut state);
            let deadline = state.session.poll_timeout();
            // Checked after reading, so that a pong that is already in the socket prevents a ping
            // timeout.
            if deadline.is_some_and(|deadline| deadline <= now) {
                state.session.handle_timeout(now);
                continue;
            }
            let framed = state.session.transport().is_framed();
            // `Socket::upgraded` waits for this.
            if mem::replace(&mut self.framed, framed) != framed {
                state.watchers.wake();
            }
            let handler_has_input = state.pass_on_events();
            if !self.reported
                && let Some(reason) = state.session.close_reason().cloned()
            {
                state.watchers.wake();
                drop(state);
                self.reported = true;
                self.shared.report_close(&self.connection, &reason);
                continue;
            }
            // The turn has used up its share of reading or writing: yield, and go on afterwards.
            if self.read_stop == ReadStop::TurnOver || !wrote_all {
                break;
            }
            // Reading stopped at a full receive queue, which has been drained since. The link was
            // not polled until `Pending`, so it will not wake the task.
            let may_read_on = self.read_stop == ReadStop::QueueFull && state.session.wants_input();
            if handler_has_input || may_read_on || state.activity == Activity::Behind {
                continue;
            }
            if self.reported && matches!(self.handler, HandlerState::Done) {
                state.activity = Activity::Finished;
                // A `Socket` can outlive the task, and keeps this state alive. A waker in it would
                // keep the task's memory, and a tap that holds a `Socket` would form a cycle. The
                // tap is dropped after the lock is released.
                (state.task, state.handler) = (Waker::noop().clone(), Waker::noop().clone());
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

    /// A short turn that only writes, for when another task has queued messages, as a broadcast
    /// does. Returns `true` if that was all there was to do, and the task has parked.
    ///
    /// It does not poll the links for input, nor the handler or the timer: each still has the waker
    /// from the last whole turn. A link has it only if that turn read until `Pending`, hence the
    /// check of `read_stop`.
    fn only_write(&mut self, cx: &mut Context<'_>) -> bool {
        if !self.framed || self.read_stop != ReadStop::NothingReady || !self.write(cx) {
            return false;
        }
        let mut state = self.connection.state.lock();
        let deadline = state.session.poll_timeout();
        let is_done = state.activity == Activity::Running
            && !state.session.has_events()
            && state.tap.is_none()
            // No deadline means that the session has closed, which takes a whole turn.
            && deadline.is_some_and(|deadline| self.timer.covers(deadline));
        if is_done {
            state.activity = Activity::Parked;
        }
        is_done
    }

    /// Takes over the new links, and feeds what each link has ready to the session.
    fn read(&mut self, cx: &mut Context<'_>, now: Time) {
        let mut state = self.connection.state.lock();
        // While it is `Behind`, what the handler sends in this turn does not wake the task.
        (state.activity, state.now) = (Activity::Behind, now);
        for (channel, link) in mem::take(&mut state.new_links) {
            // There is nearly always one link, and `push` alone would allocate room for four.
            self.links.reserve_exact(1);
            self.links.push((channel, LinkDriver::new(link)));
        }
        let wanted = state.session.wants_input();
        drop(state);
        // The lock is taken for each frame, so that it is never held during I/O.
        let stops = self.links.iter_mut().map(|(channel, driver)| {
            driver.read(cx, wanted, |input| {
                let session = &mut self.connection.state.lock().session;
                session.handle_input(now, *channel, input);
                session.wants_input()
            })
        });
        // `ReadStop` is ordered by how soon the task must read again.
        self.read_stop = stops.max().unwrap_or(ReadStop::NothingReady);
    }

    fn run_handler(&mut self, cx: &mut Context<'_>) {
        let outcome = unwind::catch(|| {
            if let HandlerState::New = self.handler {
                let socket = Socket::new(self.connection.clone());
                let messages = Messages(socket.clone());
                self.handler = HandlerState::Running((self.shared.handler)(socket, messages));
            }
            if let HandlerState::Running(handler) = &mut self.handler
                && handler.as_mut().poll(cx).is_ready()
            {
                self.handler = HandlerState::Done;
            }
        });
        if let Err(panic) = outcome {
            tracing::warn!(%panic, "the connection's handler panicked");
            self.handler = HandlerState::Done;
            let now = self.connection.clock.now();
            self.connection
                .state
                .lock()
                .session
                .close(now, CloseReason::ForcedClose);
        }
    }

    /// Writes up to `WRITES_PER_TURN` batches. Returns `true` if nothing more can be written now.
    fn write(&mut self, cx: &mut Context<'_>) -> bool {
        for _ in 0..WRITES_PER_TURN {
            let exhausted = self.gather();
            let mut again = false;
            for (channel, driver) in &mut self.links {
                driver.flush(cx, |input| {
                    // The input may give the session more to write, as `Unblocked` does.
                    again = true;
                    let now = self.connection.clock.now();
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

    /// Moves up to `WRITE_BATCH` bytes of frames from the session to the links' buffers, and
    /// carries out the session's responses and closes. Returns `true` if the session has nothing
    /// left.
    fn gather(&mut self) -> bool {
        let mut gathered = 0;
        let mut state = self.connection.state.lock();
        while gathered < WRITE_BATCH {
            // Small frames are encoded straight from the queue, under the lock. The first large one
            // stops this, and comes from `poll_transmit` below.
            state.session.lend_frames(|channel, frame, compress| {
                let is_taken = frame.len() < SMALL_FRAME && gathered < WRITE_BATCH;
                if is_taken {
                    gathered += push(&mut self.links, channel, frame, compress);
                }
                is_taken
            });
            match state.session.poll_transmit() {
                None => {
                    // A new link is work for the next turn.
                    if state.new_links.is_empty() {
                        state.activity = Activity::Running;
                    }
                    break;
                }
                Some(Transmit::Response {
                    channel, response, ..
                }) => state.answer(channel, response),
                Some(Transmit::Frame {
                    channel,
                    frame,
                    compress,
                    ..
                }) => {
                    // Copying or compressing a large frame must not hold up senders.
                    let push = || push(&mut self.links, channel, &frame, compress);
                    gathered += MutexGuard::unlocked(&mut state, push);
                }
                Some(Transmit::Close {
                    channel,
                    reason,
                    linger,
                    ..
                }) => {
                    let link = remove(&mut self.links, channel);
                    let link =
                        // The session may close a link before the task has taken it over.
                        link.or_else(|| remove(&mut state.new_links, channel).map(LinkDriver::new));
                    if let Some(link) = link {
                        let close = || self.shared.close_link(link, reason, linger);
                        MutexGuard::unlocked(&mut state, close);
                    }
                }
            }
        }
        // The send queue has shrunk, which `send_wait` and `drained` wait for.
        if gathered > 0 {
            state.watchers.wake();
        }
        gathered < WRITE_BATCH
    }
}

/// A runtime that stops drops its tasks. The server, and whoever waits on this connection from
/// another runtime, must still learn of its end.
impl Drop for ConnectionTask {
    fn drop(&mut self) {
        if self.reported {
            return;
        }
        let mut state = self.connection.state.lock();
        state.session.abort(CloseReason::ServerShuttingDown);
        state.answer_requests();
        state.watchers.wake();
        state.pass_on_events();
        state.activity = Activity::Finished;
        let (reason, _tap) = (state.session.close_reason().cloned(), state.tap.take());
        drop(state);
        if let Some(reason) = reason {
            self.shared.report_close(&self.connection, &reason);
        }
    }
}

/// Adds a frame to a link's next write, and gives about the bytes that it takes there: its own, and
/// two for the smallest WebSocket header.
#[inline]
fn push(
    links: &mut [(ChannelId, LinkDriver)],
    channel: ChannelId,
    frame: &Frame,
    compress: bool,
) -> usize {
    if let Some((_, driver)) = links.iter_mut().find(|(id, _)| *id == channel) {
        driver.push(frame, compress);
    }
    frame.len() + 2
}

fn remove<T>(links: &mut Vec<(ChannelId, T)>, channel: ChannelId) -> Option<T> {
    let index = links.iter().position(|(id, _)| *id == channel)?;
    Some(links.swap_remove(index).1)
}

/// Shows the tapped packets to the tap. The lock is released for each call, since the tap may use
/// the socket.
fn run_tap(state: &mut MutexGuard<'_, EngineConnectionState>) {
    while let Some(tap) = state.tap.clone()
        && let Some((direction, packet)) = state.session.poll_tap()
    {
        let show = || unwind::catch(move || tap(direction, &packet));
        if let Err(panic) = MutexGuard::unlocked(state, show) {
            tracing::warn!(%panic, "the packet tap panicked");
        }
    }
}
