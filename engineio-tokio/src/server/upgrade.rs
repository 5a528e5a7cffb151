//! How the HTTP server gives up a connection that becomes a WebSocket.

use std::sync::Arc;
use std::{fmt, io};

use bytes::Bytes;
use http::{Extensions, Request, Version, header};
use hyper::upgrade::OnUpgrade;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::oneshot;

use crate::link::{Io, OpeningLink, WebSocketTerms};

/// A socket, and what was read from it beyond the request.
type HandedSocket = (TcpStream, Bytes);

/// How to get a request's connection once the 101 has been written. It depends on the HTTP server.
pub(super) enum Upgrade {
    /// From hyper, or a framework that is built on it.
    Hyper(OnUpgrade),
    /// From `Server::listen`, through a `SocketHandover`.
    Listener(oneshot::Receiver<HandedSocket>),
    /// From any other framework, through an `UpgradeStream`.
    Stream(Box<dyn Io>),
}

/// How a web framework that is not built on hyper gives the [`Service`](super::Service) a
/// request's connection: put this in the extensions of each request that asks for an upgrade.
///
/// If the response's status is 101, carry the client's further bytes to the stream and the
/// stream's to the client, after the response's head. The server may write to it at once.
#[derive(Clone)]
pub struct UpgradeStream(Arc<Mutex<Option<Box<dyn Io>>>>);

impl UpgradeStream {
    /// The server's end of the connection, such as one half of `tokio::io::duplex`.
    pub fn new(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> Self {
        Self(Arc::new(Mutex::new(Some(Box::new(stream)))))
    }
}

impl fmt::Debug for UpgradeStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UpgradeStream").finish_non_exhaustive()
    }
}

impl Upgrade {
    /// Removes the upgrade from a request's extensions. `None` if the HTTP server cannot upgrade
    /// this request to WebSocket.
    pub(super) fn take(extensions: &mut Extensions) -> Option<Self> {
        if let Some(UpgradeStream(stream)) = extensions.remove() {
            return stream.lock().take().map(Self::Stream);
        }
        // Under `listen` a request can have both, and then only `AwaitedSocket` gets the socket.
        let (hyper, awaited) = (extensions.remove(), extensions.remove());
        match awaited {
            Some(AwaitedSocket(socket)) => socket.lock().take().map(Self::Listener),
            None => hyper
                .filter(|_| !is_for_another_protocol(extensions))
                .map(Self::Hyper),
        }
    }

    pub(super) fn into_link(self, terms: WebSocketTerms) -> OpeningLink {
        Box::pin(async {
            Ok(match self {
                Self::Hyper(upgrade) => {
                    terms.open_upgraded(upgrade.await.map_err(io::Error::other)?)
                }
                Self::Stream(stream) => terms.open(stream, &[]),
                Self::Listener(socket) => {
                    let (socket, early) = socket.await.map_err(|_| io::ErrorKind::BrokenPipe)?;
                    terms.open(socket, &early)
                }
            })
        })
    }
}

/// Whether an extended CONNECT's `:protocol` is not `websocket`.
///
/// hyper has the type `Protocol` only if the application turns its `http2` feature on, which we
/// cannot test for. Where it exists, the import hides the stand-in of the same name.
fn is_for_another_protocol(extensions: &Extensions) -> bool {
    #[allow(dead_code)]
    type Protocol = String;
    {
        #[allow(unused_imports)]
        use hyper::ext::*;
        let protocol = extensions.get::<Protocol>();
        protocol.is_some_and(|name| !name.as_str().eq_ignore_ascii_case("websocket"))
    }
}

/// Hands the socket of one of `listen`'s connections to its WebSocket.
///
/// hyper's own `OnUpgrade` is not given to an HTTP/1.0 request, and that is the version in which
/// nginx forwards an upgrade by default.
#[derive(Default)]
pub(super) struct SocketHandover(Mutex<Option<oneshot::Sender<HandedSocket>>>);

/// The receiving end of a `SocketHandover`. It is behind an `Arc` because a request's extensions
/// have to be `Clone`.
#[derive(Clone)]
struct AwaitedSocket(Arc<Mutex<Option<oneshot::Receiver<HandedSocket>>>>);

impl SocketHandover {
    /// Lets a request have the socket, if it asks for an upgrade.
    pub(super) fn offer<B>(&self, request: &mut Request<B>) {
        let is_upgrade = match request.version() {
            Version::HTTP_10 => request.headers().contains_key(header::UPGRADE),
            _ => request.extensions().get::<OnUpgrade>().is_some(),
        };
        if is_upgrade {
            let (sender, receiver) = oneshot::channel();
            *self.0.lock() = Some(sender);
            let awaited = AwaitedSocket(Arc::new(Mutex::new(Some(receiver))));
            request.extensions_mut().insert(awaited);
        }
    }

    /// Passes the socket on once hyper is done with it. Unless an upgrade was accepted, nobody
    /// holds the receiver, and the socket is dropped, which closes it.
    pub(super) fn finish(&self, socket: TcpStream, early: Bytes) {
        if let Some(sender) = self.0.lock().take() {
            let _ = sender.send((socket, early));
        }
    }
}
