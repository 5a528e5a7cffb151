//! The sessions of absent clients, where this node keeps them itself.

use std::collections::BTreeMap;

use engineio::Time;
use socketio_parser::Namespace;

use super::outcome::{LostSessions, RecoveryFailure};
use crate::deadline_table::DeadlineTable;
use crate::server::hub::outbox::Outbox;
use crate::server::recovery::SessionRecord;

/// An absent client's session.
#[derive(Debug)]
pub(super) struct StoredSession {
    pub(super) namespace: Namespace,
    pub(super) record: Box<SessionRecord>,
    pub(super) expires: Time,
}

#[derive(Debug)]
pub(super) struct LocalStore {
    sessions: DeadlineTable<StoredSession>,
    /// Each session's key in `sessions`, which is keyed by number.
    by_private_id: BTreeMap<String, u64>,
    last_number: u64,
    bytes: usize,
    max_bytes: usize,
}

impl LocalStore {
    pub(super) fn new(max_bytes: usize) -> Self {
        Self {
            sessions: DeadlineTable::default(),
            by_private_id: BTreeMap::new(),
            last_number: 0,
            bytes: 0,
            max_bytes,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.by_private_id.is_empty()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.sessions.deadline()
    }

    /// Stores a session, and evicts the oldest ones while `max_bytes` is exceeded.
    pub(super) fn insert(
        &mut self,
        stored: StoredSession,
        lost: &mut LostSessions,
        outbox: &mut Outbox,
    ) {
        stored.listen(outbox, true);
        self.last_number += 1;
        self.bytes += stored.record.size();
        (self.by_private_id).insert(stored.record.pid.clone(), self.last_number);
        (self.sessions).insert(self.last_number, stored.expires, stored);
        let is_full = |store: &Self| store.bytes > store.max_bytes;
        self.drop_oldest_while(is_full, RecoveryFailure::Evicted, lost, outbox);
    }

    /// Removes and returns a session, if it belongs to `namespace`. If the caller joins its rooms
    /// again before the bus is next polled, the subscriptions to them go on without a break.
    pub(super) fn take(
        &mut self,
        namespace: &Namespace,
        private_id: &str,
        outbox: &mut Outbox,
    ) -> Option<StoredSession> {
        let number = *self.by_private_id.get(private_id)?;
        (self.sessions.get(number)).filter(|it| it.namespace == *namespace)?;
        self.sessions
            .remove(number)
            .inspect(|it| self.forget(it, outbox))
    }

    /// Drops sessions in the order of their expiry while `goes_on` is true, and records `cause` for
    /// each in `lost`.
    pub(super) fn drop_oldest_while(
        &mut self,
        goes_on: impl Fn(&Self) -> bool,
        cause: RecoveryFailure,
        lost: &mut LostSessions,
        outbox: &mut Outbox,
    ) {
        while goes_on(self)
            && let Some((_, oldest)) =
                (self.deadline()).and_then(|it| self.sessions.pop_expired(it))
        {
            self.forget(&oldest, outbox);
            lost.insert(&oldest.record.pid, cause);
        }
    }

    fn forget(&mut self, stored: &StoredSession, outbox: &mut Outbox) {
        stored.listen(outbox, false);
        self.bytes -= stored.record.size();
        self.by_private_id.remove(&stored.record.pid);
    }
}

impl StoredSession {
    /// Holds (`more`) or releases the subscriptions to the session's namespace and rooms. Other
    /// nodes' events for them must reach this node's log, even if no connected socket needs them.
    fn listen(&self, outbox: &mut Outbox, more: bool) {
        outbox.listen(&self.namespace, None, more);
        for room in &self.record.rooms {
            outbox.listen(&self.namespace, Some(room), more);
        }
    }
}
