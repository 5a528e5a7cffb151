//! The calls of the application's hooks that wait for the hub's lock to be released.
//!
//! The hub's commands cause room changes, errors and cluster events while its lock is held. A hook
//! may call the server, which would deadlock there. So the calls queue here, and `Shared::with`
//! makes them afterwards.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use socketio::server::RoomEvent;
use socketio::server::cluster::{ClusterEvent, ClusterEvents};

use super::error::Error;
use super::error_kind::ErrorKind;
use super::namespace::NamespaceHandlers;

/// How many calls may wait for a slow hook. It is this high because a single command can cause two
/// for every socket.
const MAX_WAITING: usize = 1 << 21;
/// The room that an emptied queue keeps.
const IDLE_CAPACITY: usize = 1024;

pub(super) enum HookCall {
    Room(Arc<NamespaceHandlers>, RoomEvent),
    Error(Error),
    Cluster(ClusterEvent),
}

#[derive(Default)]
pub(super) struct HookQueue {
    calls: VecDeque<HookCall>,
    /// How many calls were skipped because `calls` was full.
    dropped: usize,
    /// Kept apart, since the application must learn the cluster's last state whatever is dropped.
    cluster: ClusterEvents,
    is_draining: bool,
}

impl HookQueue {
    pub(super) fn push(&mut self, call: HookCall) {
        self.push_within(MAX_WAITING, call);
    }

    fn push_within(&mut self, limit: usize, call: HookCall) {
        match call {
            HookCall::Cluster(event) => self.cluster.push(event),
            _ if self.calls.len() >= limit => self.dropped += 1,
            call => self.calls.push_back(call),
        }
    }

    /// Returns whether the caller must now [`pop`](Self::pop) until that gives `None`. Only one
    /// thread drains the queue at a time, so hooks are called in order.
    pub(super) fn start_draining(&mut self) -> bool {
        let has_calls = !self.calls.is_empty() || !self.cluster.is_empty();
        has_calls && !mem::replace(&mut self.is_draining, true)
    }

    /// The next call: cluster events first, then `calls`, and last one error that counts the
    /// skipped calls. `None` ends the caller's turn to drain.
    pub(super) fn pop(&mut self) -> Option<HookCall> {
        let call = (self.cluster.pop().map(HookCall::Cluster))
            .or_else(|| self.calls.pop_front())
            .or_else(|| {
                self.calls.shrink_to(IDLE_CAPACITY);
                let (dropped, limit) = (mem::take(&mut self.dropped), MAX_WAITING);
                let overflow = || Error::new(ErrorKind::HookOverflow { dropped, limit });
                (dropped > 0).then(overflow).map(HookCall::Error)
            });
        self.is_draining &= call.is_some();
        call
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_beyond_the_limit_are_counted_and_reported_last() {
        let mut hooks = HookQueue::default();
        for message in ["a", "b", "c", "d"] {
            let error = Error::new(ErrorKind::Panic(message.into()));
            hooks.push_within(2, HookCall::Error(error));
        }
        let told = std::iter::from_fn(|| match hooks.pop()? {
            HookCall::Error(error) => Some(error.to_string()),
            _ => None,
        });
        let told: Vec<_> = told.collect();
        assert_eq!(told[..2], ["panicked: a", "panicked: b"]);
        assert!(told.len() == 3 && told[2].starts_with("2 calls of hooks were skipped"));
    }
}
