//! One connection, from its handshake on. This file has its state, its commands and its link; the
//! others add what it does while polling, and to upgrade.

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
    attempt: Attempt,
    phase: ClientSessionPhase,
    channels: ClientChannels,
    heartbeat: ClientHeartbeat,
    /// Whether input has had to wait since the last ping was read.
    behind: bool,
    /// Whether a newer connection has taken its place, so that nobody hears of it any more.
    retired: bool,
}

#[derive(Debug)]
enum ClientSessionPhase {
    Open,
    /// Writing what is queued.
    Closing {
        deadline: Time,
    },
    /// A POST failed. The poll that is still out may hold the server's last messages.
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
                // This explains a failed POST better than the POST did.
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
        self.queue.shrink();
        cx.receive_queue.shrink();
        self.report(cx, ClientEvent::Heartbeat);
    }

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

    /// Refuses what the server would end the connection for.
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

    /// Reports the end now, and goes on closing unheard.
    pub(super) fn retire(&mut self, cx: &mut ClientContext) {
        self.report(
            cx,
            ClientEvent::Closed(self.reason(CloseReason::ForcedClose)),
        );
        self.retired = true;
    }

    /// Whatever cuts an ending short is not why the session ended.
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

    /// The one way out. Ends every open channel.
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

    /// The next frame. Anything else that is due is left in the context's queue.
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
