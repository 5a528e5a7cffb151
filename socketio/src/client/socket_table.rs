//! A client's sockets, with indexes of their states, so that work on one socket never scans the
//! others.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use engineio::Time;

use super::event::SocketKey;
use super::socket::{ClientSocketState, JoinStep, Socket};
use crate::id::RequestId;

#[derive(Debug, Default)]
pub(super) struct SocketTable {
    sockets: BTreeMap<SocketKey, Socket>,
    active: usize,
    deadlines: BTreeSet<(Time, SocketKey)>,
    authenticating: BTreeMap<RequestId, SocketKey>,
}

impl SocketTable {
    /// Adds a socket that is not active.
    pub(super) fn insert(&mut self, key: SocketKey, socket: Socket) {
        self.sockets.insert(key, socket);
    }

    /// Removes a socket that is not active.
    pub(super) fn remove(&mut self, key: SocketKey) -> Option<Socket> {
        self.sockets.remove(&key)
    }

    pub(super) fn get(&self, key: SocketKey) -> Option<&Socket> {
        self.sockets.get(&key)
    }

    /// Do not replace `state` through this: only [`set_state`](Self::set_state) keeps the indexes
    /// right.
    pub(super) fn get_mut(&mut self, key: SocketKey) -> Option<&mut Socket> {
        self.sockets.get_mut(&key)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (SocketKey, &Socket)> {
        self.sockets.iter().map(|(&key, socket)| (key, socket))
    }

    /// Replaces a socket's state, updates the indexes, and returns the old state.
    pub(super) fn set_state(
        &mut self,
        key: SocketKey,
        state: ClientSocketState,
    ) -> Option<ClientSocketState> {
        let socket = self.sockets.get_mut(&key)?;
        self.active -= usize::from(socket.is_active());
        let before = mem::replace(&mut socket.state, state);
        self.active += usize::from(socket.is_active());
        if let ClientSocketState::Joining { step, deadline } = &before {
            self.deadlines.remove(&(*deadline, key));
            if let JoinStep::Authenticating(request) = step {
                self.authenticating.remove(request);
            }
        }
        if let ClientSocketState::Joining { step, deadline } = &socket.state {
            self.deadlines.insert((*deadline, key));
            if let JoinStep::Authenticating(request) = step {
                self.authenticating.insert(*request, key);
            }
        }
        Some(before)
    }

    /// Moves the deadline of a socket that is joining.
    pub(super) fn postpone(&mut self, key: SocketKey, deadline: Time) {
        if let Some(ClientSocketState::Joining { deadline: old, .. }) =
            self.sockets.get_mut(&key).map(|socket| &mut socket.state)
        {
            self.deadlines.remove(&(mem::replace(old, deadline), key));
            self.deadlines.insert((deadline, key));
        }
    }

    /// How many are connected, or being connected.
    pub(super) fn active(&self) -> usize {
        self.active
    }

    /// The socket that waits for the application to answer `request` with its auth.
    pub(super) fn authenticating(&self, request: RequestId) -> Option<SocketKey> {
        self.authenticating.get(&request).copied()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.deadlines.first().map(|&(deadline, _)| deadline)
    }

    /// The sockets whose step of joining has taken too long.
    pub(super) fn expired(&self, now: Time) -> Vec<SocketKey> {
        let expired = self.deadlines.iter().take_while(|(at, _)| *at <= now);
        expired.map(|&(_, key)| key).collect()
    }
}
