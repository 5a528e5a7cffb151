//! WebSocket. This is the only module that knows the library behind it.
//!
//! The library reads frames, reassembles and inflates them, and answers pings. It never touches
//! the socket: a [`Port`] stands between, so that reads and writes are batched by [`Wire`] and an
//! uncompressed frame can be encoded straight into the write buffer.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use bytes::{Buf, Bytes};
use engineio::{CloseReason, Frame, Input, Text};
use futures_sink::Sink;
use http::HeaderValue;
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_util::codec::Encoder as _;
use yawc::codec::Encoder;
use yawc::{DeflatePool, OpCode, Role, WebSocketError};

use super::frame_size::FrameSize;
use super::framed::{Link, failure};
use super::wire::{Io, Wire};

/// The smallest size that `BytesMut` remembers when it has to start a new buffer.
const READ_BUFFER: usize = 1024;
/// How many pongs may wait for a peer that pings and does not read, before we stop reading too.
const MAX_UNWRITTEN_PONGS: u16 = 1024;
/// The room for a reason in a close frame.
const MAX_CLOSE_REASON: usize = 123;

#[derive(Clone)]
pub(crate) struct WebSocketOptions {
    max_payload: usize,
    deflate: Option<(usize, DeflatePool)>,
}

impl WebSocketOptions {
    /// With a `deflate_threshold`, permessage-deflate is negotiated.
    pub(crate) fn new(max_payload: usize, deflate_threshold: Option<usize>) -> Self {
        Self {
            max_payload,
            deflate: deflate_threshold.map(|least| (least, DeflatePool::new(16))),
        }
    }

    fn for_library(&self) -> yawc::Options {
        // The library's limits are exclusive.
        let limit = self.max_payload.saturating_add(1).min(usize::MAX / 2);
        let options = yawc::Options::default()
            .with_limits(limit, limit)
            .with_read_buffer_capacity(READ_BUFFER)
            .with_write_buffer_capacity(0);
        match &self.deflate {
            // With no context kept between messages, connections share a few compressors. One
            // each would cost hundreds of kilobytes a connection.
            Some((_, pool)) => options
                .with_low_latency_compression()
                .server_no_context_takeover()
                .client_no_context_takeover()
                .with_deflate_pool(pool.clone()),
            None => options.without_compression(),
        }
    }
}

/// Checks an upgrade request. Gives the headers for the 101, and the link that follows it.
#[cfg(feature = "server")]
pub(crate) fn accept(
    head: &http::request::Parts,
    upgrade: hyper::upgrade::OnUpgrade,
    options: &WebSocketOptions,
) -> Option<(
    http::HeaderMap,
    impl Future<Output = io::Result<Box<dyn Link>>> + use<>,
)> {
    use http::header::{SEC_WEBSOCKET_EXTENSIONS, SEC_WEBSOCKET_PROTOCOL};

    let mut request = http::Request::new(());
    request.headers_mut().clone_from(&head.headers);
    let (response, _) =
        yawc::WebSocket::upgrade_with_options(request, options.for_library()).ok()?;
    let mut headers = response.into_parts().0.headers;

    // A browser that offers subprotocols fails unless one is picked. Upstream picks the first.
    let offered = head
        .headers
        .get(SEC_WEBSOCKET_PROTOCOL)
        .and_then(|list| list.to_str().ok());
    if let Some(first) = offered.and_then(|list| list.split(',').next()?.trim().parse().ok()) {
        headers.insert(SEC_WEBSOCKET_PROTOCOL, first);
    }

    let (extensions, options) = (
        headers.get(SEC_WEBSOCKET_EXTENSIONS).cloned(),
        options.clone(),
    );
    Some((headers, async move {
        let upgraded = upgrade.await.map_err(io::Error::other)?;
        WebSocket::open(upgraded, Role::Server, extensions.as_ref(), &options)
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
        use http::header;
        use sha1::{Digest, Sha1};

        let key = BASE64_STANDARD.encode(crate::os_random().bytes::<16>());
        let proof = Sha1::digest(format!("{key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11"));
        let lists = headers.get_all(header::SEC_WEBSOCKET_PROTOCOL).into_iter();
        let protocols: Vec<_> = lists
            .flat_map(|list| list.to_str().unwrap_or_default().split(','))
            .map(|name| name.trim().to_owned())
            .collect();
        let deflate = match options.deflate {
            Some(_) => "permessage-deflate; server_no_context_takeover; client_no_context_takeover",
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
    ) -> io::Result<Box<dyn Link>> {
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
        WebSocket::open(upgraded, Role::Client, extensions, options)
    }
}

struct WebSocket {
    library: yawc::WebSocket<Port>,
    port: Port,
    encoder: Encoder,
    max_payload: usize,
    deflate_threshold: Option<usize>,
    unwritten_pongs: u16,
}

impl WebSocket {
    fn open(
        upgraded: Upgraded,
        role: Role,
        extensions: Option<&HeaderValue>,
        options: &WebSocketOptions,
    ) -> io::Result<Box<dyn Link>> {
        let (io, early) = unwrap_socket(upgraded);
        let mut sizes = FrameSize::default();
        sizes.watch(&early);
        // A copy, so that hyper's read buffer is freed.
        let unread = Bytes::copy_from_slice(&early);
        let port = Port(Arc::new(Mutex::new(Socket {
            wire: Wire::new(io),
            unread,
            sizes,
        })));
        let extensions = extensions.and_then(|value| value.to_str().ok());
        let library = yawc::WebSocket::from_stream_with_extensions(
            port.clone(),
            role,
            extensions,
            options.for_library(),
        );
        Ok(Box::new(Self {
            library: library.map_err(io::Error::other)?,
            port,
            encoder: Encoder::new(role),
            max_payload: options.max_payload,
            deflate_threshold: extensions
                .and(options.deflate.as_ref())
                .map(|(least, _)| *least),
            unwritten_pongs: 0,
        }))
    }

    fn encode(&mut self, frame: yawc::Frame) {
        // Encoding into memory cannot fail.
        let _ = self
            .encoder
            .encode(frame, self.port.0.lock().wire.outgoing());
    }

    /// Moves whatever the library has to write, `frame` last, into the write buffer.
    fn through_library(&mut self, frame: Option<yawc::Frame>) -> Result<(), WebSocketError> {
        // A port takes every write at once, so nothing here is ever pending.
        let cx = &mut Context::from_waker(Waker::noop());
        let mut sink = Pin::new(&mut self.library);
        let _ = sink.as_mut().poll_ready(cx)?;
        if let Some(frame) = frame {
            sink.as_mut().start_send(frame)?;
            let _ = sink.poll_flush(cx)?;
        }
        Ok(())
    }

    fn ending(&mut self, error: WebSocketError) -> Input {
        // The library now has its own close frame waiting, which a compressed frame would flush
        // ahead of our last answers.
        self.deflate_threshold = None;
        match error {
            WebSocketError::ConnectionClosed => Input::Closed,
            WebSocketError::IoError(error) => failure(error),
            WebSocketError::FrameTooLarge => {
                // Fragments and inflation are stopped as they pass the limit.
                let limit = self.max_payload as u64;
                let size = self
                    .port
                    .0
                    .lock()
                    .sizes
                    .largest()
                    .max(limit.saturating_add(1));
                Input::Failed(CloseReason::PayloadTooLarge { size, limit })
            }
            error => Input::Failed(CloseReason::transport_error(error.to_string())),
        }
    }
}

impl Link for WebSocket {
    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<Input> {
        Poll::Ready(loop {
            if self.unwritten_pongs >= MAX_UNWRITTEN_PONGS
                && let Err(error) = ready!(self.poll_flush(cx))
            {
                break failure(error);
            }
            let (opcode, _, payload) = match ready!(self.library.poll_next_frame(cx)) {
                Ok(frame) => frame.into_parts(),
                Err(error) => break self.ending(error),
            };
            match opcode {
                OpCode::Binary => break Input::Frame(Frame::Binary(payload)),
                OpCode::Text => match Text::try_from(payload) {
                    Ok(text) => break Input::Frame(Frame::Text(text)),
                    Err(error) => break Input::Failed(CloseReason::parse_error(error)),
                },
                OpCode::Close => break Input::Closed,
                OpCode::Ping => {
                    self.unwritten_pongs += 1;
                    if let Err(error) = self.through_library(None) {
                        break self.ending(error);
                    }
                }
                OpCode::Pong | OpCode::Continuation => {}
            }
        })
    }

    fn push(&mut self, frame: Frame, compress: bool) {
        let compress = compress
            && self
                .deflate_threshold
                .is_some_and(|least| frame.len() >= least);
        let frame = match frame {
            Frame::Text(text) => yawc::Frame::text(text.into_bytes()),
            Frame::Binary(bytes) => yawc::Frame::binary(bytes),
        };
        // A frame that cannot be compressed can still be sent as it is.
        if !compress || self.through_library(Some(frame.clone())).is_err() {
            self.encode(frame);
        }
    }

    fn push_close(&mut self, reason: &CloseReason) {
        let text = reason.to_string();
        let text = &text[..text.floor_char_boundary(MAX_CLOSE_REASON)];
        self.encode(yawc::Frame::close(reason.websocket_code().into(), text));
    }

    fn buffered(&self) -> usize {
        self.port.0.lock().wire.buffered()
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.port.0.lock().wire.poll_flush(cx))?;
        self.unwritten_pongs = 0;
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.port.0.lock().wire.poll_shutdown(cx)
    }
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

/// The library's end of the socket. The lock is never contended: one task holds both ends.
#[derive(Clone)]
struct Port(Arc<Mutex<Socket>>);

struct Socket {
    wire: Wire,
    /// The part of the last read that the library's small buffer had no room for.
    unread: Bytes,
    sizes: FrameSize,
}

impl AsyncRead for Port {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Socket {
            wire,
            unread,
            sizes,
        } = &mut *self.0.lock();
        if unread.is_empty() {
            ready!(wire.poll_read(cx, &mut |read| {
                sizes.watch(read);
                let (now, later) = read.split_at(read.len().min(buffer.remaining()));
                buffer.put_slice(now);
                *unread = Bytes::copy_from_slice(later);
            }))?;
        } else if unread.len() <= buffer.remaining() {
            buffer.put_slice(&std::mem::take(unread));
        } else {
            let room = buffer.remaining();
            buffer.put_slice(&unread[..room]);
            unread.advance(room);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Port {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.0.lock().wire.outgoing().extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
