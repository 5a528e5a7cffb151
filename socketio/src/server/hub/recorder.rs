//! The state that recovery adds to a hub, and to each of its sockets.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use engineio::Time;
use socketio_adapter_memory::{Entry, Journal, Log, Mark, MemberId, Offset};
use socketio_parser::{Event, Namespace};

use super::node::Node;
use crate::deadline_table::DeadlineTable;
use crate::server::cluster::Emission;
use crate::server::config::Config;
use crate::server::recovery::{Recovery, SessionRecord};
use crate::server::socket::SocketKey;

/// Entries expire in batches, so that a busy log does not keep a timer busy.
const SWEEP: Duration = Duration::from_secs(1);

/// What the log keeps of an event.
#[derive(Clone, Debug)]
pub(super) struct Logged {
    pub(super) namespace: Namespace,
    pub(super) event: Event,
    pub(super) compress: bool,
}

pub(super) fn entry(
    offset: Offset,
    author: Option<(Arc<str>, u64)>,
    namespace: &Namespace,
    emission: Emission,
) -> Entry<Logged> {
    let value = Logged {
        namespace: namespace.clone(),
        event: emission.event,
        compress: emission.compress,
    };
    let mut entry = Entry::new(offset, emission.target, value);
    (entry.author, entry.direct) = (author, emission.direct);
    entry
}

#[derive(Debug)]
pub(super) struct Recorder {
    pub(super) options: Recovery,
    /// Whether the bus has the log and the sessions. This log then keeps only what comes while
    /// some socket is `restoring`.
    pub(super) is_shared: bool,
    pub(super) log: Log<Logged>,
    /// A connection can be dead for a whole heartbeat before its client counts as away.
    retention: Duration,
    /// This node's events that wait for their offsets, in the order they were emitted.
    pub(super) held: VecDeque<Held>,
    /// The sockets that have a session, by private id and by public id.
    pub(super) by_pid: BTreeMap<String, SocketKey>,
    pub(super) by_id: BTreeMap<String, SocketKey>,
    /// The sockets that are on their way back, and still can recover.
    pub(super) restoring: BTreeSet<SocketKey>,
    pub(super) lookups: DeadlineTable<Lookup>,
    pub(super) away: Away,
}

#[derive(Debug)]
pub(super) struct Held {
    pub(super) serial: u64,
    /// If not, it waits only for those before it.
    pub(super) is_published: bool,
    pub(super) deadline: Time,
    pub(super) namespace: Namespace,
    pub(super) emission: Emission,
    /// Chosen when it was emitted.
    pub(super) receivers: Vec<(MemberId, SocketKey)>,
}

/// A session that the bus has been asked for.
#[derive(Debug)]
pub(super) struct Lookup {
    pub(super) socket: SocketKey,
    pub(super) pid: String,
    pub(super) step: Step,
}

#[derive(Debug)]
pub(super) enum Step {
    FirstTry,
    /// The other nodes are asked to store it, and then the store is asked again.
    SecondTry,
    ReadingLog(Box<SessionRecord>),
}

/// One socket's session.
#[derive(Debug)]
pub(super) struct Tracked {
    pub(super) pid: String,
    pub(super) journal: Journal,
    /// Entries up to here came by replay, which may be ahead of this node's own reading.
    pub(super) replayed: Offset,
    pub(super) phase: Phase,
}

#[derive(Debug)]
pub(super) enum Phase {
    /// Not yet accepted. It holds the offset that the client came with.
    New(Option<String>),
    /// Not yet accepted. The record goes back to the store if the client drops again.
    Restored {
        record: Box<SessionRecord>,
        expires: Time,
        missed: Vec<Entry<Logged>>,
    },
    Accepted,
    Dropped {
        expires: Time,
    },
}

impl Recorder {
    pub(super) fn new(options: Recovery, config: &Config, epoch: u32) -> Self {
        let engine = config.get_engine();
        let heartbeat = engine
            .get_ping_interval()
            .saturating_add(engine.get_ping_timeout());
        Self {
            options,
            is_shared: false,
            // Clients keep their offsets when a server restarts, so each run has its own.
            log: Log::new(Offset::new(epoch.into(), 0), options.max_log_bytes),
            retention: options.max_disconnection.saturating_add(heartbeat),
            held: VecDeque::new(),
            by_pid: BTreeMap::new(),
            by_id: BTreeMap::new(),
            restoring: BTreeSet::new(),
            lookups: DeadlineTable::default(),
            away: Away::default(),
        }
    }

    pub(super) fn share(&mut self) {
        self.is_shared = true;
        self.log.restart(Offset::default());
    }

    /// The present, as this node's commands see it.
    pub(super) fn mark(&self, node: Option<&Node>) -> Mark {
        let node = node.filter(|_| self.is_shared);
        let mut mark = Mark::new(self.log.head());
        mark.author = node.map(|node| (node.id.0.clone(), node.serial));
        mark
    }

    /// The present, as this node's clients see it: held events are still to come.
    pub(super) fn delivered_mark(&self, node: Option<&Node>) -> Mark {
        let mut mark = self.mark(node);
        if let (Some((_, serial)), Some(held)) = (&mut mark.author, self.held.front()) {
            *serial = held.serial - 1;
        }
        mark
    }

    pub(super) fn keep(&mut self, now: Time, entry: Entry<Logged>) {
        if self.is_shared && self.restoring.is_empty() {
            return self.log.restart(entry.offset);
        }
        let size = entry.value.event.size();
        self.log.push(now.since_epoch(), entry, size);
    }

    pub(super) fn expire_log(&mut self, now: Time) {
        if let Some(time) = now.since_epoch().checked_sub(self.retention) {
            self.log.expire(time);
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        let oldest = self.log.oldest().map(Time::new);
        Time::earliest([
            oldest.map(|added| added + self.retention + SWEEP),
            self.held.front().map(|held| held.deadline),
            self.lookups.deadline(),
            self.away.records.deadline(),
        ])
    }
}

/// The sessions of absent clients, where this node keeps them itself.
#[derive(Debug, Default)]
pub(super) struct Away {
    records: DeadlineTable<Absent>,
    by_pid: BTreeMap<String, u64>,
    last_id: u64,
    pub(super) bytes: usize,
}

#[derive(Debug)]
pub(super) struct Absent {
    pub(super) namespace: Namespace,
    pub(super) record: Box<SessionRecord>,
    pub(super) expires: Time,
}

impl Away {
    pub(super) fn insert(&mut self, absent: Absent) {
        self.last_id += 1;
        self.bytes += absent.record.size();
        self.by_pid.insert(absent.record.pid.clone(), self.last_id);
        self.records.insert(self.last_id, absent.expires, absent);
    }

    pub(super) fn take(&mut self, namespace: &Namespace, pid: &str) -> Option<Absent> {
        let id = *self.by_pid.get(pid)?;
        self.records
            .get_mut(id)
            .filter(|it| it.namespace == *namespace)?;
        self.records.remove(id).map(|absent| self.forget(absent))
    }

    pub(super) fn pop_expired(&mut self, now: Time) -> Option<Absent> {
        self.records
            .pop_expired(now)
            .map(|(_, absent)| self.forget(absent))
    }

    pub(super) fn pop_oldest(&mut self) -> Option<Absent> {
        self.pop_expired(self.records.deadline()?)
    }

    fn forget(&mut self, absent: Absent) -> Absent {
        self.bytes -= absent.record.size();
        self.by_pid.remove(&absent.record.pid);
        absent
    }
}
