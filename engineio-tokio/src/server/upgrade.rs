//! How the HTTP server gives up a connection that becomes a WebSocket.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use http::{Extensions, Request, header};
use hyper::upgrade::OnUpgrade;
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::sync::oneshot;

use crate::link::{OpeningLink, WebSocketTerms};

/// A socket, and what was read from it beyond the request.
type HandedSocket = (TcpStream, Bytes);

/// The way to a request's connection, once the response has been written.
pub(super) enum Upgrade {
    Hyper(OnUpgrade),
    Listener(oneshot::Receiver<HandedSocket>),
}

impl Upgrade {
    /// Takes it out of a request. `None` if the HTTP server cannot upgrade that to WebSocket.
    pub(super) fn take(extensions: &mut Extensions) -> Option<Self> {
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
/// hyper's own way is closed to HTTP/1.0, in which nginx forwards an upgrade by default.
#[derive(Default)]
pub(super) struct SocketHandover(Mutex<Option<oneshot::Sender<HandedSocket>>>);

/// In a request's extensions, which have to be `Clone`.
#[derive(Clone)]
struct AwaitedSocket(Arc<Mutex<Option<oneshot::Receiver<HandedSocket>>>>);

impl SocketHandover {
    /// Lets a request have the socket, if it asks for an upgrade.
    pub(super) fn offer<B>(&self, request: &mut Request<B>) {
        if request.headers().contains_key(header::UPGRADE) {
            let (sender, receiver) = oneshot::channel();
            *self.0.lock() = Some(sender);
            let awaited = AwaitedSocket(Arc::new(Mutex::new(Some(receiver))));
            request.extensions_mut().insert(awaited);
        }
    }

    /// Takes the socket once HTTP is done with it. It is closed unless an upgrade was accepted.
    pub(super) fn finish(&self, socket: TcpStream, early: Bytes) {
        if let Some(sender) = self.0.lock().take() {
            let _ = sender.send((socket, early));
        }
    }
}
