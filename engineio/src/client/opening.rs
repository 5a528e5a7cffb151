//! From `connect` to the handshake.
//!
//! A `ConnectPlan` lists the transports to try. `proceed` turns it into a `TransportAttempt` on the
//! first of them. That either yields the handshake, from which `Client` makes a session, or fails,
//! and `abandon` then gives back the plan for the next transport.

use std::collections::VecDeque;
use std::time::Duration;

use engineio_parser::{Frame, Handshake, Packet, PayloadDecoder, Revision, decode_payload};
use http::StatusCode;

use super::config::Attempt;
use super::context::{ClientContext, RequestTarget};
use super::diagnosis;
use super::error::{ConnectError, ConnectErrorKind as Kind};
use super::link::ClientLink;
use super::output::Transmit;
use super::response::IncomingResponse;
use crate::channel::{ChannelId, Input};
use crate::close::CloseReason;
use crate::time::Time;
use crate::transport::Transport;

/// The transports that a connection has yet to try.
#[derive(Debug)]
pub(super) struct ConnectPlan {
    pub(super) attempt: Attempt,
    transports: VecDeque<Transport>,
    /// The error to report if no transport works. `abandon` chooses it.
    error: Option<ConnectError>,
}

/// An attempt to get the handshake over one transport.
#[derive(Debug)]
pub(super) struct TransportAttempt {
    pub(super) plan: ConnectPlan,
    pub(super) transport: Transport,
    pub(super) channel: ChannelId,
    /// `None` for a polled transport.
    pub(super) link: Option<ClientLink>,
    pub(super) deadline: Time,
    /// The timeout that `deadline` came from, to name in the error.
    limit: Duration,
    /// The response to the handshake request or to the HTTP upgrade, once its head has arrived.
    reply: Option<IncomingResponse>,
}

/// A handshake, and the packets that came in the same body.
pub(super) struct ReceivedHandshake {
    pub(super) handshake: Handshake,
    pub(super) rest: Option<PayloadDecoder>,
}

impl ConnectPlan {
    pub(super) fn new(cx: &mut ClientContext, attempt: Attempt) -> Self {
        // Taken, so that a remembered transport that fails is not tried first next time.
        let (config, remembered) = (&cx.config, cx.remembered.take());
        let remembered = remembered.filter(|_| config.remember_upgrade);
        let count = if config.try_all_transports {
            usize::MAX
        } else {
            1
        };
        let usual = config.transports.iter().copied().take(count);
        let usual = usual.filter(|&transport| Some(transport) != remembered);
        Self {
            attempt,
            transports: remembered.into_iter().chain(usual).collect(),
            error: None,
        }
    }

    /// Starts on the next transport, or says why none worked.
    pub(super) fn proceed(
        mut self,
        cx: &mut ClientContext,
    ) -> Result<TransportAttempt, ConnectError> {
        let Some(transport) = self.transports.pop_front() else {
            let none = || ConnectError::new(Kind::Config, "the list of transports is empty");
            return Err(self.error.unwrap_or_else(none));
        };
        let target = RequestTarget {
            transport,
            attempt: &self.attempt,
            sid: None,
        };
        let mut limit = cx.config.connect_timeout;
        let started = if transport.is_framed() {
            cx.open(target).map(|link| (link.channel, Some(link)))
        } else {
            limit = limit.min(cx.config.request_timeout.unwrap_or(limit));
            cx.request(target, None).map(|channel| (channel, None))
        };
        let (channel, link) = started.map_err(|error| ConnectError::new(Kind::Config, error))?;
        Ok(TransportAttempt {
            plan: self,
            transport,
            channel,
            link,
            deadline: cx.now + limit,
            limit,
            reply: None,
        })
    }
}

impl TransportAttempt {
    pub(super) fn handle_response(&mut self, reply: IncomingResponse) {
        self.reply = Some(reply);
    }

    /// Handles input on the attempt's channel. Returns the handshake or the error once there is
    /// one.
    pub(super) fn handle_input(
        &mut self,
        cx: &ClientContext,
        input: Input,
    ) -> Option<Result<ReceivedHandshake, ConnectError>> {
        let refused = input == Input::BodyEnd && self.refusal(cx).is_some();
        let error = match (input, &mut self.link) {
            (Input::Frame(frame), Some(_)) => return Some(self.read_frame(cx, frame)),
            (input @ (Input::Blocked | Input::Unblocked), Some(link)) => {
                link.blocked = input == Input::Blocked;
                return None;
            }
            (Input::Frame(_) | Input::Blocked | Input::Unblocked, None) => return None,
            (Input::Body(chunk), _) => self.reply.as_mut()?.push(&chunk).err()?.into(),
            (Input::BodyEnd, Some(_)) => return self.refusal(cx).map(Err),
            (Input::BodyEnd, None) if !refused => {
                let reply = self.reply.take()?;
                return Some(read_body(cx, reply));
            }
            (Input::Closed | Input::BodyEnd, _) => self.silence(cx, None),
            // Node.js refuses revision 3 only after the upgrade, with bytes that are no frame.
            (Input::Failed(_), Some(_))
                if self.reply.is_some() && cx.config.revision == Revision::V3 =>
            {
                diagnosis::other_revision(Revision::V3)
            }
            (Input::Failed(reason), _) => reason.into(),
        };
        // An error status explains more than whatever went wrong while reading its body.
        Some(Err(self.refusal(cx).unwrap_or(error)))
    }

    /// The error for an attempt that has reached its deadline.
    pub(super) fn expired(&self, cx: &ClientContext) -> ConnectError {
        let silence = || self.silence(cx, Some(self.limit));
        self.refusal(cx).unwrap_or_else(silence)
    }

    /// Closes or cancels the attempt's channel, notes `error`, and returns the plan.
    pub(super) fn abandon(mut self, cx: &mut ClientContext, error: ConnectError) -> ConnectPlan {
        cx.transmits.push_back(match &self.link {
            Some(link) => link.close(CloseReason::ForcedClose, Duration::ZERO),
            None => Transmit::Cancel {
                channel: self.channel,
            },
        });
        // A transport error or a timeout says little, so it does not replace an earlier error.
        if self.plan.error.is_none() || !matches!(error.kind(), Kind::Transport | Kind::Timeout) {
            self.plan.error = Some(error);
        }
        self.plan
    }

    fn read_frame(
        &self,
        cx: &ClientContext,
        frame: Frame,
    ) -> Result<ReceivedHandshake, ConnectError> {
        match Packet::decode(frame.clone(), cx.config.revision) {
            Ok(Packet::Open(handshake)) => Ok(ReceivedHandshake {
                handshake: *handshake,
                rest: None,
            }),
            Err(error) if diagnosis::is_faulty_handshake(&error, &frame) => {
                Err(diagnosis::faulty_handshake(&error))
            }
            _ => Err(diagnosis::strange_frame(&frame, self.is_websocket())),
        }
    }

    fn is_websocket(&self) -> bool {
        self.transport.name() == Transport::WEBSOCKET.name()
    }

    /// The error for the response's status, if a response has come and its status is wrong.
    fn refusal(&self, cx: &ClientContext) -> Option<ConnectError> {
        let reply = self.reply.as_ref()?;
        let is_fine = match self.link.is_some() && !self.transport.has_greeting() {
            true => reply.status == StatusCode::SWITCHING_PROTOCOLS,
            false => reply.status.is_success(),
        };
        (!is_fine).then(|| diagnosis::refusal(reply, &cx.config.path, cx.config.revision))
    }

    /// The error for a server that sent no handshake. It hung up if `limit` is `None`, and
    /// otherwise that timeout ran out.
    fn silence(&self, cx: &ClientContext, limit: Option<Duration>) -> ConnectError {
        let path = &cx.config.path;
        let option = match limit == Some(cx.config.connect_timeout) {
            true => "connect_timeout",
            false => "request_timeout",
        };
        let (kind, seen) = match (self.is_websocket() && self.reply.is_some(), limit) {
            (true, _) => (
                Kind::PlainWebSocket,
                "the WebSocket opened, but no handshake came".to_owned(),
            ),
            (false, Some(limit)) => (
                Kind::Timeout,
                format!(
                    "no handshake within {limit:?} (`{option}`); check the address, and the path \
                     {path}/"
                ),
            ),
            // Node.js hangs up on a WebSocket for a path that nobody serves.
            (false, None) => (
                Kind::Transport,
                format!(
                    "the server hung up without a handshake; check the path {path}/, and whether \
                     it expects TLS"
                ),
            ),
        };
        ConnectError::new(kind, seen)
    }
}

/// The handshake at the start of a polling response.
fn read_body(
    cx: &ClientContext,
    reply: IncomingResponse,
) -> Result<ReceivedHandshake, ConnectError> {
    let (body, revision) = (
        diagnosis::guess_frame(reply.into_bytes()?),
        cx.config.revision,
    );
    let mut packets = decode_payload(body.clone(), revision);
    match packets.next() {
        Some(Ok(Packet::Open(handshake))) => Ok(ReceivedHandshake {
            handshake: *handshake,
            rest: Some(packets),
        }),
        Some(Err(error)) if diagnosis::is_faulty_handshake(&error, &body) => {
            Err(diagnosis::faulty_handshake(&error))
        }
        _ => Err(diagnosis::strange_body(body, &cx.config.path, revision)),
    }
}
