//! What the server under soak reports.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// One report.
#[derive(Debug, Serialize, Deserialize)]
pub struct Counters {
    /// What must return to where it started.
    pub held: Held,
    /// The connections that have ended, by reason.
    pub closes: BTreeMap<String, u64>,
    /// The panics that have reached the error hook.
    pub panics: u64,
}

/// The sizes of the server's tables.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Held {
    /// On all transports.
    pub connections: usize,
    /// In all send queues.
    pub queued_bytes: usize,
    /// By the runtime's count, not the server's own.
    pub tasks: usize,
    /// Static and dynamic.
    pub namespaces: usize,
    /// Counting those on their way in or out.
    pub sockets: usize,
    /// Counting each socket's own.
    pub rooms: usize,
}
