//! What is revoked while a client is away, or on its way back, still holds when it recovers.

use super::model::{Audience, PutOut, Rooms, Session};
use super::world::World;

/// A `sockets_leave` that a node has carried out.
#[derive(Clone, Copy, Debug)]
pub(super) struct Leave {
    audience: Audience,
    rooms: Rooms,
    /// How many logged broadcasts the node had seen by then.
    seen: usize,
}

impl World {
    /// A node has just taken sockets out of `rooms` or, with `None`, disconnected them.
    pub(super) fn revoke(&mut self, node: usize, audience: Audience, rooms: Option<Rooms>) {
        let seen = self.nodes[node].seen.len();
        self.nodes[node].leaves.extend(rooms.map(|rooms| Leave {
            audience,
            rooms,
            seen,
        }));
        let loses = |session: &Session| rooms.is_none_or(|it| it.0 & session.rooms.0 != 0);
        for session in &mut self.sessions {
            if session.node == node && session.stay.is_none() && !session.is_over {
                session.is_revoked |= audience.includes(session) && loses(session);
            }
        }
    }

    /// A node has disconnected the socket with this id. Returns whether the name is an id.
    pub(super) fn disconnect_by_id(&mut self, node: usize, name: &str) -> bool {
        let Some(session) = self.sessions.iter_mut().find(|it| it.id == name) else {
            return false;
        };
        if session.node == node
            && let Some(stay) = session.stay.take()
        {
            let stay = &mut self.stays[stay];
            assert!(
                !stay.life.as_ref().unwrap().may_start_event(),
                "{session:?} is still in"
            );
            (stay.put_out, session.is_over) = (PutOut::WhileConnected, true);
        }
        true
    }

    /// A node has found the session with this id for a stay, and runs its middleware.
    pub(super) fn note_restored(&mut self, node: usize, stay: usize, id: &str) {
        let session = self.sessions.iter().find(|it| it.id == id).unwrap();
        // Another node may not have heard of it yet, and applies it when it does.
        let must_know = session.is_revoked && session.node == node;
        assert!(!must_know, "{session:?} was revoked");
        self.stays[stay].leaves_before = self.nodes[node].leaves.len();
    }

    /// Has a recovered session catch up with its node: the broadcasts that it missed, and between
    /// them the rooms that were taken from it during middleware.
    pub(super) fn catch_up_session(&mut self, node: usize, stay: usize, session: usize) {
        let seen = self.nodes[node].seen.clone();
        let leaves = self.nodes[node].leaves[self.stays[stay].leaves_before..].to_vec();
        for leave in leaves {
            (seen[..leave.seen].iter()).for_each(|&it| self.offer(session, it));
            let session = &mut self.sessions[session];
            if leave.audience.includes(session) && leave.rooms.0 & session.rooms.0 != 0 {
                session.rooms.change(leave.rooms, false);
                self.reach("room taken during middleware");
            }
        }
        seen.into_iter().for_each(|it| self.offer(session, it));
        self.sessions[session].is_revoked = false;
    }
}
