//! Joining, leaving, and looking at rooms.

use std::collections::VecDeque;

use socketio_adapter_memory::{Change, IntoRooms, Mark, Room, Target};
use socketio_parser::Namespace;

use super::{Connections, Hub, HubEvent, Member, RoomEvent, Stage};
use crate::reason::DisconnectReason;
use crate::server::socket::{SocketId, SocketKey};

impl<C: Connections> Hub<C> {
    /// Puts a socket in rooms. A socket that has been removed stays in none.
    pub fn join(&mut self, socket: SocketKey, rooms: impl IntoRooms) {
        let Some(id) = self.id(socket).cloned() else {
            return;
        };
        let Some((name, member)) = self.sockets.get(&socket) else {
            return;
        };
        let Some(space) = self.namespaces.get_mut(name) else {
            return;
        };
        let limit = self.config.max_rooms_per_socket;
        let mark = self
            .recorder
            .as_ref()
            .map(|it| it.mark(self.node.as_deref()));
        for room in rooms.into_rooms() {
            let change = space.members.join(*member, room.clone());
            let count = space.members.rooms_of(*member).len();
            if count > limit
                && count - usize::from(space.members.is_in(*member, id.as_str())) > limit
            {
                space.members.leave(*member, room.as_str());
                return self.expel(socket, DisconnectReason::TooManyRooms { limit });
            }
            if let (Some(node), Change::Room) = (&mut self.node, change) {
                node.listen(name, Some(&room), true);
            }
            note_room(
                space.members.get_mut(*member),
                mark.as_ref(),
                &room,
                change,
                true,
            );
            if space.watch_rooms && change != Change::None {
                let created = (change == Change::Room).then(|| RoomEvent::Create(room.clone()));
                let events = created
                    .into_iter()
                    .chain([RoomEvent::Join(room, id.clone())]);
                self.events
                    .extend(events.map(|event| HubEvent::Room(name.clone(), event)));
            }
        }
    }

    /// Takes a socket out of rooms.
    pub fn leave(&mut self, socket: SocketKey, rooms: impl IntoRooms) {
        let Some(id) = self.id(socket).cloned() else {
            return;
        };
        let Some((name, member)) = self.sockets.get(&socket) else {
            return;
        };
        let Some(space) = self.namespaces.get_mut(name) else {
            return;
        };
        let mark = self
            .recorder
            .as_ref()
            .map(|it| it.mark(self.node.as_deref()));
        for room in rooms.into_rooms() {
            let change = space.members.leave(*member, room.as_str());
            if let (Some(node), Change::Room) = (&mut self.node, change) {
                node.listen(name, Some(&room), false);
            }
            note_room(
                space.members.get_mut(*member),
                mark.as_ref(),
                &room,
                change,
                false,
            );
            if space.watch_rooms {
                report_leave(&mut self.events, name, room, &id, change);
            }
        }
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
        let mut sockets = Vec::new();
        if let Some(space) = self.namespaces.get_mut(namespace) {
            space.members.select(target, |_, member| {
                sockets.extend((member.stage == Stage::Connected).then_some(member.key));
            });
        }
        sockets
    }
}

/// A replay must go by the rooms that a socket was in at the time.
fn note_room<K>(
    member: Option<&mut Member<K>>,
    at: Option<&Mark>,
    room: &Room,
    change: Change,
    joined: bool,
) {
    if let Some((tracked, at)) = member.and_then(|member| member.tracked.as_mut()).zip(at)
        && change != Change::None
    {
        let at = Mark {
            offset: at.offset.max(tracked.replayed),
            author: at.author.clone(),
        };
        tracked.journal.note_room(at, room.clone(), joined);
    }
}

pub(super) fn report_leave(
    events: &mut VecDeque<HubEvent>,
    namespace: &Namespace,
    room: Room,
    id: &SocketId,
    change: Change,
) {
    let left = (change != Change::None).then(|| RoomEvent::Leave(room.clone(), id.clone()));
    let deleted = (change == Change::Room).then_some(RoomEvent::Delete(room));
    events.extend(
        left.into_iter()
            .chain(deleted)
            .map(|event| HubEvent::Room(namespace.clone(), event)),
    );
}
