//! What a session does with requests: one poll and one POST at a time.

use engineio_parser::{Packet, PayloadEncoder, decode_payload};

use super::{ClientChannels, ClientSession, ClientSessionPhase};
use crate::channel::{ChannelId, Input};
use crate::client::context::{ClientContext, RequestTarget};
use crate::client::output::Transmit;
use crate::client::polling::SentRequest;
use crate::client::response::IncomingResponse;
use crate::close::CloseReason;
use crate::protocol::{FAULT_LINGER, UNKNOWN_SESSION};
use crate::send_queue::BODY_TARGET;
use crate::time::Time;

/// The size to keep a POST under if the handshake has no `maxPayload`. It is upstream's default.
const DEFAULT_MAX_PAYLOAD: u64 = 1_000_000;

impl ClientSession {
    pub(in crate::client) fn handle_response(
        &mut self,
        cx: &mut ClientContext,
        channel: ChannelId,
        reply: IncomingResponse,
    ) {
        let ClientChannels::Polling(polling) = &mut self.channels else {
            return;
        };
        match polling.exchange(channel) {
            Some(exchange) => exchange.reply = Some(reply),
            // Any other channel is the probe's link, and this is the response to its opening.
            None if reply.status.as_u16() < 300 => {}
            None => self.fail_probe(cx, refusal(&reply)),
        }
    }

    /// Handles input on the poll, the POST or the probe's link.
    pub(super) fn handle_polling(
        &mut self,
        cx: &mut ClientContext,
        channel: ChannelId,
        input: Input,
    ) {
        let ClientChannels::Polling(polling) = &mut self.channels else {
            return;
        };
        let is_poll = polling.poll.iter().any(|poll| poll.channel == channel);
        let Some(exchange) = polling.exchange(channel) else {
            return self.handle_probe(cx, input);
        };
        let cut_short = || CloseReason::transport_error("a request ended without its response");
        let outcome = match (input, &mut exchange.reply) {
            (Input::Body(chunk), Some(reply)) => match reply.push(&chunk) {
                Ok(()) if is_poll => return self.heartbeat.heard(cx.now),
                // Pings come only in polls, so a POST's answer must not extend the heartbeat.
                Ok(()) => return,
                Err(reason) => {
                    cx.transmits.push_back(Transmit::Cancel { channel });
                    Err(reason)
                }
            },
            (Input::BodyEnd, reply) => reply.take().ok_or_else(cut_short),
            (Input::Closed, _) => Err(cut_short()),
            (Input::Failed(reason), _) => Err(reason),
            _ => return,
        };
        // An error status explains more than whatever went wrong while reading its body.
        let reply = outcome.as_ref().ok().or(exchange.reply.as_ref());
        let refused = reply.filter(|reply| !reply.status.is_success());
        let outcome = refused.map(refusal).map_or(outcome, Err);
        match polling.poll.take_if(|poll| poll.channel == channel) {
            Some(_) => self.finish_poll(cx, outcome),
            None => self.finish_post(cx, outcome.map(drop)),
        }
        self.upgrade_if_quiet(cx);
    }

    fn finish_poll(
        &mut self,
        cx: &mut ClientContext,
        outcome: Result<IncomingResponse, CloseReason>,
    ) {
        match outcome.and_then(IncomingResponse::into_payload) {
            // Python servers can end a poll with nothing.
            Ok(body) if body.is_empty() => {}
            Ok(body) => {
                for packet in decode_payload(body, cx.config.revision) {
                    self.handle_packet(cx, packet);
                }
            }
            Err(reason) => self.abort(cx, reason),
        }
        // This is the poll that `Failing` waited for. `abort` reports the reason stored there.
        if let ClientSessionPhase::Failing { .. } = self.phase {
            self.abort(cx, CloseReason::TransportClose);
        }
    }

    fn finish_post(&mut self, cx: &mut ClientContext, outcome: Result<(), CloseReason>) {
        let ClientChannels::Polling(polling) = &mut self.channels else {
            return;
        };
        polling.post = None;
        match outcome {
            Ok(()) if polling.posted_close => self.abort(cx, CloseReason::ForcedClose),
            Ok(()) => {}
            Err(reason)
                if polling.poll.is_some() && matches!(self.phase, ClientSessionPhase::Open) =>
            {
                let deadline = cx.now + FAULT_LINGER;
                self.phase = ClientSessionPhase::Failing { reason, deadline };
            }
            Err(reason) => self.abort(cx, reason),
        }
    }

    /// Starts the poll and the POST that are due. A polling session's messages leave the send queue
    /// only here, and not while an upgrade is waiting, so the upgrade has none to take back.
    pub(super) fn make_requests(&mut self, cx: &mut ClientContext) {
        if let Err(error) = self.try_make_requests(cx) {
            self.abort(cx, CloseReason::transport_error(error));
        }
    }

    fn try_make_requests(&mut self, cx: &mut ClientContext) -> Result<(), http::Error> {
        let (
            ClientChannels::Polling(polling),
            ClientSessionPhase::Open | ClientSessionPhase::Closing { .. },
        ) = (&mut self.channels, &self.phase)
        else {
            return Ok(());
        };
        let target = RequestTarget {
            transport: self.transport,
            attempt: &self.attempt,
            sid: Some(&self.handshake.sid),
        };
        // Not polling while the application is behind is what slows the server down.
        let may_poll = !polling.is_paused() && !polling.posted_close && cx.is_reading();
        if polling.poll.is_none() && may_poll {
            polling.poll = Some(SentRequest {
                channel: cx.request(target, None)?,
                reply: None,
                deadline: None,
            });
        }

        let closing = matches!(self.phase, ClientSessionPhase::Closing { .. });
        if polling.can_post() && (closing || !self.queue.is_empty()) {
            let limit = self.handshake.max_payload.unwrap_or(DEFAULT_MAX_PAYLOAD);
            let mut body = PayloadEncoder::new(cx.config.format(self.transport))
                .max_bytes(limit.min(BODY_TARGET as u64) as usize)
                .max_packets(cx.config.max_packets_per_body);
            self.queue.fill(&mut body);
            // The close packet goes last, in a body of its own: Node.js drops the events that share
            // a body with it.
            polling.posted_close = body.is_empty() && body.push(&Packet::Close).is_ok();
            polling.post = Some(SentRequest {
                channel: cx.request(target, Some(body.finish()))?,
                reply: None,
                deadline: cx.config.request_timeout.map(|limit| cx.now + limit),
            });
        }
        Ok(())
    }

    pub(super) fn expire_requests(&mut self, cx: &mut ClientContext) {
        let ClientChannels::Polling(polling) = &self.channels else {
            return;
        };
        let is_past = |deadline: Option<Time>| deadline.is_some_and(|at| at <= cx.now);
        if is_past(polling.post.as_ref().and_then(|post| post.deadline)) {
            let limit = cx.config.request_timeout.unwrap_or_default();
            let cause = format!("a request took more than {limit:?} (`request_timeout`)");
            self.abort(cx, CloseReason::transport_error(cause));
        } else if is_past(polling.probe.as_ref().map(|probe| probe.deadline)) {
            let limit = cx.config.upgrade_timeout;
            let cause = format!("the upgrade took more than {limit:?} (`upgrade_timeout`)");
            self.fail_probe(cx, CloseReason::transport_error(cause));
        }
    }
}

/// The close reason for a request of an open session that got an error status.
fn refusal(reply: &IncomingResponse) -> CloseReason {
    let hint = match reply.error_code() {
        Some(UNKNOWN_SESSION) => {
            ": it has ended the session, or a load balancer sent the request to another server"
        }
        _ => "",
    };
    CloseReason::transport_error(format!("the server answered {reply}{hint}"))
}
