//! One connection, from its handshake on. This file has its state, its commands and its link; the
//! others add what it does while polling, and to upgrade.

mod requests;
mod upgrade;

use std::mem;
use std::time::Duration;

use engineio_parser::{DecodeError, Handshake, Message, Packet, Revision};

use super::config::Attempt;
use super::context::Context;
use super::heartbeat::Heartbeat;
use super::link::Link;
use super::opening::{Opening, Welcome};
use super::output::{ClientEvent, Transmit};
use super::polling::Polling;
use crate::channel::{ChannelId, Input};
use crate::close::CloseReason;
use crate::parcel::{Parcel, SendError};
use crate::protocol::FAULT_LINGER;
use crate::send_queue::{self, SendQueue};
use crate::time::Time;
use crate::transport::Transport;

#[derive(Debug)]
pub(super) struct Session {
    pub(super) handshake: Handshake,
    pub(super) transport: Transport,
    pub(super) queue: SendQueue,
    attempt: Attempt,
    phase: Phase,
    carrier: Carrier,
    heartbeat: Heartbeat,
    /// Whether input has had to wait since the last ping was read.
    behind: bool,
    /// Whether a newer connection has taken its place, so that nobody hears of it any more.
    retired: bool,
}

#[derive(Debug)]
enum Phase {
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
enum Carrier {
    Polling(Box<Polling>),
    Framed(Link),
    Gone,
}

impl Session {
    pub(super) fn new(cx: &mut Context, opening: Opening, welcome: Welcome) -> Self {
        let Welcome { handshake, rest } = welcome;
        let mut session = Self {
            transport: opening.transport,
            queue: SendQueue::new(cx.config.max_send_queue),
            attempt: opening.plan.attempt,
            phase: Phase::Open,
            carrier: match opening.link {
                Some(link) => Carrier::Framed(link),
                None => Carrier::Polling(Box::new(Polling::new(&cx.config, &handshake))),
            },
            heartbeat: Heartbeat::new(cx.now, cx.config.revision, &handshake),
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
        match &self.carrier {
            Carrier::Polling(polling) => polling.owns(channel),
            Carrier::Framed(link) => link.channel == channel,
            Carrier::Gone => false,
        }
    }

    /// Input on a channel that the session [`owns`](Self::owns).
    pub(super) fn handle_input(&mut self, cx: &mut Context, channel: ChannelId, input: Input) {
        let Carrier::Framed(link) = &mut self.carrier else {
            return self.handle_polling(cx, channel, input);
        };
        match input {
            Input::Frame(frame) => {
                match CloseReason::check_size(frame.len() as u64, cx.config.max_payload) {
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

    fn handle_packet(&mut self, cx: &mut Context, packet: Result<Packet, DecodeError>) {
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
                if let Phase::Failing { reason, .. } = &mut self.phase {
                    *reason = CloseReason::TransportClose;
                }
                self.abort(cx, CloseReason::TransportClose);
            }
            Ok(Packet::Open(_) | Packet::Pong(_) | Packet::Upgrade | Packet::Noop) => {}
            Err(error) => self.abort(cx, CloseReason::parse_error(error)),
        }
        self.note_reading(cx);
    }

    fn handle_heartbeat(&mut self, cx: &mut Context) {
        self.behind = false;
        self.queue.shrink();
        cx.inbox.shrink();
        self.report(cx, ClientEvent::Heartbeat);
    }

    pub(super) fn note_reading(&mut self, cx: &Context) {
        if !cx.is_reading() {
            self.behind = true;
            self.heartbeat.stop_listening();
        }
    }

    fn report(&self, cx: &mut Context, event: ClientEvent) {
        if !self.retired {
            cx.inbox.push(event);
        }
    }

    /// Refuses what the server would end the connection for.
    pub(super) fn check(&self, cx: &Context, parcel: &Parcel) -> Result<(), SendError> {
        let (format, framed) = (cx.config.format(self.transport), self.transport.is_framed());
        if !framed {
            send_queue::check_pollable(parcel, format.revision)?;
        }
        // No encoding doubles a size, so most parcels need no measuring.
        let most = (parcel.size() as u64).saturating_mul(2).saturating_add(32);
        let Some(limit) = self.handshake.max_payload.filter(|&limit| limit < most) else {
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
        match &self.carrier {
            Carrier::Polling(polling) => polling.can_post(),
            Carrier::Framed(link) => !link.blocked,
            Carrier::Gone => false,
        }
    }

    pub(super) fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Open)
    }

    pub(super) fn is_closed(&self) -> bool {
        matches!(self.phase, Phase::Closed)
    }

    pub(super) fn close(&mut self, cx: &Context) {
        if self.is_open() {
            let deadline = cx.now + cx.config.close_timeout;
            self.phase = Phase::Closing { deadline };
        }
    }

    /// Reports the end now, and goes on closing unheard.
    pub(super) fn retire(&mut self, cx: &mut Context) {
        self.report(
            cx,
            ClientEvent::Closed(self.reason(CloseReason::ForcedClose)),
        );
        self.retired = true;
    }

    /// Whatever cuts an ending short is not why the session ended.
    fn reason(&self, immediate: CloseReason) -> CloseReason {
        match &self.phase {
            Phase::Open | Phase::Closed => immediate,
            Phase::Closing { .. } => CloseReason::ForcedClose,
            Phase::Failing { reason, .. } => reason.clone(),
        }
    }

    pub(super) fn abort(&mut self, cx: &mut Context, reason: CloseReason) {
        self.teardown(cx, reason, FAULT_LINGER);
    }

    /// The one way out. Ends every open channel.
    fn teardown(&mut self, cx: &mut Context, reason: CloseReason, linger: Duration) {
        let reason = self.reason(reason);
        match mem::replace(&mut self.carrier, Carrier::Gone) {
            Carrier::Polling(polling) => polling.end(cx, &reason),
            Carrier::Framed(link) => cx.transmits.push_back(link.close(reason.clone(), linger)),
            Carrier::Gone => return,
        }
        self.phase = Phase::Closed;
        self.queue.clear();
        self.report(cx, ClientEvent::Closed(reason));
    }

    /// The next frame. Anything else that is due is left in the context's queue.
    pub(super) fn poll_frame(&mut self, cx: &mut Context) -> Option<Transmit> {
        let Carrier::Framed(link) = &mut self.carrier else {
            self.make_requests(cx);
            return self.probe()?.link.poll_frame(|| None);
        };
        let format = cx.config.format(self.transport);
        let frame = link.poll_frame(|| self.queue.pop_frame(format));
        if let (None, &Phase::Closing { deadline }) = (&frame, &self.phase)
            && self.queue.is_empty()
            && link.preface.is_empty()
        {
            self.teardown(cx, CloseReason::ForcedClose, deadline - cx.now);
        }
        frame
    }

    pub(super) fn poll_timeout(&self) -> Option<Time> {
        let phase = match self.phase {
            Phase::Open => None,
            Phase::Closing { deadline } | Phase::Failing { deadline, .. } => Some(deadline),
            Phase::Closed => return None,
        };
        let requests = match &self.carrier {
            Carrier::Polling(polling) => polling.deadline(),
            _ => None,
        };
        Time::earliest([phase, requests, Some(self.heartbeat.deadline())])
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        if let Phase::Closing { deadline } | Phase::Failing { deadline, .. } = self.phase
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

    pub(super) fn expire_heartbeat(&mut self, cx: &mut Context) {
        if self.heartbeat.has_expired(cx.now, cx.is_reading()) {
            self.abort(cx, CloseReason::PingTimeout);
        }
    }
}
