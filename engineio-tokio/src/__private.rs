//! What `socketio-tokio` needs of this crate beyond its public API.
//!
//! None of it is a promise to anyone else: `socketio-tokio` asks for one exact version of this
//! crate, so any release may change it.

#[cfg(feature = "client")]
pub use crate::__delegate_to_client as delegate_to_client;
#[cfg(feature = "client")]
pub use crate::client::driver::{
    DeliveryQueue, Job, Machine, MachineState, SharedMachine, TaskHandle,
};
pub use crate::clock::{Clock, Timer};

/// Keeps a panic in application code from taking a connection's task with it.
pub mod unwind {
    pub use crate::unwind::{catch, contain};
}

/// The server's crate-private methods of the same names, which have the documentation.
#[cfg(feature = "server")]
pub mod server {
    use std::ops::DerefMut;
    use std::task::{Context, Poll};

    use bytes::Bytes;
    use engineio::server::{Refusal, RequestInfo, Session};
    use engineio::{Message, Time};
    use http::request::Parts;
    use tokio::io::{AsyncRead, AsyncWrite};

    use crate::server::{Builder, Messages, Server, Socket};

    pub fn intercept(
        builder: Builder,
        answer: impl Fn(&str, &Parts) -> Option<http::Response<Bytes>> + Send + Sync + 'static,
    ) -> Builder {
        builder.intercept(answer)
    }

    #[inline]
    pub fn with_session<R>(socket: &Socket, command: impl FnOnce(&mut Session) -> R) -> R {
        socket.with_session(command)
    }

    /// Like [`with_session`], for a caller that must hold several sessions at once.
    #[inline]
    pub fn lock_session(socket: &Socket) -> impl DerefMut<Target = Session> {
        socket.lock_session()
    }

    pub async fn serve_stream_as(
        server: &Server,
        io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        request: RequestInfo,
    ) -> Result<(), Refusal> {
        server.serve_stream_as(io, request).await
    }

    pub fn until<R>(
        socket: &Socket,
        attempt: impl FnMut(&mut Session) -> Option<R>,
    ) -> impl Future<Output = R> {
        socket.until(attempt)
    }

    #[inline]
    pub fn poll_with<R>(
        messages: &mut Messages,
        cx: &mut Context<'_>,
        take: impl FnOnce(Time, &mut Session, Message) -> R,
    ) -> Poll<Option<R>> {
        messages.poll_with(cx, take)
    }
}
