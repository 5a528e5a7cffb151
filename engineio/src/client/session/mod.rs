//! One connection, from its handshake on. This file has its state, its commands and the handling of
//! packets, `requests.rs` has polling, and `upgrade.rs` the move to a link.
//!
//! `phase` starts as `Open` and ends as `Closed`, directly or by way of `Closing` or `Failing`.
//! Only `teardown` sets `Closed`, and it reports that event once.

mod requests;
mod upgrade;

use std::mem;
use std::time::Duration;

use engineio_parser::{DecodeError, Handshake, Message, Packet, Revision};

use super::config::Attempt;
use super::context::ClientContext;
use super::heartbeat::ClientHeartbeat;
use super::link::ClientLink;
use super::opening::{ReceivedHandshake, TransportAttempt};
use super::output::{ClientEvent, Transmit};
use super::polling::ClientPolling;
use crate::channel::{ChannelId, Input};
use crate::close::CloseReason;
use crate::parcel::{Parcel, SendError};
use crate::protocol::FAULT_LINGER;
use crate::send_queue::{self, SendQueue};
use crate::time::Time;
use crate::transport::Transport;

#[derive(Debug)]
pub(super) struct ClientSession {
    pub(super) handshake: Handshake,
    pub(super) transport: Transport,
    pub(super) queue: SendQueue,
    /// This connection's own query and headers, which each of its requests repeats.
    attempt: Attempt,
    phase: ClientSessionPhase,
    channels: ClientChannels,
    heartbeat: ClientHeartbeat,
    /// Whether reading has paused since the last heartbeat was read, so that a ping may be waiting.
    behind: bool,
    /// Whether a newer connection has replaced this one. `Closed` was reported then, and no further
    /// event is.
    retired: bool,
}

#[derive(Debug)]
enum ClientSessionPhase {
    Open,
    /// The application has closed the session, which first writes what is in the send queue.
    Closing {
        deadline: Time,
    },
    /// A POST failed while a poll was open. The server may have just closed the session, with its
    /// last messages in that poll, so the poll gets until `deadline` to return.
    Failing {
        reason: CloseReason,
        deadline: Time,
    },
    Closed,
}

#[derive(Debug)]
enum ClientChannels {
    Polling(Box<ClientPolling>),
    Framed(ClientLink),
    Gone,
}

impl ClientSession {
    pub(super) fn new(
        cx: &mut ClientContext,
        opening: TransportAttempt,
        received: ReceivedHandshake,
    ) -> Self {
        let ReceivedHandshake { handshake, rest } = received;
        cx.max_send_queue = cx.config.send_queue_limit(handshake.max_payload);
        let mut session = Self {
            transport: opening.transport,
            queue: SendQueue::new(cx.max_send_queue),
            attempt: opening.plan.attempt,
            phase: ClientSessionPhase::Open,
            channels: match opening.link {
                Some(link) => ClientChannels::Framed(link),
                None => {
                    ClientChannels::Polling(Box::new(ClientPolling::new(&cx.config, &handshake)))
                }
            },
            heartbeat: ClientHeartbeat::new(cx.now, cx.config.revision, &handshake),
            behind: false,
            retired: false,
            handshake,
        };
        cx.remembered = Some(session.transport).filter(|transport| transport.is_framed());
        session.report(cx, ClientEvent::Opened(session.transport));
        // Packets that shared a body with the open packet, such as the server's initial message.
        for packet in rest.into_iter().flatten() {
            session.handle_packet(cx, packet);
        }
        session.probe_next(cx);
        session
    }

    pub(super) fn owns(&self, channel: ChannelId) -> bool {
        match &self.channels {
            ClientChannels::Polling(polling) => polling.owns(channel),
            ClientChannels::Framed(link) => link.channel == channel,
            ClientChannels::Gone => false,
        }
    }

    /// Input on a channel that the session [`owns`](Self::owns).
    pub(super) fn handle_input(
        &mut self,
        cx: &mut ClientContext,
        channel: ChannelId,
        input: Input,
    ) {
        let ClientChannels::Framed(link) = &mut self.channels else {
            return self.handle_polling(cx, channel, input);
        };
        match input {
            Input::Frame(frame) => {
                match CloseReason::check_size(frame.len() as u64, cx.config.get_max_payload()) {
                    Ok(()) => self.handle_packet(cx, Packet::decode(frame, cx.config.revision)),
                    Err(reason) => self.abort(cx, reason),
                }
            }
            Input::Blocked => link.blocked = true,
            Input::Unblocked => link.blocked = false,
            Input::Closed => self.abort(cx, CloseReason::TransportClose),
            Input::Failed(reason) => self.abort(cx, reason),
            Input::Body(_) | Input::BodyEnd => {}
        }
    }

    fn handle_packet(&mut self, cx: &mut ClientContext, packet: Result<Packet, DecodeError>) {
        // An earlier packet of the same body may have closed the session.
        if self.is_closed() {
            return;
        }
        self.heartbeat.heard(cx.now);
        match packet {
            Ok(Packet::Message(message)) => self.report(cx, ClientEvent::Message(message)),
            Ok(Packet::Ping(text)) => {
                self.queue.push_control(Packet::Pong(text));
                self.heartbeat.answered_ping(cx.now);
                self.handle_heartbeat(cx);
            }
            Ok(Packet::Pong(_)) if cx.config.revision == Revision::V3 => self.handle_heartbeat(cx),
            Ok(Packet::Close) => {
                // The POST failed because the server had closed, so report the close and not the
                // failure.
                if let ClientSessionPhase::Failing { reason, .. } = &mut self.phase {
                    *reason = CloseReason::TransportClose;
                }
                self.abort(cx, CloseReason::TransportClose);
            }
            Ok(Packet::Open(_) | Packet::Pong(_) | Packet::Upgrade | Packet::Noop) => {}
            Err(error) => self.abort(cx, CloseReason::parse_error(error)),
        }
        self.note_reading(cx);
    }

    fn handle_heartbeat(&mut self, cx: &mut ClientContext) {
        self.behind = false;
        // Once per heartbeat, so that an idle connection holds no spare capacity.
        self.queue.shrink();
        cx.receive_queue.shrink();
        self.report(cx, ClientEvent::Heartbeat);
    }

    /// Tells the heartbeat if reading has paused. Call it whenever the receive queue may have
    /// filled.
    pub(super) fn note_reading(&mut self, cx: &ClientContext) {
        if !cx.is_reading() {
            self.behind = true;
            self.heartbeat.stop_listening();
        }
    }

    fn report(&self, cx: &mut ClientContext, event: ClientEvent) {
        if !self.retired {
            cx.receive_queue.push(event);
        }
    }

    /// Refuses a parcel that would make the server close the connection: one above its size limit,
    /// or text that a polling body cannot hold.
    pub(super) fn check(&self, cx: &ClientContext, parcel: &Parcel) -> Result<(), SendError> {
        let (format, framed) = (cx.config.format(self.transport), self.transport.is_framed());
        if !framed {
            send_queue::check_pollable(parcel, format.revision)?;
        }
        // No encoding doubles a size, so most parcels need no measuring.
        let most = (parcel.size() as u64).saturating_mul(2).saturating_add(32);
        let told = cx.config.server_max_payload.filter(|_| framed);
        let limit = told
            .map(|bytes| bytes as u64)
            .or(self.handshake.max_payload);
        let Some(limit) = limit.filter(|&limit| limit < most) else {
            return Ok(());
        };
        // The limit applies to each frame or body, and a parcel's packets can travel in separate
        // ones, so only the largest counts.
        let sizes = send_queue::packets(parcel).map(|packet| match packet {
            Packet::Message(Message::Binary(_)) if framed => packet.encode(format).len(),
            Packet::Message(Message::Text(text)) if framed => Parcel::PREFIX.len() + text.len(),
            packet => packet.payload_len(format),
        });
        match sizes.max().unwrap_or(0) as u64 {
            size if size > limit => Err(SendError::TooLarge { size, limit }),
            _ => Ok(()),
        }
    }

    /// Whether a message could be written at once, which is the condition for a volatile one.
    pub(super) fn is_writable(&self) -> bool {
        match &self.channels {
            ClientChannels::Polling(polling) => polling.can_post(),
            ClientChannels::Framed(link) => !link.blocked,
            ClientChannels::Gone => false,
        }
    }

    pub(super) fn is_open(&self) -> bool {
        matches!(self.phase, ClientSessionPhase::Open)
    }

    pub(super) fn is_closed(&self) -> bool {
        matches!(self.phase, ClientSessionPhase::Closed)
    }

    pub(super) fn close(&mut self, cx: &ClientContext) {
        if self.is_open() {
            let deadline = cx.now + cx.config.close_timeout;
            self.phase = ClientSessionPhase::Closing { deadline };
        }
    }

    /// Reports `Closed` now, so that it comes before the events of the next connection. The session
    /// goes on closing, and reports nothing more.
    pub(super) fn retire(&mut self, cx: &mut ClientContext) {
        self.report(
            cx,
            ClientEvent::Closed(self.reason(CloseReason::ForcedClose)),
        );
        self.retired = true;
    }

    /// The reason to report. If the session was already closing or failing, that reason is kept,
    /// even if `immediate`, a timeout or an error, is what finally ends it.
    fn reason(&self, immediate: CloseReason) -> CloseReason {
        match &self.phase {
            ClientSessionPhase::Open | ClientSessionPhase::Closed => immediate,
            ClientSessionPhase::Closing { .. } => CloseReason::ForcedClose,
            ClientSessionPhase::Failing { reason, .. } => reason.clone(),
        }
    }

    pub(super) fn abort(&mut self, cx: &mut ClientContext, reason: CloseReason) {
        self.teardown(cx, reason, FAULT_LINGER);
    }

    /// Closes the session: ends its channels, drops the send queue and reports `Closed`. Every way
    /// of closing ends here. A link gets `linger` to flush.
    fn teardown(&mut self, cx: &mut ClientContext, reason: CloseReason, linger: Duration) {
        let reason = self.reason(reason);
        match mem::replace(&mut self.channels, ClientChannels::Gone) {
            ClientChannels::Polling(polling) => polling.end(cx, &reason),
            ClientChannels::Framed(link) => {
                cx.transmits.push_back(link.close(reason.clone(), linger))
            }
            ClientChannels::Gone => return,
        }
        self.phase = ClientSessionPhase::Closed;
        self.queue.clear();
        self.report(cx, ClientEvent::Closed(reason));
    }

    /// The next frame for the session's link or its probe. Requests and closes that are due go into
    /// `cx.transmits` instead.
    pub(super) fn poll_frame(&mut self, cx: &mut ClientContext) -> Option<Transmit> {
        let ClientChannels::Framed(link) = &mut self.channels else {
            self.make_requests(cx);
            return self.probe()?.link.poll_frame(|| None);
        };
        let format = cx.config.format(self.transport);
        let frame = link.poll_frame(|| self.queue.pop_frame(format));
        if let (None, &ClientSessionPhase::Closing { deadline }) = (&frame, &self.phase)
            && self.queue.is_empty()
            && link.preface.is_empty()
        {
            // All is handed to the driver, which has the rest of `close_timeout` to write it.
            self.teardown(cx, CloseReason::ForcedClose, deadline - cx.now);
        }
        frame
    }

    pub(super) fn poll_timeout(&self) -> Option<Time> {
        let phase = match self.phase {
            ClientSessionPhase::Open => None,
            ClientSessionPhase::Closing { deadline }
            | ClientSessionPhase::Failing { deadline, .. } => Some(deadline),
            ClientSessionPhase::Closed => return None,
        };
        let requests = match &self.channels {
            ClientChannels::Polling(polling) => polling.deadline(),
            _ => None,
        };
        Time::earliest([phase, requests, Some(self.heartbeat.deadline())])
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut ClientContext) {
        if let ClientSessionPhase::Closing { deadline }
        | ClientSessionPhase::Failing { deadline, .. } = self.phase
            && deadline <= cx.now
        {
            return self.abort(cx, CloseReason::ForcedClose);
        }
        self.expire_heartbeat(cx);
        if let Some(packet) = self.heartbeat.poll_beat(cx.now, self.behind) {
            self.queue.push_control(packet);
        }
        self.expire_requests(cx);
    }

    pub(super) fn expire_heartbeat(&mut self, cx: &mut ClientContext) {
        if self.heartbeat.has_expired(cx.now, cx.is_reading()) {
            self.abort(cx, CloseReason::PingTimeout);
        }
    }
}
