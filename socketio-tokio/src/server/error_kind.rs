use socketio::parser::ArgError;
use socketio::{DisconnectReason, EmitError};

use super::reply::BoxError;

/// What went wrong, in an [`Error`](super::Error).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument is not of the type that its handler takes.
    #[error(transparent)]
    Args(ArgError),
    /// A handler, or event middleware, returned `Err`.
    #[error(transparent)]
    Handler(BoxError),
    /// Application code panicked, with this message.
    #[error("panicked: {0}")]
    Panic(String),
    /// An event or an ack could not be queued.
    #[error(transparent)]
    Emit(EmitError),
    /// The socket was disconnected for passing a limit or breaking the protocol.
    #[error("disconnected: {0}")]
    Disconnected(DisconnectReason),
    /// A handler was still running long after its socket had left, and was cancelled.
    #[error(
        "a handler outlived its socket and was cancelled, with {dropped} events behind it (`disconnect_timeout`)"
    )]
    #[non_exhaustive]
    Cancelled {
        /// How many events were never handled.
        dropped: usize,
    },
    /// An event from another server was dropped, because too many wait for their handlers.
    #[error("{limit} server-side events are waiting, which is the limit")]
    #[non_exhaustive]
    ServerSideOverflow {
        /// The most that is allowed.
        limit: usize,
    },
    /// Calls of the room and error hooks were skipped, because they were caused faster than the
    /// hooks ran.
    #[error("{dropped} calls of hooks were skipped, with {limit} waiting")]
    #[non_exhaustive]
    HookOverflow {
        /// How many were skipped.
        dropped: usize,
        /// The most that may wait.
        limit: usize,
    },
}
