//! Joining, leaving, and looking at rooms.

use socketio_adapter_memory::{Change, IntoRooms, Room, Target};
use socketio_parser::Namespace;

use super::{Connections, Hub, HubEvent, RoomEvent};
use crate::reason::DisconnectReason;
use crate::server::life::SocketLife;
use crate::server::socket::{SocketId, SocketKey};

/// A socket joined a room, or left it.
pub(super) struct Move {
    pub(super) room: Room,
    pub(super) change: Change,
    pub(super) joined: bool,
}

impl<C: Connections> Hub<C> {
    /// Puts a socket in rooms. A socket that has been removed stays in none.
    pub fn join(&mut self, socket: SocketKey, rooms: impl IntoRooms) {
        self.change_rooms(socket, rooms, true);
    }

    /// Takes a socket out of rooms.
    pub fn leave(&mut self, socket: SocketKey, rooms: impl IntoRooms) {
        self.change_rooms(socket, rooms, false);
    }

    fn change_rooms(
        &mut self,
        socket: SocketKey,
        rooms: impl IntoRooms,
        joined: bool,
    ) -> Option<()> {
        let (id, (name, member)) = (self.id(socket)?.clone(), self.sockets.get(&socket)?.clone());
        let limit = self.config.max_rooms_per_socket;
        for room in rooms.into_rooms() {
            let members = &mut self.namespaces.get_mut(&name)?.members;
            let change = match joined {
                true => members.join(member, room.clone()),
                false => members.leave(member, room.as_str()),
            };
            let count = members.rooms_of(member).len();
            // Its own room does not count.
            if joined
                && count > limit
                && count - usize::from(members.is_in(member, id.as_str())) > limit
            {
                members.leave(member, room.as_str());
                self.expel(socket, DisconnectReason::TooManyRooms { limit });
                return None;
            }
            if change == Change::None {
                continue;
            }
            // A replay must go by the rooms that a socket was in at the time.
            if let (Some(recorder), Some(tracked)) =
                (&self.recorder, &mut members.get_mut(member)?.tracked)
            {
                let mut at = recorder.mark(self.node.as_deref());
                at.offset = at.offset.max(tracked.replayed);
                tracked.journal.note_room(at, room.clone(), joined);
            }
            self.announce(
                &name,
                &id,
                Move {
                    room,
                    change,
                    joined,
                },
            );
        }
        Some(())
    }

    /// Tells the cluster of a room that began or ended, and whoever watches rooms of any move.
    pub(super) fn announce(&mut self, namespace: &Namespace, id: &SocketId, step: Move) {
        let Move {
            room,
            change,
            joined,
        } = step;
        let is_first_or_last = change == Change::Room;
        if is_first_or_last {
            self.listen(namespace, Some(&room), joined);
        }
        if !self
            .namespaces
            .get(namespace)
            .is_some_and(|space| space.watch_rooms)
        {
            return;
        }
        let (whole_room, id) = (is_first_or_last.then(|| room.clone()), id.clone());
        let events = match joined {
            true => [
                whole_room.map(RoomEvent::Create),
                Some(RoomEvent::Join(room, id)),
            ],
            false => [
                Some(RoomEvent::Leave(room, id)),
                whole_room.map(RoomEvent::Delete),
            ],
        };
        let events = events.into_iter().flatten();
        self.events
            .extend(events.map(|event| HubEvent::Room(namespace.clone(), event)));
    }

    /// The rooms that a socket is in, its own among them.
    pub fn rooms_of(&self, socket: SocketKey) -> Vec<Room> {
        let rooms = self.sockets.get(&socket).and_then(|(name, member)| {
            Some(
                self.namespaces
                    .get(name)?
                    .members
                    .rooms_of(*member)
                    .cloned()
                    .collect(),
            )
        });
        rooms.unwrap_or_default()
    }

    /// A namespace's rooms on this node, each with the number of its sockets.
    pub fn rooms(&self, namespace: &Namespace) -> Vec<(Room, usize)> {
        let rooms = self
            .namespaces
            .get(namespace)
            .into_iter()
            .flat_map(|space| space.members.rooms());
        rooms.map(|(room, size)| (room.clone(), size)).collect()
    }

    /// Whether to report a namespace's rooms changing, as [`HubEvent::Room`].
    pub fn watch_rooms(&mut self, namespace: &Namespace, watch: bool) {
        if let Some(space) = self.namespaces.get_mut(namespace) {
            space.watch_rooms = watch;
        }
    }

    /// The connected sockets on this node that `target` selects.
    pub fn select(&mut self, namespace: &Namespace, target: &Target) -> Vec<SocketKey> {
        self.select_where(namespace, target, SocketLife::is_connected)
    }

    pub(super) fn select_where(
        &mut self,
        namespace: &Namespace,
        target: &Target,
        is_wanted: fn(&SocketLife) -> bool,
    ) -> Vec<SocketKey> {
        let mut sockets = Vec::new();
        if let Some(space) = self.namespaces.get_mut(namespace) {
            space.members.select(target, |_, member| {
                sockets.extend(is_wanted(&member.life).then_some(member.key));
            });
        }
        sockets
    }
}
