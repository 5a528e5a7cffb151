//! One client's session. This file has its state and its commands, `requests.rs` handles polls and
//! POSTs, `frames.rs` packets and the upgrade, `timers.rs` deadlines, and `output.rs` the `poll_*`
//! methods.
//!
//! Two enums hold the state, and they change independently:
//!
//! - `phase` starts as `Open` and ends as `Closed`, directly or by way of `Closing` (the server
//!   closes) or `ClosedByClient`. Only `teardown` sets `Closed`.
//! - `channels` is `Polling` or `Framed`, moves from the first to the second in an upgrade, and is
//!   `Gone` after `teardown`.
//!
//! When the application falls behind and `receive_queue` fills, the session stops the client's
//! input: `wants_input` turns false for a link, and a POST is left unanswered. The client's
//! heartbeats are then stuck too, so `reading` tells the timers not to blame it.

mod frames;
mod output;
mod requests;
mod timers;

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use engineio_parser::{Format, Handshake, Message, Packet, Revision};
use http::header;

use super::config::Config;
use super::heartbeat::ServerHeartbeat;
use super::info::RequestInfo;
use super::link::ServerLink;
use super::polling::{PendingPoll, ServerPolling, UnansweredRequest};
use super::rate::RateLimiter;
use super::refusal::RefusalKind;
use super::registry::{Accept, SessionId};
use super::request::{Request, RequestKind};
use super::response::ResponseContent;
use super::traffic::Traffic;
use super::transmit::Transmit;
use crate::channel::{ChannelId, Input};
use crate::close::CloseReason;
use crate::parcel::{Parcel, SendError};
use crate::protocol::FAULT_LINGER;
use crate::receive_queue::{PayloadSize, ReceiveQueue};
use crate::send_queue::{self, SendQueue};
use crate::time::Time;
use crate::transport::Transport;

/// How many recorded packets may wait for `poll_tap`. Beyond that, the oldest are dropped.
const TAP_LIMIT: usize = 1 << 16;

/// One client's session, over whichever transport it is using.
///
/// - `handle_*` takes input: new channels, what happens on them, and time.
/// - [`send`](Self::send), [`close`](Self::close) and [`abort`](Self::abort) are commands.
/// - After either, `poll_*` may have output: what to write, what happened, and when to call
///   [`handle_timeout`](Self::handle_timeout). Any order of calls is safe.
#[derive(Debug)]
// The fields that `send` touches come first, and `repr(C)` keeps them there. A broadcast visits
// many sessions that are not in the CPU's cache, and pays for each cache line that it touches.
#[repr(C)]
pub struct Session {
    transport: Transport,
    format: Format,
    /// The packets recorded for `poll_tap`, or `None` while recording is off.
    tap: Option<Box<TappedPackets>>,
    phase: ServerSessionPhase,
    queue: SendQueue,
    traffic: Traffic,
    channels: ServerChannels,
    /// Output that is complete and goes out before anything in `queue`: HTTP responses, the answer
    /// to a probe, and the closing of links.
    ready: VecDeque<Transmit>,
    reading: ReadState,
    receive_queue: ReceiveQueue<SessionEvent>,
    /// When `receive_queue` last went from empty to not empty. `handle_packet` copies a message
    /// that arrives later than this.
    nonempty_since: Time,
    rate: RateLimiter,
    config: Arc<Config>,
    id: SessionId,
    info: Arc<RequestInfo>,
}

#[derive(Debug, Default)]
struct TappedPackets(VecDeque<(Direction, Packet)>);

impl TappedPackets {
    #[cold]
    fn push(&mut self, direction: Direction, packet: &Packet) {
        if self.0.len() == TAP_LIMIT {
            self.0.pop_front();
        }
        self.0.push_back((direction, packet.clone()));
    }
}

#[derive(Debug)]
enum ServerSessionPhase {
    Open(ServerHeartbeat),
    /// The server is closing the session, and first writes what is in the send queue.
    Closing {
        reason: CloseReason,
        deadline: Time,
        /// How long the driver may keep the link after that, to flush what it has buffered.
        linger: Duration,
        /// Whether the client's packets are still handled. False once it has broken the protocol.
        reading: bool,
        /// Whether `send` still works, so that the application can answer the messages that came
        /// before the client broke the protocol.
        answering: bool,
    },
    /// The client has POSTed a close packet while no poll was waiting. Its next poll may already be
    /// on the way over another connection, so the session lives until `deadline` to answer it with
    /// a noop instead of a 400. The POST is answered only when the session has ended, so a poll
    /// that the client sends after that answer is always refused.
    ClosedByClient {
        deadline: Time,
    },
    Closed(CloseReason),
}

/// The channels that carry the session now.
#[derive(Debug)]
enum ServerChannels {
    Polling(Box<ServerPolling>),
    Framed(ServerLink),
    /// The session has closed, and `teardown` has ended its channels.
    Gone,
}

/// Whether a full receive queue has stopped us reading. If it has, a missing heartbeat may be
/// waiting unread, and is not the client's fault.
#[derive(Clone, Copy, Debug)]
enum ReadState {
    /// Reading has not paused since the last heartbeat, so the usual timeouts apply.
    Freely,
    /// The receive queue has been full since this time.
    Paused(Time),
    /// Reading has resumed after a pause, but the heartbeat may still be behind unread messages. It
    /// is excused one more timeout.
    Resumed,
}

/// Something that happened to a session.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SessionEvent {
    /// The client sent a message.
    Message(Message),
    /// The session moved to this transport.
    Upgraded(Transport),
    /// The session ended. This comes exactly once, after every message that was accepted.
    Closed(CloseReason),
}

impl PayloadSize for SessionEvent {
    #[inline]
    fn bytes(&self) -> usize {
        match self {
            Self::Message(message) => message.len(),
            _ => 0,
        }
    }
}

/// Which way a tapped packet went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// It was received.
    In,
    /// It was queued to be sent.
    Out,
}

impl Session {
    /// Opens a session for a [`Route::Open`](super::Route::Open) that was admitted.
    pub fn new(
        now: Time,
        id: SessionId,
        request: Request,
        info: Arc<RequestInfo>,
        accept: Accept,
    ) -> Self {
        let Request {
            config,
            channel,
            transport,
            format,
            kind,
        } = request;
        let mut session = Self {
            id,
            info,
            transport,
            format,
            phase: ServerSessionPhase::Open(ServerHeartbeat::new(now, format.revision, &config)),
            channels: match transport.is_framed() {
                true => ServerChannels::Framed(ServerLink {
                    channel,
                    blocked: false,
                }),
                false => ServerChannels::Polling(Box::default()),
            },
            queue: SendQueue::new(config.max_send_queue),
            traffic: Traffic::default(),
            ready: VecDeque::new(),
            receive_queue: ReceiveQueue::new(config.max_receive_queue),
            nonempty_since: now,
            reading: ReadState::Freely,
            rate: RateLimiter::default(),
            tap: None,
            config,
        };
        session
            .queue
            .push_control(Packet::Open(Box::new(session.handshake())));
        if let Some(message) = session.config.initial_packet.clone() {
            let _ = session.send(message);
        }

        // A link that the driver opened by itself has no HTTP request to answer.
        let (RequestKind::Poll(mut responder)
        | RequestKind::Post(mut responder, ..)
        | RequestKind::Link(Some(mut responder))) = kind
        else {
            return session;
        };
        responder.headers = accept.headers;
        let cookie = session.config.cookie.as_ref();
        if let Some(cookie) = cookie.and_then(|cookie| cookie.header(session.id.as_str())) {
            responder.headers.append(header::SET_COOKIE, cookie);
        }
        let exchange = UnansweredRequest { channel, responder };
        match &mut session.channels {
            ServerChannels::Polling(polling) => {
                // The request is answered now, before the application can queue messages: clients
                // and conformance suites expect the open packet in a body of its own.
                polling.poll = Some(PendingPoll {
                    exchange,
                    release_at: None,
                });
                session.answer_poll();
            }
            _ => session
                .ready
                .push_back(exchange.respond(ResponseContent::Switch)),
        }
        session
    }

    fn handshake(&self) -> Handshake {
        let mut handshake = Handshake::new(self.id.as_str());
        handshake.upgrades = self.upgrades().map(|to| to.name().to_owned()).collect();
        handshake.ping_interval = self.config.ping_interval;
        handshake.ping_timeout = self.config.ping_timeout;
        handshake.max_payload = Some(self.config.max_payload as u64);
        handshake
    }

    /// The transports that the session may upgrade to. Only polling sessions have any.
    fn upgrades(&self) -> impl Iterator<Item = Transport> {
        let possible = self.config.allow_upgrades && !self.transport.is_framed();
        self.config
            .transports
            .iter()
            .copied()
            .filter(move |to| possible && to.is_framed())
    }

    /// Handles what happened on one of the session's channels. Input for any other is ignored.
    #[inline]
    pub fn handle_input(&mut self, now: Time, channel: ChannelId, input: Input) {
        match &self.channels {
            ServerChannels::Framed(link) if link.channel == channel => self.handle_link(now, input),
            ServerChannels::Polling(polling) => match &polling.upgrade {
                Some(upgrade) if upgrade.link.channel == channel => self.handle_probe(input),
                _ => self.handle_exchange(now, channel, input),
            },
            _ => {}
        }
    }

    /// Queues a message.
    ///
    /// If the queue is full the session is closed, because the client must not see a gap. To
    /// slow down in time, ask [`has_room`](Self::has_room) first. A volatile parcel that cannot
    /// be written at once is dropped instead, and that is no error.
    #[inline]
    pub fn send(&mut self, parcel: impl Into<Parcel>) -> Result<(), SendError> {
        let parcel = parcel.into();
        if !self.is_open() {
            return Err(SendError::Closed);
        }
        // `has_room` keeps a volatile parcel from overflowing the queue and closing the session.
        if parcel.contents().volatile && !(self.is_writable() && self.queue.has_room(parcel.size()))
        {
            return Ok(());
        }
        if !self.transport.is_framed() {
            send_queue::check_pollable(&parcel, self.format.revision)?;
        }
        if self.tap.is_some() {
            self.record_parcel(&parcel);
        }
        self.traffic.messages_out += parcel.frame_count() as u64;
        self.traffic.bytes_out += parcel.size() as u64;
        self.queue.push(parcel).inspect_err(|error| {
            if let &SendError::QueueFull { size, limit } = error {
                self.abort(CloseReason::SendQueueFull { size, limit });
            }
        })
    }

    /// Returns the counts of messages received and queued since the last call, and resets them.
    pub fn take_traffic(&mut self) -> Traffic {
        mem::take(&mut self.traffic)
    }

    /// Whether a sender that can wait should send `size` bytes now. True too once the session
    /// is no longer open, when waiting is pointless.
    pub fn has_room(&self, size: usize) -> bool {
        !self.is_open() || self.queue.has_room(size)
    }

    /// Writes what is queued and then closes, within the close timeout.
    pub fn close(&mut self, now: Time, reason: CloseReason) {
        self.close_within(now, reason, self.config.close_timeout);
    }

    /// Like [`close`](Self::close), with its own time limit. If the session is already closing, the
    /// earlier of the two deadlines holds.
    pub fn close_within(&mut self, now: Time, reason: CloseReason, limit: Duration) {
        match &mut self.phase {
            ServerSessionPhase::Open(_) => {
                let deadline = now + limit;
                self.phase = ServerSessionPhase::Closing {
                    reason,
                    deadline,
                    linger: limit,
                    reading: true,
                    answering: false,
                };
            }
            ServerSessionPhase::Closing {
                deadline, linger, ..
            } => {
                *deadline = (now + limit).min(*deadline);
                *linger = limit.min(*linger);
            }
            ServerSessionPhase::ClosedByClient { .. } | ServerSessionPhase::Closed(_) => {}
        }
    }

    /// Closes at once, dropping what is queued.
    pub fn abort(&mut self, reason: CloseReason) {
        self.teardown(reason, Packet::Close, FAULT_LINGER);
    }

    /// Closes the session. Every way of closing ends here, so `SessionEvent::Closed` is queued
    /// exactly once. A waiting poll is answered with `last_packet`, and a link gets `linger` to
    /// flush.
    fn teardown(&mut self, reason: CloseReason, last_packet: Packet, linger: Duration) {
        let reason = match &self.phase {
            ServerSessionPhase::Open(_) => reason,
            // The reason that started the close is kept, even if a timeout or an error ends it.
            ServerSessionPhase::Closing { reason, .. } => reason.clone(),
            ServerSessionPhase::ClosedByClient { .. } => CloseReason::TransportClose,
            ServerSessionPhase::Closed(_) => return,
        };
        self.phase = ServerSessionPhase::Closed(reason.clone());
        self.queue.clear();
        match mem::replace(&mut self.channels, ServerChannels::Gone) {
            ServerChannels::Polling(mut polling) => {
                let upgrade = polling.upgrade.take();
                self.end_requests(*polling, last_packet, RefusalKind::UnknownSession);
                let close =
                    upgrade.map(|upgrade| Transmit::abort(upgrade.link.channel, reason.clone()));
                self.ready.extend(close);
            }
            ServerChannels::Framed(ServerLink { channel, .. }) => {
                self.ready.push_back(Transmit::Close {
                    channel,
                    reason: reason.clone(),
                    linger,
                });
            }
            ServerChannels::Gone => {}
        }
        // The receive queue is not cleared: the application gets every accepted message first.
        self.receive_queue.push(SessionEvent::Closed(reason));
    }

    /// Starts or stops recording packets for [`poll_tap`](Self::poll_tap).
    pub fn set_tap(&mut self, on: bool) {
        self.tap = on.then(|| self.tap.take().unwrap_or_default());
    }

    #[inline]
    fn record(&mut self, direction: Direction, packet: &Packet) {
        if let Some(tap) = &mut self.tap {
            tap.push(direction, packet);
        }
    }

    #[cold]
    fn record_parcel(&mut self, parcel: &Parcel) {
        send_queue::packets(parcel).for_each(|packet| self.record(Direction::Out, &packet));
    }

    fn send_heartbeat(&mut self, packet: Packet) {
        self.record(Direction::Out, &packet);
        self.queue.push_control(packet);
    }

    /// Whether a message could be written at once, which is the condition for a volatile one.
    fn is_writable(&self) -> bool {
        match &self.channels {
            ServerChannels::Polling(polling) => polling.poll.is_some() && !polling.is_paused(),
            ServerChannels::Framed(link) => !link.blocked,
            ServerChannels::Gone => false,
        }
    }

    /// Whether [`send`](Self::send) still takes messages.
    #[inline]
    pub fn is_open(&self) -> bool {
        matches!(
            self.phase,
            ServerSessionPhase::Open(_)
                | ServerSessionPhase::Closing {
                    answering: true,
                    ..
                }
        )
    }

    /// Why the session ended, once it has.
    #[inline]
    pub fn close_reason(&self) -> Option<&CloseReason> {
        match &self.phase {
            ServerSessionPhase::Closed(reason) => Some(reason),
            _ => None,
        }
    }

    /// Whether the driver should read frames. False while the application is behind; the client
    /// does not time out meanwhile.
    #[inline]
    pub fn wants_input(&self) -> bool {
        !self.receive_queue.is_full()
    }

    /// The bytes waiting to be written.
    pub fn queued_bytes(&self) -> usize {
        self.queue.bytes()
    }

    /// The session's secret id.
    pub fn id(&self) -> &SessionId {
        &self.id
    }

    /// The request that opened it.
    pub fn request(&self) -> &Arc<RequestInfo> {
        &self.info
    }

    /// The transport that it is using, or last used.
    #[inline]
    pub fn transport(&self) -> Transport {
        self.transport
    }

    /// The protocol revision, which the handshake fixed.
    #[inline]
    pub fn revision(&self) -> Revision {
        self.format.revision
    }
}
