//! What a session does with new channels, and with the bodies of POSTs.

use bytes::Bytes;
use engineio_parser::{Format, Frame, Packet, Revision, decode_payload};
use http::StatusCode;

use super::{ServerChannels, ServerSessionPhase, Session};
use crate::body::PollingBody;
use crate::channel::{ChannelId, Input};
use crate::close::CloseReason;
use crate::server::jsonp;
use crate::server::link::{PendingUpgrade, ServerLink};
use crate::server::polling::{PendingPoll, PendingPost, ServerPolling, UnansweredRequest};
use crate::server::refusal::{Refusal, RefusalKind};
use crate::server::request::{Request, RequestKind};
use crate::server::response::ResponseContent;
use crate::server::transmit::Transmit;
use crate::time::Time;
use crate::transport::Transport;

impl Session {
    /// Takes a [`Route::Join`](crate::server::Route::Join): a poll, a POST or an upgrade.
    pub fn handle_request(&mut self, now: Time, request: Request) {
        // A timer that is late must not let a request into a session that has expired.
        self.handle_timeout(now);
        if let Err(refusal) = self.check(&request) {
            return self.ready.push_back(request.reject(refusal));
        }
        let Request {
            channel,
            transport,
            format,
            kind,
            ..
        } = request;
        match kind {
            RequestKind::Poll(responder) => {
                self.park(now, UnansweredRequest { channel, responder })
            }
            RequestKind::Post(responder, body, length) => {
                self.start_post(now, UnansweredRequest { channel, responder }, body, length)
            }
            RequestKind::Link(responder) => {
                let switch = |responder| {
                    UnansweredRequest { channel, responder }.respond(ResponseContent::Switch)
                };
                self.ready.extend(responder.map(switch));
                self.start_upgrade(now, channel, transport, format);
            }
        }
    }

    /// Refuses a request that does not fit this session. The session itself is not affected.
    fn check(&self, request: &Request) -> Result<(), Refusal> {
        if matches!(self.phase, ServerSessionPhase::Closed(_)) {
            Err(RefusalKind::UnknownSession.into())
        } else if !request.transport.is_framed() && request.transport != self.transport {
            Err(Refusal::bad_request("the session uses another transport"))
        } else if request.format.revision != self.format.revision {
            Err(Refusal::bad_request(
                "the session uses another protocol revision",
            ))
        } else {
            Ok(())
        }
    }

    /// Keeps a GET as the waiting poll, until `answer_poll` has something for it.
    fn park(&mut self, now: Time, mut exchange: UnansweredRequest) {
        // Polls are answered only when the driver asks for output. If the previous one could have
        // been answered by now, do that first, so that this one does not count as overlapping.
        self.answer_poll();
        let ServerChannels::Polling(polling) = &mut self.channels else {
            return self
                .ready
                .push_back(exchange.respond(refused(RefusalKind::UnknownSession)));
        };
        // The specification allows one GET at a time, to keep packets in order, and has the server
        // answer 400 and close the session.
        if polling.poll.is_some() {
            return self.fail(exchange, CloseReason::transport_error("overlapping polls"));
        }
        if self.queue.is_empty() {
            exchange.responder.detach();
        }
        let release_at = self.config.max_poll_hold.map(|hold| now + hold);
        polling.poll = Some(PendingPoll {
            exchange,
            release_at,
        });
        // A client that comes back for queued messages is alive, even if its pong is late.
        if self.queue.bytes() > 0 {
            self.note_progress(now);
        }
    }

    /// Checks the head of a POST, and starts to collect its body.
    fn start_post(
        &mut self,
        now: Time,
        exchange: UnansweredRequest,
        body: PollingBody,
        length: Option<u64>,
    ) {
        // As in `park`: a previous POST that is only waiting for the driver is no overlap.
        self.answer_post();
        let ServerChannels::Polling(polling) = &mut self.channels else {
            return;
        };
        // `Content-Length` lets an oversized body be refused before it is read. `PollingBody`
        // checks the actual size as it arrives.
        let checked = if polling.post.is_some() {
            Err(CloseReason::transport_error("overlapping POSTs"))
        } else if body.is_binary() && self.format.revision == Revision::V4 {
            Err(CloseReason::transport_error(
                "revision 4 has no binary bodies",
            ))
        } else {
            CloseReason::check_size(length.unwrap_or(0), self.config.max_payload)
                .and(body.check_coding())
        };
        match checked {
            Ok(()) => {
                let body = Some((body, now + self.config.body_timeout));
                polling.post = Some(PendingPost { exchange, body });
            }
            Err(reason) => self.fail(exchange, reason),
        }
    }

    /// Keeps a new link as the pending upgrade. If the transport was not offered, or an upgrade is
    /// under way or done, the link is closed after its HTTP upgrade has been accepted, as upstream
    /// does.
    fn start_upgrade(
        &mut self,
        now: Time,
        channel: ChannelId,
        transport: Transport,
        format: Format,
    ) {
        let offered = self
            .upgrades()
            .any(|offered| offered.name() == transport.name());
        match &mut self.channels {
            ServerChannels::Polling(polling) if offered && polling.upgrade.is_none() => {
                let link = ServerLink {
                    channel,
                    blocked: false,
                };
                let deadline = now + self.config.upgrade_timeout;
                polling.upgrade = Some(PendingUpgrade {
                    link,
                    transport,
                    format,
                    probed: false,
                    deadline,
                });
            }
            _ => {
                let reason = CloseReason::transport_error("the session cannot be upgraded now");
                self.ready.push_back(Transmit::abort(channel, reason));
            }
        }
    }

    /// Input on a poll or a POST.
    pub(super) fn handle_exchange(&mut self, now: Time, channel: ChannelId, input: Input) {
        let ServerChannels::Polling(polling) = &mut self.channels else {
            return;
        };
        let is_poll = polling
            .poll
            .as_ref()
            .is_some_and(|poll| poll.exchange.channel == channel);
        let post = polling
            .post
            .as_mut()
            .filter(|post| post.exchange.channel == channel);
        let limit = self.config.max_payload;
        let outcome = match (input, post) {
            (Input::Closed, _) if is_poll => {
                return self.abort(CloseReason::transport_error("the poll was abandoned"));
            }
            (Input::Failed(reason), _) if is_poll => return self.abort(reason),
            (Input::Closed, Some(_)) => Err(CloseReason::transport_error("the POST was abandoned")),
            (Input::Failed(reason), Some(_)) => Err(reason),
            (
                Input::Body(chunk),
                Some(PendingPost {
                    body: Some((body, _)),
                    ..
                }),
            ) => body.push(&chunk, limit).map(|()| self.note_progress(now)),
            (Input::BodyEnd, Some(post)) => {
                let Some((body, _)) = post.body.take() else {
                    return;
                };
                let body = match post.exchange.responder.jsonp {
                    // A JSONP client POSTs an HTML form, with the payload in one field.
                    Some(_) if !body.is_binary() => body.into_bytes(limit).and_then(read_form),
                    _ => body.into_frame(limit),
                };
                // Each packet is handled as it is decoded, so those before a malformed one are
                // kept.
                body.and_then(|body| {
                    decode_payload(body, self.format.revision).try_for_each(|packet| {
                        self.handle_packet(now, packet.map_err(CloseReason::parse_error)?)
                    })
                })
            }
            _ => return,
        };
        if let Err(reason) = outcome
            && let ServerChannels::Polling(polling) = &mut self.channels
            && let Some(post) = polling.post.take()
        {
            self.fail(post.exchange, reason);
        }
    }

    /// Answers the request with an error status and `reason`, and ends the session.
    fn fail(&mut self, exchange: UnansweredRequest, reason: CloseReason) {
        let status = match reason {
            CloseReason::PayloadTooLarge { .. } => StatusCode::PAYLOAD_TOO_LARGE,
            CloseReason::RateLimited { .. } => StatusCode::TOO_MANY_REQUESTS,
            _ => StatusCode::BAD_REQUEST,
        };
        self.ready
            .push_back(exchange.respond(ResponseContent::Failed(status, reason.clone())));
        self.abort(reason);
    }

    /// Answers the requests that are still open when a session upgrades or closes. The poll gets
    /// `last_packet`. The POST gets `ok` if its body was handled, and the refusal `unfinished` if
    /// not.
    pub(super) fn end_requests(
        &mut self,
        polling: ServerPolling,
        last_packet: Packet,
        unfinished: RefusalKind,
    ) {
        if let Some(poll) = polling.poll {
            self.release(poll, &last_packet);
        }
        if let Some(PendingPost { exchange, body }) = polling.post {
            let content = body.map_or(ResponseContent::Received, |_| refused(unfinished));
            self.ready.push_back(exchange.respond(content));
        }
    }
}

fn read_form(form: Bytes) -> Result<Frame, CloseReason> {
    let missing = || CloseReason::parse_error("the JSONP form has no field `d`");
    Ok(jsonp::unwrap(&form).ok_or_else(missing)?.into())
}

fn refused(kind: RefusalKind) -> ResponseContent {
    ResponseContent::Refused(kind.into())
}
