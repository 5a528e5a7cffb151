//! What a client tells the application.

use engineio::{Cause, CloseReason, Transport};
use socketio_parser::{Args, Event};

use crate::error::{AckError, Refusal};
use crate::id::RequestId;
use crate::reason::DisconnectReason;

/// What a queued item costs beside its bytes, so that empty events fill a queue too.
pub(super) const ENTRY_OVERHEAD: usize = 128;

/// Names a socket of one [`Client`](super::Client). It is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SocketKey(pub(super) u64);

/// Identifies an event of the server's, to ack it. It is void once the socket has disconnected,
/// even if the socket has connected again since.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AckId {
    pub(super) socket: SocketKey,
    pub(super) generation: u64,
    pub(super) id: u64,
}

/// Something that happened on a [`Client`](super::Client).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ClientEvent {
    /// Something happened to a socket.
    Socket(SocketKey, SocketEvent),
    /// Something happened to the connection that the sockets share.
    Manager(ManagerEvent),
    /// An attempt waits for [`Client::prepare`](super::Client::prepare).
    Prepare(RequestId),
}

/// Something that happened to one namespace's socket.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SocketEvent {
    /// The socket waits for [`Client::authenticate`](super::Client::authenticate).
    Authenticate(RequestId),
    /// The namespace accepted the socket. Exactly one `Disconnected` follows.
    #[non_exhaustive]
    Connected {
        /// The socket's id.
        id: String,
        /// Whether the server kept its rooms and data, and is sending the events that it missed.
        recovered: bool,
    },
    /// An attempt to connect failed.
    #[non_exhaustive]
    ConnectFailed {
        /// Why.
        error: ConnectError,
        /// Whether the client tries again by itself.
        retrying: bool,
    },
    /// The socket left its namespace.
    #[non_exhaustive]
    Disconnected {
        /// Why.
        reason: DisconnectReason,
        /// Whether the client connects it again by itself.
        retrying: bool,
    },
    /// The server sent an event.
    #[non_exhaustive]
    Event {
        /// Its name and arguments.
        event: Event,
        /// Set if the server wants an ack.
        ack: Option<AckId>,
    },
    /// How an [`emit_with_ack`](super::Client::emit_with_ack) ended.
    #[non_exhaustive]
    Ack {
        /// What that call returned.
        request: RequestId,
        /// The server's answer, or why there is none.
        result: Result<Args, AckError>,
    },
    /// A buffered event has been dropped: it proved too large for the server, or ran out of
    /// retries.
    #[non_exhaustive]
    Undelivered {
        /// The event's name.
        name: String,
        /// Why.
        error: AckError,
    },
}

impl SocketEvent {
    /// Roughly the bytes that it holds, for bounding a queue of events.
    pub fn size(&self) -> usize {
        ENTRY_OVERHEAD
            + match self {
                Self::Event { event, .. } => event.size(),
                Self::Ack { result, .. } => result.as_ref().map_or(0, Args::size),
                _ => 0,
            }
    }
}

/// Something that happened to the connection that a client's sockets share.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ManagerEvent {
    /// It opened, on this transport.
    Open(Transport),
    /// It moved to this transport.
    Upgrade(Transport),
    /// This transport could not take over, so polling goes on.
    UpgradeError(Transport, CloseReason),
    /// The server pinged.
    Ping,
    /// It ended.
    Close(CloseReason),
    /// An attempt to open it failed.
    Error(ConnectError),
    /// An attempt to reconnect is starting. They are numbered from 1.
    ReconnectAttempt(u32),
    /// The attempt that just failed was an attempt to reconnect. This follows
    /// [`Error`](Self::Error).
    ReconnectError(ConnectError),
    /// It has reconnected, on the attempt with this number.
    Reconnect(u32),
    /// All `reconnection_attempts` have failed, and the client has given up.
    ReconnectFailed,
}

/// Why a socket did not connect: upstream's `connect_error`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConnectError {
    /// The server does not let it into the namespace, with this message and data.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The connection could not be made, or did not last until the namespace answered. This is
    /// the error of the Engine.IO client underneath, which has a `kind`.
    #[error(transparent)]
    Connection(#[from] engineio::client::ConnectError),
    /// The application gave no usable auth, query or headers.
    #[error("the credentials could not be prepared: {0}")]
    Credentials(Cause),
}
