//! Carries one HTTP request to its session, and the answer back.

use std::error::Error;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use engineio::server::{
    Peer, Refusal, RefusalKind, Request, RequestInfo, Response, Route, Transmit,
};
use engineio::{ChannelId, CloseReason, Input, Revision, Transport};
use http::HeaderMap;
use http::request::Parts;
use http_body::Body;
use http_body_util::BodyExt;
use hyper::upgrade::OnUpgrade;
use tokio::sync::oneshot;

use super::connection::{Connection, State};
use super::shared::Shared;
use super::task;
use crate::link::{self, OpeningLink};

pub(super) type BoxError = Box<dyn Error + Send + Sync>;

pub(super) async fn serve<B>(
    shared: Arc<Shared>,
    mut head: Parts,
    body: B,
    peer: Peer,
) -> http::Response<Bytes>
where
    B: Body<Error: Into<BoxError>>,
{
    let upgrade = head.extensions.remove::<OnUpgrade>();
    let mut websocket_headers = HeaderMap::new();
    let link_for = |request: &Request| match request.transport() {
        transport if !transport.is_framed() => Ok(None),
        transport if transport.name() == Transport::WEBSOCKET.name() => {
            let accepted = upgrade
                .and_then(|upgrade| link::accept_websocket(&head, upgrade, &shared.websocket));
            let (headers, link) = accepted.ok_or(RefusalKind::BadRequest)?;
            websocket_headers = headers;
            Ok(Some(Box::pin(link) as OpeningLink))
        }
        _ => Err(Refusal::from(RefusalKind::UnknownTransport)),
    };

    let response = match Route::of_request(&shared.config, shared.next_channel(), &head) {
        Route::Answer(transmit) => response_of(transmit),
        Route::Open(request) => match link_for(&request) {
            Ok(link) => Box::pin(open(&shared, request, RequestInfo::new(&head, peer), link)).await,
            Err(refusal) => response_of(request.reject(refusal)),
        },
        Route::Join(sid, request) => match shared
            .find(&sid)
            .and_then(|found| Ok((found, link_for(&request)?)))
        {
            Ok((connection, link)) => join(&connection, request, link, body).await,
            Err(refusal) => response_of(request.reject(refusal)),
        },
    };

    let Some(response) = response else {
        // The runtime is dropping the connection's task.
        let mut response = http::Response::default();
        *response.status_mut() = http::StatusCode::SERVICE_UNAVAILABLE;
        return response;
    };
    if let Some(refusal) = response.refusal() {
        shared.report_refusal(|| Arc::new(RequestInfo::new(&head, peer)), refusal);
    }
    let switching = response.is_switching();
    let mut response = response.into_http();
    if switching {
        response.headers_mut().extend(websocket_headers);
    }
    response
}

fn response_of(transmit: Transmit) -> Option<Response> {
    match transmit {
        Transmit::Response { response, .. } => Some(response),
        Transmit::Frame { .. } | Transmit::Close { .. } => None,
    }
}

async fn open(
    shared: &Arc<Shared>,
    request: Request,
    info: RequestInfo,
    link: Option<OpeningLink>,
) -> Option<Response> {
    let (channel, info) = (request.channel(), Arc::new(info));
    let terms = match shared.admit(&info).await {
        Ok(terms) => terms,
        Err(refusal) => return response_of(request.reject(refusal)),
    };
    let opened = task::open(shared, request, info, terms, |connection, state| {
        let link = match state.session.revision() {
            Revision::V3 => link.map(after_a_pause),
            _ => link,
        };
        Pending::new(connection, state, channel, link)
    });
    match opened {
        Ok(mut pending) => pending.response().await,
        Err(refused) => response_of(refused.0.reject(refused.1)),
    }
}

/// Keeps the handshake out of the read that brings the 101. A client that starts to listen only
/// after it has awaited the upgrade misses it otherwise, as revision 3's conformance suite does.
fn after_a_pause(link: OpeningLink) -> OpeningLink {
    Box::pin(async {
        let link = link.await?;
        tokio::time::sleep(Duration::from_millis(20)).await;
        Ok(link)
    })
}

async fn join<B>(
    connection: &Arc<Connection>,
    request: Request,
    link: Option<OpeningLink>,
    body: B,
) -> Option<Response>
where
    B: Body<Error: Into<BoxError>>,
{
    let (channel, mut reading) = (request.channel(), request.has_body());
    let mut pending = connection.update_for_request(|state| {
        state
            .session
            .handle_request(connection.clock.now(), request);
        Pending::new(connection, state, channel, link)
    });
    let mut body = pin!(body);
    while reading {
        let input = tokio::select! {
            biased;
            response = pending.response() => return response,
            input = next_input(&mut body) => input,
        };
        reading = matches!(input, Input::Body(_));
        pending.feed(input);
    }
    pending.response().await
}

async fn next_input<B>(body: &mut B) -> Input
where
    B: Body<Error: Into<BoxError>> + Unpin,
{
    match body.frame().await {
        None => Input::BodyEnd,
        Some(Ok(frame)) => {
            let data = frame
                .into_data()
                .map(|mut data| data.copy_to_bytes(data.remaining()));
            Input::Body(data.unwrap_or_default())
        }
        Some(Err(error)) => Input::Failed(CloseReason::transport_error(error)),
    }
}

/// A request that waits for its session's answer. The HTTP server drops it if the client leaves.
struct Pending {
    connection: Arc<Connection>,
    channel: ChannelId,
    answer: oneshot::Receiver<Response>,
}

impl Pending {
    fn new(
        connection: &Arc<Connection>,
        state: &mut State,
        channel: ChannelId,
        link: Option<OpeningLink>,
    ) -> Self {
        let (sender, answer) = oneshot::channel();
        state.requests.push((channel, sender));
        if let Some(link) = link.filter(|_| state.session.has_link(channel)) {
            state.attach(connection.clock.now(), channel, link);
        }
        state.answer_requests();
        Self {
            connection: connection.clone(),
            channel,
            answer,
        }
    }

    async fn response(&mut self) -> Option<Response> {
        (&mut self.answer).await.ok()
    }

    fn feed(&self, input: Input) {
        let now = self.connection.clock.now();
        self.connection.update_for_request(|state| {
            state.session.handle_input(now, self.channel, input);
            state.answer_requests();
        });
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        if self.answer.is_terminated() {
            return;
        }
        self.feed(Input::Closed);
        // The session had answered already, and its messages went nowhere.
        if self
            .answer
            .try_recv()
            .is_ok_and(|response| response.has_packets())
        {
            let reason = CloseReason::transport_error("the poll was abandoned");
            self.connection.update(|state| state.session.abort(reason));
        }
        self.connection
            .state
            .lock()
            .requests
            .retain(|(channel, _)| *channel != self.channel);
    }
}
