use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use engineio::Time;
use engineio::server::{Session, SessionKey};

use super::connection::{Connection, ConnectionEvent};
use super::hub::Connections;

/// Where a [`Server`](super::Server) keeps its sessions and their connections.
#[derive(Debug)]
pub struct Sessions {
    pub(super) engine: engineio::server::Server,
    connections: BTreeMap<SessionKey, Entry>,
    /// The connections that may have an event.
    to_report: BTreeSet<SessionKey>,
    timers: BTreeSet<(Time, SessionKey)>,
}

#[derive(Debug)]
struct Entry {
    connection: Connection,
    /// The deadline under which it is in `timers`.
    scheduled: Option<Time>,
}

impl Connections for Sessions {
    type Key = SessionKey;

    fn with<R>(
        &mut self,
        &key: &SessionKey,
        visit: impl FnOnce(&mut Connection, &mut Session) -> R,
    ) -> Option<R> {
        let Entry {
            connection,
            scheduled,
        } = self.connections.get_mut(&key)?;
        let result = visit(connection, self.engine.session_mut(key)?);
        // Every call that can add an event or move a deadline comes through here, so polling never
        // has to scan all connections.
        if connection.has_events() {
            self.to_report.insert(key);
        }
        let deadline = connection.poll_timeout();
        if deadline != *scheduled {
            if let Some(old) = mem::replace(scheduled, deadline) {
                self.timers.remove(&(old, key));
            }
            self.timers.extend(deadline.map(|deadline| (deadline, key)));
        }
        Some(result)
    }

    fn with_session<R>(
        &mut self,
        &key: &SessionKey,
        visit: impl FnOnce(&mut Session) -> R,
    ) -> Option<R> {
        self.engine.session_mut(key).map(visit)
    }
}

impl Sessions {
    pub(super) fn new(engine: engineio::server::Server) -> Self {
        Self {
            engine,
            connections: BTreeMap::new(),
            to_report: BTreeSet::new(),
            timers: BTreeSet::new(),
        }
    }

    pub(super) fn insert(
        &mut self,
        key: SessionKey,
        connect: impl FnOnce(&mut Session) -> Connection,
    ) {
        if let Some(connection) = self.engine.session_mut(key).map(connect) {
            self.connections.insert(
                key,
                Entry {
                    connection,
                    scheduled: None,
                },
            );
            // Registers the connect timeout and, for a 2.x client, its `Connect` event.
            self.with(&key, |_, _| {});
        }
    }

    /// Forgets a connection that has closed, and whose events have been taken.
    pub(super) fn remove(&mut self, key: SessionKey) {
        self.connections.remove(&key);
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        self.engine.handle_timeout(now);
        let due = self
            .timers
            .iter()
            .take_while(|(deadline, _)| *deadline <= now);
        for key in due.map(|&(_, key)| key).collect::<Vec<_>>() {
            self.with(&key, |connection, session| {
                connection.handle_timeout(now, session)
            });
        }
    }

    pub(super) fn poll_event(&mut self) -> Option<(SessionKey, ConnectionEvent)> {
        loop {
            let key = *self.to_report.first()?;
            match self
                .connections
                .get_mut(&key)
                .and_then(|entry| entry.connection.poll_event())
            {
                Some(event) => return Some((key, event)),
                None => self.to_report.remove(&key),
            };
        }
    }

    pub(super) fn poll_timeout(&mut self) -> Option<Time> {
        Time::earliest([
            self.engine.poll_timeout(),
            self.timers.first().map(|&(deadline, _)| deadline),
        ])
    }

    pub(super) fn is_idle(&self) -> bool {
        self.engine.is_idle() && self.connections.is_empty() && self.timers.is_empty()
    }
}
