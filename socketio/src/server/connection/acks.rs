//! The acks that the server awaits from one connection.

use std::collections::BTreeSet;

use engineio::Time;

use crate::deadline_table::DeadlineTable;
use crate::server::socket::SocketKey;

#[derive(Debug, Default)]
pub(super) struct AwaitedAcks {
    /// The socket that each ack id was sent to.
    owners: DeadlineTable<SocketKey>,
    /// An index of `owners` by socket, so that a socket that leaves need not scan the acks of all
    /// the others. The connection's first socket (serial 0) is not indexed: it is usually the only
    /// one, and costs one scan at most.
    by_socket: BTreeSet<(SocketKey, u64)>,
}

impl AwaitedAcks {
    pub(super) fn len(&self) -> usize {
        self.owners.len()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.owners.deadline()
    }

    pub(super) fn insert(&mut self, id: u64, deadline: Time, socket: SocketKey) {
        self.owners.insert(id, deadline, socket);
        if socket.serial > 0 {
            self.by_socket.insert((socket, id));
        }
    }

    pub(super) fn owner(&self, id: u64) -> Option<SocketKey> {
        self.owners.get(id).copied()
    }

    pub(super) fn remove(&mut self, id: u64) {
        if let Some(socket) = self.owners.remove(id) {
            self.by_socket.remove(&(socket, id));
        }
    }

    pub(super) fn pop_expired(&mut self, now: Time) -> Option<(u64, SocketKey)> {
        let (id, socket) = self.owners.pop_expired(now)?;
        self.by_socket.remove(&(socket, id));
        Some((id, socket))
    }

    pub(super) fn remove_all(&mut self) -> Vec<(u64, SocketKey)> {
        self.by_socket.clear();
        self.owners.remove_where(|_| true)
    }

    pub(super) fn remove_of(&mut self, socket: SocketKey) -> Vec<(u64, SocketKey)> {
        if socket.serial == 0 {
            return self.owners.remove_where(|&owner| owner == socket);
        }
        let ids = (self.by_socket).extract_if((socket, 0)..=(socket, u64::MAX), |_| true);
        ids.filter_map(|(_, id)| Some((id, self.owners.remove(id)?)))
            .collect()
    }
}
