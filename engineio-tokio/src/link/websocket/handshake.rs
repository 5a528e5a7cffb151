//! From an HTTP upgrade to a link, on either side.

use std::io;

use bytes::Bytes;
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use yawc::Role;

use super::frames::WebSocketLink;
use super::options::WebSocketOptions;
use crate::link::batched_io::Io;
use crate::link::framed::FramedLink;

/// Checks an upgrade request. Gives the headers for the 101, and the link that follows it.
#[cfg(feature = "server")]
pub(crate) fn accept(
    head: &http::request::Parts,
    upgrade: hyper::upgrade::OnUpgrade,
    options: &WebSocketOptions,
) -> Option<(
    http::HeaderMap,
    impl Future<Output = io::Result<Box<dyn FramedLink>>> + use<>,
)> {
    use http::header::SEC_WEBSOCKET_EXTENSIONS;

    let mut request = http::Request::new(());
    request.headers_mut().clone_from(&head.headers);
    let (response, _) =
        yawc::WebSocket::upgrade_with_options(request, options.for_library()).ok()?;
    let headers = response.into_parts().0.headers;
    let (extensions, options) = (
        headers.get(SEC_WEBSOCKET_EXTENSIONS).cloned(),
        options.clone(),
    );
    Some((headers, async move {
        let upgraded = upgrade.await.map_err(io::Error::other)?;
        open(upgraded, Role::Server, extensions.as_ref(), &options)
    }))
}

/// What a client's upgrade request asks for, to hold the response to.
#[cfg(feature = "client")]
pub(crate) struct Offer {
    accept: String,
    protocols: Vec<String>,
}

#[cfg(feature = "client")]
impl Offer {
    /// Adds WebSocket's own headers to an upgrade request's.
    pub(crate) fn new(headers: &mut http::HeaderMap, options: &WebSocketOptions) -> Self {
        use base64::prelude::{BASE64_STANDARD, Engine};
        use http::{HeaderValue, header};
        use sha1::{Digest, Sha1};

        let key = BASE64_STANDARD.encode(crate::os_random().bytes::<16>());
        let proof = Sha1::digest(format!("{key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11"));
        let lists = headers.get_all(header::SEC_WEBSOCKET_PROTOCOL).into_iter();
        let protocols: Vec<_> = lists
            .flat_map(|list| list.to_str().unwrap_or_default().split(','))
            .map(|name| name.trim().to_owned())
            .collect();
        let deflate = match options.deflate {
            // It asks nothing of the server, since Node.js refuses an offer that it cannot meet.
            Some(_) => "permessage-deflate; client_no_context_takeover; client_max_window_bits=15",
            None => "",
        };
        for (name, value) in [
            (header::SEC_WEBSOCKET_KEY, key.as_str()),
            (header::SEC_WEBSOCKET_VERSION, "13"),
            (header::SEC_WEBSOCKET_PROTOCOL, &protocols.join(", ")),
            (header::SEC_WEBSOCKET_EXTENSIONS, deflate),
        ] {
            match HeaderValue::from_str(value) {
                Ok(value) if !value.is_empty() => headers.insert(name, value),
                _ => headers.remove(name),
            };
        }
        let accept = BASE64_STANDARD.encode(proof);
        Self { accept, protocols }
    }

    /// Checks the headers of the 101, and gives the link that follows it.
    pub(crate) fn open(
        self,
        headers: &http::HeaderMap,
        upgraded: Upgraded,
        options: &WebSocketOptions,
    ) -> io::Result<Box<dyn FramedLink>> {
        use http::header;

        let accept = headers.get(header::SEC_WEBSOCKET_ACCEPT);
        if accept.is_none_or(|accept| *accept != self.accept) {
            return Err(io::Error::other("the server's WebSocket key is not ours"));
        }
        let protocol = headers.get(header::SEC_WEBSOCKET_PROTOCOL);
        if protocol.is_some_and(|picked| self.protocols.iter().all(|name| picked != name)) {
            return Err(io::Error::other(
                "the server picked a subprotocol that was not offered",
            ));
        }
        let extensions = headers.get(header::SEC_WEBSOCKET_EXTENSIONS);
        open(upgraded, Role::Client, extensions, options)
    }
}

fn open(
    upgraded: Upgraded,
    role: Role,
    extensions: Option<&http::HeaderValue>,
    options: &WebSocketOptions,
) -> io::Result<Box<dyn FramedLink>> {
    let (io, early) = unwrap_socket(upgraded);
    let extensions = extensions.and_then(|value| value.to_str().ok());
    Ok(Box::new(
        WebSocketLink::new(io, &early, role, extensions, options).map_err(io::Error::other)?,
    ))
}

/// The socket under an upgraded connection, and what was read beyond the handshake.
///
/// A plain TCP socket is taken out of its wrappers, to turn Nagle's algorithm off, which axum
/// leaves on and which would hold replies back.
fn unwrap_socket(upgraded: Upgraded) -> (Box<dyn Io>, Bytes) {
    type Tcp = TokioIo<TcpStream>;
    let parts = upgraded
        .downcast::<Tcp>()
        .map(|parts| (parts.io, parts.read_buf));
    #[cfg(feature = "server")]
    let parts = parts.or_else(|upgraded| {
        let parts = hyper_util::server::conn::auto::upgrade::downcast::<Tcp>(upgraded)?;
        Ok::<_, Upgraded>((parts.io, parts.read_buf))
    });
    match parts {
        Ok((socket, early)) => {
            let _ = socket.inner().set_nodelay(true);
            (Box::new(socket.into_inner()), early)
        }
        Err(other) => (Box::new(TokioIo::new(other)), Bytes::new()),
    }
}
