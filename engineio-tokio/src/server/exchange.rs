//! Carries one HTTP request to its session, and the answer back.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use engineio::server::{
    Peer, Refusal, RefusalKind, Request, RequestInfo, Response, Route, Transmit,
};
use engineio::{Revision, Transport};
use http::HeaderMap;
use http::request::Parts;
use http_body::Body;

use super::pending_request::{BodyError, PendingRequest, RequestProgress};
use super::shared::SharedServer;
use super::task;
use super::upgrade::Upgrade;
use crate::BoxFuture;
use crate::link::{self, OpeningLink};

/// A response, or a future of it. Most polling requests are answered at once, and those need no
/// boxed future.
pub(super) enum StartedResponse {
    Answered(http::Response<Bytes>),
    Waiting(BoxFuture<http::Response<Bytes>>),
}

/// Routes a request, and starts to answer it.
///
/// A request for an existing session is given to it now, not when the future is first polled. hyper
/// drops the future unpolled if the client has already left, and that must count as an abandoned
/// poll.
pub(super) fn start<B>(
    shared: &Arc<SharedServer>,
    head: Parts,
    body: B,
    peer: Peer,
) -> StartedResponse
where
    B: Body<Data: Send, Error: Into<BodyError>> + Send + 'static,
{
    let route = Route::of_request(&shared.config, shared.next_channel(), &head);
    let mut exchange = HttpExchange {
        head,
        peer,
        websocket_headers: None,
    };
    let (sid, request) = match route {
        Route::Answer(answer) => {
            return StartedResponse::Answered(exchange.transmit(shared, answer));
        }
        Route::Open(request) => {
            return StartedResponse::Waiting(Box::pin(exchange.open(shared.clone(), request)));
        }
        Route::Join(sid, request) => (sid, request),
    };
    let found = shared.find(&sid);
    let found = found.and_then(|found| Ok((found, exchange.link_for(shared, &request)?)));
    let (connection, link) = match found {
        Ok(found) => found,
        Err(refusal) => {
            return StartedResponse::Answered(exchange.transmit(shared, request.reject(refusal)));
        }
    };
    let (channel, body) = (request.channel(), request.has_body().then_some(body));
    let now = connection.clock.now();
    let progress = connection.update_for_request(|state| {
        state.session.handle_request(now, request);
        PendingRequest::start(&connection, state, channel, link)
    });
    match progress {
        RequestProgress::Answered(response) => {
            StartedResponse::Answered(exchange.respond(shared, response))
        }
        // A poll that is held is never refused, so the request's head is not needed again. Keeping
        // it would keep the buffer that the HTTP server read it into.
        RequestProgress::Pending(mut poll)
            if body.is_none() && exchange.websocket_headers.is_none() =>
        {
            let answer = async move { poll.answer(None::<String>).await.into_http() };
            StartedResponse::Waiting(Box::pin(answer))
        }
        RequestProgress::Pending(mut pending) => {
            let shared = shared.clone();
            StartedResponse::Waiting(Box::pin(async move {
                let response = pending.answer(body).await;
                exchange.respond(&shared, response)
            }))
        }
    }
}

struct HttpExchange {
    head: Parts,
    peer: Peer,
    /// `Sec-WebSocket-Accept` and the other headers of a 101. They are added only if the session
    /// accepts the WebSocket.
    websocket_headers: Option<Box<HeaderMap>>,
}

impl HttpExchange {
    /// Answers a handshake: runs the admission check, then opens the session.
    async fn open(mut self, shared: Arc<SharedServer>, request: Request) -> http::Response<Bytes> {
        // This must come before `info`, which discards the request's `Upgrade`.
        let link = match self.link_for(&shared, &request) {
            Ok(link) => link,
            Err(refusal) => return self.transmit(&shared, request.reject(refusal)),
        };
        let (channel, info) = (request.channel(), self.info(&shared));
        let terms = match shared.admit(channel, &info).await {
            Ok(terms) => terms,
            Err(refusal) => return self.transmit(&shared, request.reject(refusal)),
        };
        let opened = task::open(&shared, request, info, terms, |connection, state| {
            let link = match state.session.revision() {
                Revision::V3 => link.map(after_a_pause),
                _ => link,
            };
            PendingRequest::start(connection, state, channel, link)
        });
        let response = match opened {
            Ok(RequestProgress::Answered(response)) => response,
            // A handshake's body is not read; `String` only fills in the type parameter.
            Ok(RequestProgress::Pending(mut pending)) => pending.answer(None::<String>).await,
            Err(refused) => return self.transmit(&shared, refused.0.reject(refused.1)),
        };
        self.respond(&shared, response)
    }

    /// Prepares the WebSocket that the request asks for. `None` for a polling request.
    fn link_for(
        &mut self,
        shared: &SharedServer,
        request: &Request,
    ) -> Result<Option<OpeningLink>, Refusal> {
        match request.transport() {
            transport if !transport.is_framed() => Ok(None),
            transport if transport.name() == Transport::WEBSOCKET.name() => {
                let upgrade = Upgrade::take(&mut self.head.extensions);
                let accepted = upgrade.zip(link::accept_websocket(&self.head, &shared.websocket));
                let (upgrade, (headers, terms)) = accepted.ok_or(RefusalKind::BadRequest)?;
                self.websocket_headers = Some(Box::new(headers));
                Ok(Some(upgrade.into_link(terms)))
            }
            // The other framed transports cannot be opened by a request to this service.
            _ => Err(RefusalKind::UnknownTransport.into()),
        }
    }

    fn info(&mut self, shared: &SharedServer) -> Arc<RequestInfo> {
        // `RequestInfo` copies the extensions and lasts as long as the session, so the `Upgrade` is
        // taken out first.
        Upgrade::take(&mut self.head.extensions);
        Arc::new(RequestInfo::of_client(
            &shared.config,
            &self.head,
            self.peer,
        ))
    }

    fn transmit(&mut self, shared: &SharedServer, answer: Transmit) -> http::Response<Bytes> {
        if let Transmit::Response { response, .. } = answer {
            return self.respond(shared, response);
        }
        // The core answers an HTTP request only with `Transmit::Response`, so this is not reached.
        let mut response = http::Response::default();
        *response.status_mut() = http::StatusCode::INTERNAL_SERVER_ERROR;
        response
    }

    /// Turns the core's response into an HTTP one. Every refusal of a request is reported here.
    fn respond(&mut self, shared: &SharedServer, response: Response) -> http::Response<Bytes> {
        if let Some(refusal) = response.refusal() {
            shared.report_refusal(|| self.info(shared), refusal);
        }
        let is_switching = response.is_switching();
        let mut response = response.into_http();
        if let Some(headers) = self.websocket_headers.take_if(|_| is_switching) {
            response.headers_mut().extend(*headers);
        }
        response
    }
}

/// Delays the `open` packet, so that the client does not get it in the same read as the 101. A
/// client that adds its listener only after it has awaited the upgrade would miss the packet, as
/// revision 3's conformance suite does.
fn after_a_pause(link: OpeningLink) -> OpeningLink {
    Box::pin(async {
        let link = link.await?;
        tokio::time::sleep(Duration::from_millis(20)).await;
        Ok(link)
    })
}
