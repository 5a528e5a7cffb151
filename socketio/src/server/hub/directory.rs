//! Which namespaces exist, which sockets are in them, and in which rooms.

use std::collections::BTreeMap;
use std::sync::Arc;

use engineio::Random;
use socketio_adapter_memory::{Change, MemberId, Room, RoomIndex, Target};
use socketio_parser::Namespace;

use super::event::{HubEvent, RoomEvent};
use super::outbox::Outbox;
use super::recovery::{LiveSession, RecoveryStatus};
use crate::server::life::SocketLife;
use crate::server::socket::{CompactPayload, Handshake, SocketId, SocketKey};

/// `K` is the driver's key for a connection.
#[derive(Debug)]
pub(super) struct Directory<K> {
    namespaces: BTreeMap<Namespace, NamespaceEntry<K>>,
    /// How many of `namespaces` are dynamic, for the limit `max_dynamic_namespaces`.
    dynamic_namespaces: usize,
    sockets: BTreeMap<SocketKey, (Namespace, MemberId)>,
}

#[derive(Debug)]
struct NamespaceEntry<K> {
    members: RoomIndex<Member<K>>,
    kind: NamespaceKind,
    watch_rooms: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NamespaceKind {
    /// Added by the application, and kept while it is empty.
    Static,
    /// Made for a client that asked for it, and forgotten when its last socket is removed.
    Dynamic,
    /// Removed by the application. It refuses new sockets, and is kept only until its last socket
    /// has been removed.
    Removed,
}

/// What the hub knows of one socket.
#[derive(Debug)]
pub(super) struct Member<K> {
    pub(super) key: SocketKey,
    pub(super) connection: K,
    pub(super) life: SocketLife,
    pub(super) id: SocketId,
    pub(super) handshake: Arc<Handshake>,
    pub(super) data: CompactPayload,
    /// Whether the driver wants to hear of each event that is sent to it.
    pub(super) is_watched: bool,
    pub(super) recovery: RecoveryStatus,
    /// Whether the client has resumed this socket's session on a new connection, while this
    /// socket's last handlers still run.
    pub(super) is_handed_over: bool,
    /// Its recovery state. It is here and not in the `Recorder` because every event that is sent to
    /// the socket updates it.
    pub(super) session: Option<Box<LiveSession>>,
}

/// A join was refused, because the socket is in as many rooms as it may be.
pub(super) struct RoomLimitReached;

impl<K> Directory<K> {
    pub(super) fn new() -> Self {
        Self {
            namespaces: BTreeMap::new(),
            dynamic_namespaces: 0,
            sockets: BTreeMap::new(),
        }
    }

    /// A namespace that is not there counts as removed.
    pub(super) fn kind(&self, name: &Namespace) -> NamespaceKind {
        (self.namespaces.get(name)).map_or(NamespaceKind::Removed, |entry| entry.kind)
    }

    /// Adds a namespace, or changes its kind.
    pub(super) fn open(
        &mut self,
        name: Namespace,
        kind: NamespaceKind,
        random: &mut Random,
        outbox: &mut Outbox,
    ) {
        self.namespaces.entry(name.clone()).or_insert_with(|| {
            outbox.listen(&name, None, true);
            NamespaceEntry {
                members: RoomIndex::new(random.bytes()),
                // A placeholder, so that `set_kind` below keeps the count of dynamic namespaces.
                kind: NamespaceKind::Removed,
                watch_rooms: false,
            }
        });
        self.set_kind(&name, kind);
    }

    pub(super) fn set_kind(&mut self, name: &Namespace, kind: NamespaceKind) {
        if let Some(entry) = self.namespaces.get_mut(name) {
            self.dynamic_namespaces -= usize::from(entry.kind == NamespaceKind::Dynamic);
            self.dynamic_namespaces += usize::from(kind == NamespaceKind::Dynamic);
            entry.kind = kind;
        }
    }

    /// Forgets a namespace that is not static, if it has no socket left.
    pub(super) fn forget_if_empty(&mut self, name: &Namespace, outbox: &mut Outbox) {
        let is_empty = self.members(name).is_some_and(RoomIndex::is_empty);
        if is_empty && self.kind(name) != NamespaceKind::Static {
            self.set_kind(name, NamespaceKind::Removed);
            self.namespaces.remove(name);
            outbox.listen(name, None, false);
            (outbox.events).push_back(HubEvent::NamespaceRemoved(name.clone()));
        }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &Namespace> {
        (self.namespaces.keys()).filter(|name| self.kind(name) != NamespaceKind::Removed)
    }

    pub(super) fn watch_rooms(&mut self, name: &Namespace, watch: bool) {
        if let Some(entry) = self.namespaces.get_mut(name) {
            entry.watch_rooms = watch;
        }
    }

    pub(super) fn dynamic_count(&self) -> usize {
        self.dynamic_namespaces
    }

    pub(super) fn socket_count(&self) -> usize {
        self.sockets.len()
    }

    pub(super) fn room_count(&self) -> usize {
        let entries = self.namespaces.values();
        entries.map(|entry| entry.members.rooms().len()).sum()
    }

    pub(super) fn members(&self, name: &Namespace) -> Option<&RoomIndex<Member<K>>> {
        Some(&self.namespaces.get(name)?.members)
    }

    /// For selecting and changing members. Do not join or leave rooms through it: only `join`,
    /// `leave` and `remove` update the bus's subscriptions and report `RoomEvent`s.
    pub(super) fn members_mut(&mut self, name: &Namespace) -> Option<&mut RoomIndex<Member<K>>> {
        Some(&mut self.namespaces.get_mut(name)?.members)
    }

    pub(super) fn for_each_member(&mut self, mut visit: impl FnMut(&mut Member<K>)) {
        for entry in self.namespaces.values_mut() {
            (entry.members).select(&Target::default(), |_, member| visit(member));
        }
    }

    pub(super) fn select(
        &mut self,
        name: &Namespace,
        target: &Target,
        is_wanted: impl Fn(&Member<K>) -> bool,
    ) -> Vec<SocketKey> {
        let mut sockets = Vec::new();
        if let Some(members) = self.members_mut(name) {
            members.select(target, |_, member| {
                sockets.extend(is_wanted(member).then_some(member.key));
            });
        }
        sockets
    }

    pub(super) fn insert(&mut self, name: Namespace, member: Member<K>) {
        if let Some(entry) = self.namespaces.get_mut(&name) {
            (self.sockets).insert(member.key, (name, entry.members.insert(member)));
        }
    }

    /// Forgets a socket. Rooms that become empty go too, as does an emptied namespace that is not
    /// static.
    pub(super) fn remove(&mut self, socket: SocketKey, outbox: &mut Outbox) -> Option<Member<K>> {
        let (name, place) = self.sockets.remove(&socket)?;
        let entry = self.namespaces.get_mut(&name)?;
        let watched = entry.watched_id(place);
        let member = entry.members.remove(place, |room, change| {
            announce(outbox, &name, watched.as_ref(), &room, change, false);
        });
        self.forget_if_empty(&name, outbox);
        member
    }

    /// A socket's namespace, and its id among that namespace's [`members`](Self::members).
    pub(super) fn place(&self, socket: SocketKey) -> Option<(&Namespace, MemberId)> {
        let (name, place) = self.sockets.get(&socket)?;
        Some((name, *place))
    }

    pub(super) fn namespace(&self, socket: SocketKey) -> Option<&Namespace> {
        Some(self.place(socket)?.0)
    }

    pub(super) fn member(&self, socket: SocketKey) -> Option<&Member<K>> {
        let (name, place) = self.place(socket)?;
        self.members(name)?.get(place)
    }

    pub(super) fn member_mut(&mut self, socket: SocketKey) -> Option<&mut Member<K>> {
        let (name, place) = self.sockets.get(&socket)?;
        self.namespaces.get_mut(name)?.members.get_mut(*place)
    }

    /// The sockets on the same connection, this one among them.
    pub(super) fn siblings(&self, socket: SocketKey) -> Vec<SocketKey> {
        let siblings = self.sockets.range(socket.of_same_connection());
        siblings.map(|(&key, _)| key).collect()
    }

    pub(super) fn rooms_of(&self, socket: SocketKey) -> Vec<Room> {
        let rooms = |(name, place)| Some(self.members(name)?.rooms_of(place).cloned().collect());
        self.place(socket).and_then(rooms).unwrap_or_default()
    }

    /// Puts a socket in a room, and returns whether it was not in it before. The room named after
    /// the socket's id does not count toward `limit`.
    pub(super) fn join(
        &mut self,
        socket: SocketKey,
        room: &Room,
        limit: usize,
        outbox: &mut Outbox,
    ) -> Result<bool, RoomLimitReached> {
        let Some((name, entry, place)) = self.entry_of(socket) else {
            return Ok(false);
        };
        let members = &mut entry.members;
        // Join first and undo it if need be, so that joining a room again never hits the limit.
        let change = members.join(place, room.clone());
        let count = members.rooms_of(place).len();
        let is_in_own = |member: &Member<K>| members.is_in(place, member.id.as_str());
        if count > limit && count - usize::from(members.get(place).is_some_and(is_in_own)) > limit {
            members.leave(place, room.as_str());
            return Err(RoomLimitReached);
        }
        let watched = entry.watched_id(place);
        announce(outbox, name, watched.as_ref(), room, change, true);
        Ok(change != Change::None)
    }

    /// Takes a socket out of a room, and returns whether it was in it.
    pub(super) fn leave(&mut self, socket: SocketKey, room: &Room, outbox: &mut Outbox) -> bool {
        let Some((name, entry, place)) = self.entry_of(socket) else {
            return false;
        };
        let change = entry.members.leave(place, room.as_str());
        let watched = entry.watched_id(place);
        announce(outbox, name, watched.as_ref(), room, change, false);
        change != Change::None
    }

    fn entry_of(
        &mut self,
        socket: SocketKey,
    ) -> Option<(&Namespace, &mut NamespaceEntry<K>, MemberId)> {
        let (name, place) = self.sockets.get(&socket)?;
        Some((name, self.namespaces.get_mut(name)?, *place))
    }
}

impl<K> NamespaceEntry<K> {
    /// A member's id, if the driver wants to hear of the rooms that it joins and leaves.
    fn watched_id(&self, place: MemberId) -> Option<SocketId> {
        let member = self.members.get(place).filter(|_| self.watch_rooms);
        member.map(|member| member.id.clone())
    }
}

/// Passes on a join or a leave. The bus subscribes to a room when it gets its first local socket,
/// and unsubscribes when it loses its last. `watched` is the socket's id if the driver wants
/// `RoomEvent`s for this namespace.
fn announce(
    outbox: &mut Outbox,
    namespace: &Namespace,
    watched: Option<&SocketId>,
    room: &Room,
    change: Change,
    joined: bool,
) {
    let is_first_or_last = change == Change::Room;
    if is_first_or_last {
        outbox.listen(namespace, Some(room), joined);
    }
    let Some(id) = watched.filter(|_| change != Change::None).cloned() else {
        return;
    };
    let whole_room = is_first_or_last.then(|| room.clone());
    let events = match joined {
        true => [
            whole_room.map(RoomEvent::Create),
            Some(RoomEvent::Join(room.clone(), id)),
        ],
        false => [
            Some(RoomEvent::Leave(room.clone(), id)),
            whole_room.map(RoomEvent::Delete),
        ],
    };
    let events = events.into_iter().flatten();
    (outbox.events).extend(events.map(|event| HubEvent::Room(namespace.clone(), event)));
}
