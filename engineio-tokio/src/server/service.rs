//! The server as a tower layer, and as a tower and hyper service.

use std::convert::Infallible;
use std::fmt;
use std::future::{Ready, ready};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use engineio::server::Peer;
use http::{Extensions, Request, Response, StatusCode, header};
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;

use super::exchange::{self, StartedResponse};
use super::pending_request::BodyError;
use super::shared::SharedServer;
use crate::BoxFuture;
use crate::unwind;

/// Puts a server in front of another service. Made by [`Server::layer`](super::Server::layer).
#[derive(Clone)]
pub struct Layer(pub(super) Arc<SharedServer>);

impl<S> tower_layer::Layer<S> for Layer {
    type Service = Service<S>;

    fn layer(&self, inner: S) -> Service<S> {
        Service {
            shared: self.0.clone(),
            peer: None,
            inner,
        }
    }
}

/// Answers the requests under the server's path, and passes the rest to `S`.
///
/// It is a tower service if `S` is, and a hyper service if `S` is. Under hyper, serve each
/// connection `with_upgrades`.
#[derive(Clone)]
pub struct Service<S = NotFound> {
    shared: Arc<SharedServer>,
    peer: Option<Peer>,
    inner: S,
}

impl<S> Service<S> {
    /// Says who is at the other end of the connection that this service is for.
    ///
    /// Otherwise the request's extensions are searched for a [`Peer`], a `SocketAddr` or, with
    /// the `axum` feature, a `ConnectInfo<SocketAddr>`.
    #[must_use]
    pub fn peer(mut self, peer: Peer) -> Self {
        self.peer = Some(peer);
        self
    }

    /// Passes the requests that are not the server's to `inner`.
    pub fn fallback<T>(self, inner: T) -> Service<T> {
        Service {
            shared: self.shared,
            peer: self.peer,
            inner,
        }
    }

    fn is_ours<B>(&self, request: &Request<B>) -> bool {
        self.shared
            .config
            .strip_path(request.uri().path())
            .is_some()
    }

    fn serve<B, F>(&self, request: Request<B>) -> ResponseFuture<F>
    where
        B: Body<Data: Send, Error: Into<BodyError>> + Send + 'static,
    {
        let (head, body) = request.into_parts();
        let SharedServer { config, hooks, .. } = &*self.shared;
        let intercepted = hooks.intercept.as_ref().and_then(|intercept| {
            let rest = config
                .strip_path(head.uri.path())
                // The bare path is Engine.IO's own endpoint.
                .filter(|rest| !rest.is_empty())?;
            unwind::catch(|| intercept(rest, &head))
                .inspect_err(|panic| tracing::warn!(%panic, "the interceptor panicked"))
                .ok()?
        });
        let started = match intercepted {
            Some(mut response) => {
                config.write_headers(head.headers.get(header::ORIGIN), response.headers_mut());
                StartedResponse::Answered(response)
            }
            None => {
                let peer = self.peer.or_else(|| find_peer(&head.extensions));
                exchange::start(&self.shared, head, body, peer.unwrap_or_default())
            }
        };
        let kind = match started {
            StartedResponse::Answered(response) => FutureKind::Answered {
                response: Some(response),
            },
            StartedResponse::Waiting(future) => FutureKind::Ours { future },
        };
        ResponseFuture { kind }
    }
}

fn find_peer(extensions: &Extensions) -> Option<Peer> {
    let address = extensions.get::<SocketAddr>();
    #[cfg(feature = "axum")]
    let address = address.or_else(|| {
        extensions
            .get::<axum::extract::ConnectInfo<SocketAddr>>()
            .map(|info| &info.0)
    });
    extensions
        .get()
        .copied()
        .or(address.copied().map(Peer::new))
}

impl<S, B, R> tower_service::Service<Request<B>> for Service<S>
where
    S: tower_service::Service<Request<B>, Response = Response<R>>,
    B: Body<Data: Send, Error: Into<BodyError>> + Send + 'static,
{
    type Response = Response<ResponseBody<R>>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        // The next request may be for `inner`, which tower requires to be ready before a call.
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        match self.is_ours(&request) {
            true => self.serve(request),
            false => ResponseFuture::inner(self.inner.call(request)),
        }
    }
}

impl<S, B, R> hyper::service::Service<Request<B>> for Service<S>
where
    S: hyper::service::Service<Request<B>, Response = Response<R>>,
    B: Body<Data: Send, Error: Into<BodyError>> + Send + 'static,
{
    type Response = Response<ResponseBody<R>>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future>;

    fn call(&self, request: Request<B>) -> Self::Future {
        match self.is_ours(&request) {
            true => self.serve(request),
            false => ResponseFuture::inner(self.inner.call(request)),
        }
    }
}

/// A service that answers every request with 404.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct NotFound;

impl<B> hyper::service::Service<Request<B>> for NotFound {
    type Response = Response<String>;
    type Error = Infallible;
    type Future = Ready<Result<Response<String>, Infallible>>;

    fn call(&self, _: Request<B>) -> Self::Future {
        let mut response = Response::default();
        *response.status_mut() = StatusCode::NOT_FOUND;
        ready(Ok(response))
    }
}

impl<B> tower_service::Service<Request<B>> for NotFound {
    type Response = Response<String>;
    type Error = Infallible;
    type Future = Ready<Result<Response<String>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        hyper::service::Service::call(self, request)
    }
}

pin_project! {
    /// The future of a [`Service`]'s response.
    pub struct ResponseFuture<F> {
        #[pin]
        kind: FutureKind<F>,
    }
}

pin_project! {
    #[project = FutureProjection]
    enum FutureKind<F> {
        Answered { response: Option<Response<Bytes>> },
        Ours { future: BoxFuture<Response<Bytes>> },
        Inner { #[pin] future: F },
    }
}

impl<F> ResponseFuture<F> {
    fn inner(future: F) -> Self {
        Self {
            kind: FutureKind::Inner { future },
        }
    }
}

impl<F: Future<Output = Result<Response<R>, E>>, R, E> Future for ResponseFuture<F> {
    type Output = Result<Response<ResponseBody<R>>, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let ours =
            |response: Response<Bytes>| Ok(response.map(|ours| ResponseBody { ours, inner: None }));
        match self.project().kind.project() {
            FutureProjection::Answered { response } => {
                Poll::Ready(ours(response.take().unwrap_or_default()))
            }
            FutureProjection::Ours { future } => future.as_mut().poll(cx).map(ours),
            FutureProjection::Inner { future } => future.poll(cx).map_ok(|response| {
                response.map(|body| ResponseBody {
                    ours: Bytes::new(),
                    inner: Some(body),
                })
            }),
        }
    }
}

pin_project! {
    /// The body of a [`Service`]'s response: the server's own, or the inner service's.
    #[derive(Debug, Default)]
    pub struct ResponseBody<B> {
        ours: Bytes,
        #[pin]
        inner: Option<B>,
    }
}

impl<B: Body<Data = Bytes>> Body for ResponseBody<B> {
    type Data = Bytes;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, B::Error>>> {
        let body = self.project();
        match body.inner.as_pin_mut() {
            Some(inner) => inner.poll_frame(cx),
            None if body.ours.is_empty() => Poll::Ready(None),
            None => Poll::Ready(Some(Ok(Frame::data(std::mem::take(body.ours))))),
        }
    }

    fn is_end_stream(&self) -> bool {
        self.inner
            .as_ref()
            .map_or(self.ours.is_empty(), Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.as_ref().map_or(
            SizeHint::with_exact(self.ours.len() as u64),
            Body::size_hint,
        )
    }
}

impl fmt::Debug for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Layer").finish_non_exhaustive()
    }
}

impl<S: fmt::Debug> fmt::Debug for Service<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Service")
            .field("inner", &self.inner)
            .finish_non_exhaustive()
    }
}

impl<F> fmt::Debug for ResponseFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
