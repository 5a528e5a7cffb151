use std::fmt;

use engineio::CloseReason;

/// Why a socket left its namespace. [`as_str`](Self::as_str) is the bare name; `Display` adds the
/// details.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DisconnectReason {
    /// On the server: the application disconnected the socket.
    ServerNamespaceDisconnect,
    /// On the server: the client left the namespace.
    ClientNamespaceDisconnect,
    /// On the server: the client joined no namespace within `connect_timeout`, sent a packet for a
    /// namespace that it had not joined, or sent too many events before it was accepted.
    ForcedServerClose,
    /// On the server: the socket was put in more rooms than the limit.
    TooManyRooms {
        /// The most that is allowed.
        limit: usize,
    },
    /// On the client: the server disconnected the socket.
    IoServerDisconnect,
    /// On the client: the application disconnected the socket.
    IoClientDisconnect,
    /// The connection under the socket ended.
    Connection(CloseReason),
}

impl DisconnectReason {
    /// The reason's name, which is upstream's wherever upstream has one.
    pub fn as_str(&self) -> &'static str {
        match self {
            Self::ServerNamespaceDisconnect => "server namespace disconnect",
            Self::ClientNamespaceDisconnect => "client namespace disconnect",
            Self::ForcedServerClose => "forced server close",
            Self::TooManyRooms { .. } => "too many rooms",
            Self::IoServerDisconnect => "io server disconnect",
            Self::IoClientDisconnect => "io client disconnect",
            Self::Connection(reason) => reason.as_str(),
        }
    }

    /// Whether the server disconnected the socket on purpose. Its events that still wait for a
    /// handler should then be dropped, since they may be the very abuse that it was disconnected
    /// for.
    pub fn is_expulsion(&self) -> bool {
        matches!(
            self,
            Self::ServerNamespaceDisconnect | Self::TooManyRooms { .. }
        )
    }
}

impl fmt::Display for DisconnectReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Connection(reason) => reason.fmt(f),
            Self::TooManyRooms { limit } => write!(
                f,
                "too many rooms: the limit is {limit} (`max_rooms_per_socket`)"
            ),
            _ => f.write_str(self.as_str()),
        }
    }
}
