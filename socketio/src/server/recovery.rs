//! Connection state recovery: its options, and what is kept of a socket that has dropped.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use socketio_adapter_memory::{Journal, Room};
use socketio_parser::{Namespace, Payload};

use super::socket::{SocketId, empty_object};

/// Sent in place of the offset of an event that is in no log. The client stores it as its last
/// offset, so if it returns with it, the server knows that no replay can be trusted.
pub(super) const NO_OFFSET: &str = "-";
/// The version of the fields that only this library writes.
const VERSION: u32 = 1;
/// Estimates of the memory that a record and each of its rooms take beyond their contents, for
/// `max_session_bytes`.
const RECORD_OVERHEAD: usize = 256;
const ROOM_OVERHEAD: usize = 48;

/// The options of connection state recovery.
///
/// A client that drops and returns in time gets back its id, rooms and data, and the events that
/// it missed, in order and once each. If any of that is in doubt, it gets a new session.
///
/// ```
/// use socketio::server::{Config, Recovery};
/// use std::time::Duration;
///
/// let recovery = Recovery::default().max_disconnection(Duration::from_secs(30));
/// let config = Config::default().recovery(recovery);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Recovery {
    pub(super) max_disconnection: Duration,
    pub(super) skip_middleware: bool,
    pub(super) max_log_bytes: Option<usize>,
    pub(super) max_session_bytes: usize,
    pub(super) max_hold: Duration,
}

impl Default for Recovery {
    fn default() -> Self {
        Self {
            max_disconnection: Duration::from_secs(120),
            skip_middleware: false,
            max_log_bytes: None,
            max_session_bytes: 256 << 20,
            max_hold: Duration::from_secs(1),
        }
    }
}

impl Recovery {
    /// How long a client may stay away. Default: 2 min.
    pub fn max_disconnection(self, max_disconnection: Duration) -> Self {
        Self {
            max_disconnection,
            ..self
        }
    }

    /// Whether a recovered socket is accepted without running middleware, even if its user has lost
    /// access meanwhile. A session that Node.js stored always runs middleware, since its record
    /// does not name its namespace. Default: `false`, unlike upstream.
    pub fn skip_middleware(self, skip_middleware: bool) -> Self {
        Self {
            skip_middleware,
            ..self
        }
    }

    /// How many bytes of events this node keeps. The oldest go first.
    /// Default: 64 MiB, or 16 times `max_payload` if that is more.
    pub fn max_log_bytes(self, max_log_bytes: usize) -> Self {
        Self {
            max_log_bytes: Some(max_log_bytes),
            ..self
        }
    }

    /// How many bytes of absent clients' sessions this node keeps. The oldest go first.
    /// Default: 256 MiB.
    pub fn max_session_bytes(self, max_session_bytes: usize) -> Self {
        Self {
            max_session_bytes,
            ..self
        }
    }

    /// With a log that nodes share: how long an event waits for its offset there, before local
    /// sockets get it without one. Default: 1 s.
    pub fn max_hold(self, max_hold: Duration) -> Self {
        Self { max_hold, ..self }
    }
}

/// A dropped socket's session, for a store to keep in any self-describing serde format.
///
/// Its fields `sid`, `pid`, `rooms` and `data` are upstream's, and a record with only those can
/// be read.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SessionRecord {
    pub(super) sid: SocketId,
    pub(super) pid: String,
    pub(super) rooms: Vec<Room>,
    #[serde(default = "empty_object")]
    pub(super) data: Payload,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    version: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    nsp: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    journal: Option<Journal>,
}

impl SessionRecord {
    pub(super) fn new(
        namespace: &Namespace,
        (sid, pid): (SocketId, String),
        rooms: Vec<Room>,
        data: Payload,
        journal: Journal,
    ) -> Self {
        Self {
            sid,
            pid,
            rooms,
            data,
            version: Some(VERSION),
            nsp: Some(namespace.to_string()),
            journal: Some(journal),
        }
    }

    /// The private id, which only the socket's own client knows.
    pub fn private_id(&self) -> &str {
        &self.pid
    }

    /// Whether the session may be restored in this namespace. A record from Node.js names none, and
    /// is allowed in any.
    pub(super) fn belongs_to(&self, namespace: &Namespace) -> bool {
        let name = self.nsp.as_deref();
        name.is_none_or(|name| name == namespace.as_str())
    }

    /// Upstream's records do not say which namespace's middleware let the socket in.
    pub(super) fn names_namespace(&self) -> bool {
        self.nsp.is_some()
    }

    /// A record from Node.js has none.
    pub(super) fn has_journal(&self) -> bool {
        self.journal.is_some()
    }

    /// The session's journal. For a record from Node.js, which has none, one is made from the
    /// offset that the client names in `claim`. A record of an unknown version gives `None`.
    pub(super) fn journal(&self, claim: Option<&str>) -> Option<Journal> {
        match self.version {
            None => Some(Journal::from_offset(claim?.parse().ok()?)),
            Some(VERSION) => self.journal.clone(),
            Some(_) => None,
        }
    }

    pub(super) fn size(&self) -> usize {
        let rooms = self.rooms.iter();
        let rooms = rooms.map(|room| room.as_str().len() + ROOM_OVERHEAD);
        let journal = self.journal.as_ref().map_or(0, Journal::size);
        RECORD_OVERHEAD + rooms.sum::<usize>() + self.data.size() + journal
    }
}

/// Leaves out the private id, with which anyone could take the session over.
impl fmt::Debug for SessionRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SessionRecord")
            .field("sid", &self.sid)
            .field("rooms", &self.rooms)
            .finish_non_exhaustive()
    }
}
