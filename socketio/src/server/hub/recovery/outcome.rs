//! How each client's attempt to recover ended.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use serde::Serialize;

/// How many lost sessions are remembered. The clients of older ones get `UnknownSession` instead of
/// the real cause.
const MAX_LOST: usize = 16_384;

/// Why a client that asked for its old session got a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RecoveryFailure {
    /// There is no such session. It was ended on purpose, is on a server that does not share its
    /// store or has restarted, or has expired in a shared store.
    #[error("there is no such session")]
    UnknownSession,
    /// The client stayed away for longer than `max_disconnection`.
    #[error("the client stayed away for longer than max_disconnection")]
    Expired,
    /// The session was dropped to keep within `max_session_bytes`.
    #[error("the session was dropped to keep within max_session_bytes")]
    Evicted,
    /// While the client was away, the application disconnected its socket, took it out of a room
    /// or removed its namespace.
    #[error("the socket was disconnected or taken out of a room while its client was away")]
    Revoked,
    /// The client named no offset from which the server can tell what it has seen.
    #[error("the client's offset does not tell which events it has seen")]
    UnknownOffset,
    /// The log no longer reaches back to what the client missed, or could not be read.
    #[error("the log no longer has the events that the client missed")]
    LogTrimmed,
    /// An event that may have been for the client is in no log, as after an outage of the cluster.
    #[error("an event that may have been for the client is in no log")]
    EventNotLogged,
    /// The cluster was down, or its store did not answer within `cluster_timeout`.
    #[error("the cluster was down, or did not answer within cluster_timeout")]
    Unreachable,
    /// The socket changed rooms too often to tell which events were for it.
    #[error("the socket changed rooms too often to tell which events were for it")]
    TooManyRoomChanges,
    /// The session has more rooms than `max_rooms_per_socket`.
    #[error("the session has more rooms than max_rooms_per_socket")]
    TooManyRooms,
    /// What the client missed is larger than `max_send_queue`.
    #[error("what the client missed is larger than max_send_queue")]
    ReplayTooLarge,
}

impl RecoveryFailure {
    /// Its name, such as `log_trimmed`, for a label or a log.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::UnknownSession => "unknown_session",
            Self::Expired => "expired",
            Self::Evicted => "evicted",
            Self::Revoked => "revoked",
            Self::UnknownOffset => "unknown_offset",
            Self::LogTrimmed => "log_trimmed",
            Self::EventNotLogged => "event_not_logged",
            Self::Unreachable => "unreachable",
            Self::TooManyRoomChanges => "too_many_room_changes",
            Self::TooManyRooms => "too_many_rooms",
            Self::ReplayTooLarge => "replay_too_large",
        }
    }
}

/// How the attempts to recover have ended since the server started.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RecoveryStats {
    /// The sockets that were accepted with their old sessions.
    pub recovered: u64,
    /// The attempts that failed, by cause.
    pub failed: BTreeMap<RecoveryFailure, u64>,
}

/// What came of one socket's attempt to recover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::server::hub) enum RecoveryStatus {
    NotAttempted,
    /// The shared store or log has not answered yet.
    LookingUp,
    Recovered {
        /// Whether the stored record names its namespace, which those of Node.js do not. Only then
        /// may middleware be skipped.
        names_namespace: bool,
    },
    Failed(RecoveryFailure),
}

/// Why the latest sessions were lost, by private id, for `recovery_failure` when their clients
/// return.
#[derive(Debug, Default)]
pub(super) struct LostSessions {
    causes: BTreeMap<Arc<str>, RecoveryFailure>,
    oldest_first: VecDeque<Arc<str>>,
}

impl LostSessions {
    pub(super) fn insert(&mut self, private_id: &str, cause: RecoveryFailure) {
        if self.oldest_first.len() >= MAX_LOST
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.causes.remove(&oldest);
        }
        let private_id = Arc::<str>::from(private_id);
        self.oldest_first.push_back(private_id.clone());
        self.causes.insert(private_id, cause);
    }

    pub(super) fn cause(&self, private_id: &str) -> Option<RecoveryFailure> {
        self.causes.get(private_id).copied()
    }
}
