//! One client's session. This file has its state and its commands; the others add what it does
//! with requests, with frames, with time, and when asked for output.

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

/// How many tapped packets wait for the driver before the oldest are dropped.
const TAP_LIMIT: usize = 1 << 16;

/// One client's session, over whichever transport it is using.
///
/// - `handle_*` takes input: new channels, what happens on them, and time.
/// - [`send`](Self::send), [`close`](Self::close) and [`abort`](Self::abort) are commands.
/// - After either, `poll_*` may have output: what to write, what happened, and when to call
///   [`handle_timeout`](Self::handle_timeout). Any order of calls is safe.
#[derive(Debug)]
#[repr(C)] // What sending needs comes first and together: a broadcast finds each session cold.
pub struct Session {
    transport: Transport,
    format: Format,
    tap: Option<Box<TappedPackets>>,
    phase: ServerSessionPhase,
    queue: SendQueue,
    traffic: Traffic,
    channels: ServerChannels,
    /// Answers and closes, which do not wait behind the send queue.
    ready: VecDeque<Transmit>,
    reading: ReadState,
    receive_queue: ReceiveQueue<SessionEvent>,
    /// When the receive queue last stopped being empty.
    nonempty_since: Time,
    rate: RateLimiter,
    config: Arc<Config>,
    id: SessionId,
    info: Arc<RequestInfo>,
}

#[derive(Debug, Default)]
struct TappedPackets(VecDeque<(Direction, Packet)>);

#[derive(Debug)]
enum ServerSessionPhase {
    Open(ServerHeartbeat),
    /// Writing what is queued.
    Closing {
        reason: CloseReason,
        deadline: Time,
        linger: Duration,
        /// False after the client's fault.
        reading: bool,
        /// Whether the application may still answer the messages that came before that fault.
        answering: bool,
    },
    /// The client has posted its close between two polls. The next may be on its way, and gets a
    /// moment to be answered in peace. The POST is answered after it, so a later poll is refused.
    ClosedByClient {
        deadline: Time,
    },
    Closed(CloseReason),
}

#[derive(Debug)]
enum ServerChannels {
    Polling(Box<ServerPolling>),
    Framed(ServerLink),
    Gone,
}

/// Whether the client's silence could be our doing.
#[derive(Clone, Copy, Debug)]
enum ReadState {
    Freely,
    /// The receive queue has been full since this time.
    Paused(Time),
    /// It was full at some point since the last heartbeat.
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
                // Answered now, before the application can add to it: clients and conformance
                // suites expect the handshake in a body of its own.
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

    fn upgrades(&self) -> impl Iterator<Item = Transport> {
        let possible = self.config.allow_upgrades && !self.transport.is_framed();
        self.config
            .transports
            .iter()
            .copied()
            .filter(move |to| possible && to.is_framed())
    }

    /// Takes what happened on one of the session's channels.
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

    /// The messages that it has received and queued since this was last called.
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

    /// Like [`close`](Self::close), with its own time limit. It can hasten a close, not delay it.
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

    /// The one way out. Ends every open channel; a parked poll gets `last_packet`.
    fn teardown(&mut self, reason: CloseReason, last_packet: Packet, linger: Duration) {
        let reason = match &self.phase {
            ServerSessionPhase::Open(_) => reason,
            // Whatever cuts a close short is not why the session ended.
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
        self.receive_queue.push(SessionEvent::Closed(reason));
    }

    /// Starts or stops recording packets for [`poll_tap`](Self::poll_tap).
    pub fn set_tap(&mut self, on: bool) {
        self.tap = on.then(|| self.tap.take().unwrap_or_default());
    }

    #[inline]
    fn record(&mut self, direction: Direction, packet: &Packet) {
        if let Some(TappedPackets(tap)) = self.tap.as_deref_mut() {
            if tap.len() == TAP_LIMIT {
                tap.pop_front();
            }
            tap.push_back((direction, packet.clone()));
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
