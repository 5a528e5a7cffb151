//! An HTTP request that its session has taken, until the answer comes.

use std::error::Error;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Poll, Waker};

use bytes::Buf;
use engineio::server::Response;
use engineio::{ChannelId, CloseReason, Input, Time};
use http_body::{Body, Frame};

use super::connection::{EngineConnection, EngineConnectionState, ResponseSlot};
use crate::link::OpeningLink;

pub(super) type BodyError = Box<dyn Error + Send + Sync>;

pub(super) enum RequestProgress {
    Answered(Response),
    Pending(PendingRequest),
}

/// A request that waits for its session's response. If the client leaves, the HTTP server drops the
/// request's future and this with it, and `Drop` tells the session.
pub(super) struct PendingRequest {
    connection: Arc<EngineConnection>,
    channel: ChannelId,
    is_answered: bool,
}

impl PendingRequest {
    /// Registers a request that the session has just been given, and hands its link, if any, to the
    /// task. Gives the response at once if the session already has it.
    pub(super) fn start(
        connection: &Arc<EngineConnection>,
        state: &mut EngineConnectionState,
        channel: ChannelId,
        link: Option<OpeningLink>,
    ) -> RequestProgress {
        // `answer` stores the real waker when it is first polled.
        let nobody = ResponseSlot::Awaited(Waker::noop().clone());
        state.requests.push((channel, nobody));
        // A WebSocket that the session did not take is dropped here, and its request is refused.
        if let Some(link) = link.filter(|_| state.session.has_link(channel)) {
            state.attach(connection.clock.now(), channel, link);
        }
        state.answer_requests();
        match take_answer(state, channel) {
            Some(response) => RequestProgress::Answered(response),
            None => RequestProgress::Pending(Self {
                connection: connection.clone(),
                channel,
                is_answered: false,
            }),
        }
    }

    /// Waits for the response, and meanwhile feeds the request's body to the session. The response
    /// can come before the body's end, as when the body is too large.
    pub(super) async fn answer<B>(&mut self, body: Option<B>) -> Response
    where
        B: Body<Error: Into<BodyError>>,
    {
        let mut body = pin!(body);
        let response = poll_fn(|cx| {
            let mut now = None;
            while let Some(unread) = body.as_mut().as_pin_mut()
                && let Poll::Ready(frame) = unread.poll_frame(cx)
            {
                let input = input_of(frame);
                let now = *now.get_or_insert_with(|| self.connection.clock.now());
                // The body has ended or failed, and must not be polled again.
                if !matches!(input, Input::Body(_)) {
                    body.set(None);
                }
                if let Some(response) = self.feed(now, input) {
                    return Poll::Ready(response);
                }
            }
            // The waker is stored and the slot checked in one hold of the lock, so no wake is lost.
            let mut state = self.connection.state.lock();
            set_waker(&mut state, self.channel, cx.waker());
            take_answer(&mut state, self.channel).map_or(Poll::Pending, Poll::Ready)
        });
        let response = response.await;
        self.is_answered = true;
        response
    }

    /// Gives the session one input of this request, and takes the response if that is now ready.
    fn feed(&self, now: Time, input: Input) -> Option<Response> {
        self.connection.update_for_request(|state| {
            state.session.handle_input(now, self.channel, input);
            // This request's future is running now, so `answer_requests` need not wake it.
            set_waker(state, self.channel, Waker::noop());
            state.answer_requests();
            take_answer(state, self.channel)
        })
    }
}

impl Drop for PendingRequest {
    fn drop(&mut self) {
        if self.is_answered {
            return;
        }
        let unread = self.feed(self.connection.clock.now(), Input::Closed);
        self.connection.update(|state| {
            state.requests.retain(|(id, _)| *id != self.channel);
            // The session had already put messages in a response that nobody will deliver. The
            // session cannot go on, or the client would see a gap.
            if unread.is_some_and(|response| response.has_packets()) {
                let reason = CloseReason::transport_error("the poll was abandoned");
                state.session.abort(reason);
            }
        });
    }
}

fn set_waker(state: &mut EngineConnectionState, channel: ChannelId, waker: &Waker) {
    let request = state.requests.iter_mut().find(|(id, _)| *id == channel);
    if let Some((_, ResponseSlot::Awaited(known))) = request {
        known.clone_from(waker);
    }
}

fn take_answer(state: &mut EngineConnectionState, channel: ChannelId) -> Option<Response> {
    let is_ready = |(id, answer): &_| *id == channel && matches!(answer, ResponseSlot::Ready(_));
    let index = state.requests.iter().position(is_ready)?;
    let (_, ResponseSlot::Ready(response)) = state.requests.swap_remove(index) else {
        return None;
    };
    // A session on a framed transport expects no more requests, so the list's memory is freed.
    if state.session.transport().is_framed() {
        state.requests.shrink_to_fit();
    }
    Some(response)
}

fn input_of(frame: Option<Result<Frame<impl Buf>, impl Into<BodyError>>>) -> Input {
    match frame.map(|frame| frame.map(Frame::into_data)) {
        None => Input::BodyEnd,
        Some(Ok(data)) => {
            let data = data.map(|mut data| data.copy_to_bytes(data.remaining()));
            // Trailers count as an empty chunk.
            Input::Body(data.unwrap_or_default())
        }
        Some(Err(error)) => Input::Failed(CloseReason::transport_error(error)),
    }
}
