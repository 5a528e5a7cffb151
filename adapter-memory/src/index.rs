//! Which members are in which rooms.
//!
//! Members and rooms each live in a slab, and refer to each other by slot: a room lists its
//! members, and a member its rooms. A broadcast therefore walks a plain list. `seats` records each
//! membership's position in both lists, so that leaving is a `swap_remove` and not a search.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::mem;

use slab::Slab;
use smallvec::SmallVec;

use crate::hash::KeyedHash;
use crate::room::Room;
use crate::target::Target;

/// Names a member of one [`RoomIndex`]. Once the member is removed, it names nobody.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MemberId {
    slot: u32,
    /// Slots are reused, and this tells the member from a later one in the same slot.
    serial: u64,
}

/// What a join or a leave did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// Nothing changed: the member was already in the room, or already out of it, or does not
    /// exist.
    None,
    /// The member joined or left.
    Member,
    /// The member was the first to join or the last to leave, so the room was created or deleted.
    Room,
}

/// Members, each with a value `M`, and the rooms that they are in. No room is ever empty.
///
/// The order of everything it lists depends on the calls made to it, and never on the hash key.
#[derive(Debug)]
pub struct RoomIndex<M> {
    members: Slab<Member<M>>,
    rooms: Slab<Occupancy>,
    /// Each room's slot in `rooms`.
    names: HashMap<Room, u32, KeyedHash>,
    /// One entry for each membership, under the room's slot and the member's slot.
    seats: HashMap<(u32, u32), Seat, KeyedHash>,
    /// A counter that gives a new number to each `insert`, for its `MemberId`, and to each
    /// `select`, for the `seen` fields.
    serial: u64,
}

#[derive(Debug)]
struct Member<M> {
    value: M,
    serial: u64,
    /// The number of the last `select` that reached this member. It lets `select` skip a member
    /// that is in several of the rooms without allocating a set.
    seen: u64,
    rooms: SmallVec<[u32; 4]>,
}

/// A room and the slots of its members.
#[derive(Debug)]
struct Occupancy {
    name: Room,
    /// The number of the last `select` that walked this room, so that a room that is named twice is
    /// walked once.
    seen: u64,
    members: SmallVec<[u32; 4]>,
}

#[derive(Debug)]
struct Seat {
    /// The member's index in `Occupancy::members`.
    in_room: u32,
    /// The room's index in `Member::rooms`.
    in_member: u32,
}

impl<M> RoomIndex<M> {
    /// An empty index, whose tables are hashed under `key`.
    pub fn new(key: [u8; 16]) -> Self {
        Self {
            members: Slab::new(),
            rooms: Slab::new(),
            names: HashMap::with_hasher(KeyedHash::new(key)),
            seats: HashMap::with_hasher(KeyedHash::new(key)),
            serial: 0,
        }
    }

    /// Adds a member that is in no room.
    pub fn insert(&mut self, value: M) -> MemberId {
        self.serial += 1;
        let serial = self.serial;
        let slot = self.members.insert(Member {
            value,
            serial,
            seen: 0,
            rooms: SmallVec::new(),
        });
        MemberId {
            slot: slot as u32,
            serial,
        }
    }

    /// Removes a member, and calls `left` for each room that it was in.
    pub fn remove(&mut self, id: MemberId, mut left: impl FnMut(Room, Change)) -> Option<M> {
        while let Some(&room) = self.member(id)?.rooms.last() {
            let name = self.rooms[room as usize].name.clone();
            left(name, self.unseat(room, id.slot));
        }
        Some(self.members.remove(id.slot as usize).value)
    }

    /// Puts a member in a room.
    pub fn join(&mut self, id: MemberId, name: Room) -> Change {
        if self.member(id).is_none() {
            return Change::None;
        }
        let room = *self.names.entry(name).or_insert_with_key(|name| {
            self.rooms.insert(Occupancy {
                name: name.clone(),
                seen: 0,
                members: SmallVec::new(),
            }) as u32
        });
        let Entry::Vacant(seat) = self.seats.entry((room, id.slot)) else {
            return Change::None;
        };
        let members = &mut self.rooms[room as usize].members;
        let rooms = &mut self.members[id.slot as usize].rooms;
        seat.insert(Seat {
            in_room: members.len() as u32,
            in_member: rooms.len() as u32,
        });
        members.push(id.slot);
        rooms.push(room);
        if members.len() == 1 {
            Change::Room
        } else {
            Change::Member
        }
    }

    /// Takes a member out of a room.
    pub fn leave(&mut self, id: MemberId, name: &str) -> Change {
        match (self.member(id), self.names.get(name)) {
            (Some(_), Some(&room)) => self.unseat(room, id.slot),
            _ => Change::None,
        }
    }

    /// Takes a member out of a room, both given by slot, and deletes the room if it is then empty.
    fn unseat(&mut self, room: u32, member: u32) -> Change {
        let Some(seat) = self.seats.remove(&(room, member)) else {
            return Change::None;
        };
        let rooms = &mut self.members[member as usize].rooms;
        // In each list, `swap_remove` moves the last item into the gap, so that item's seat is
        // updated.
        rooms.swap_remove(seat.in_member as usize);
        if let Some(&moved) = rooms.get(seat.in_member as usize) {
            self.seats
                .entry((moved, member))
                .and_modify(|moved| moved.in_member = seat.in_member);
        }
        let members = &mut self.rooms[room as usize].members;
        members.swap_remove(seat.in_room as usize);
        if let Some(&moved) = members.get(seat.in_room as usize) {
            self.seats
                .entry((room, moved))
                .and_modify(|moved| moved.in_room = seat.in_room);
        }
        if !members.is_empty() {
            return Change::Member;
        }
        self.names.remove(&self.rooms.remove(room as usize).name);
        Change::Room
    }

    /// Visits each member of `target` once.
    pub fn select(&mut self, target: &Target, mut visit: impl FnMut(MemberId, &mut M)) {
        self.serial += 1;
        let selection = self.serial;
        let mut reach = |slot: u32, member: &mut Member<M>, is_wanted: bool| {
            if mem::replace(&mut member.seen, selection) != selection && is_wanted {
                let serial = member.serial;
                visit(MemberId { slot, serial }, &mut member.value);
            }
        };
        // The excepted rooms come first. That marks their members as seen, so the wanted rooms skip
        // them.
        for (names, is_wanted) in [(target.excepted(), false), (target.rooms(), true)] {
            for &room in names.iter().filter_map(|name| self.names.get(name)) {
                let room = &mut self.rooms[room as usize];
                if mem::replace(&mut room.seen, selection) != selection {
                    for &slot in &room.members {
                        reach(slot, &mut self.members[slot as usize], is_wanted);
                    }
                }
            }
        }
        if target.rooms().is_empty() {
            for (slot, member) in &mut self.members {
                reach(slot as u32, member, true);
            }
        }
    }

    fn member(&self, id: MemberId) -> Option<&Member<M>> {
        self.members
            .get(id.slot as usize)
            .filter(|member| member.serial == id.serial)
    }

    /// A member's value.
    pub fn get(&self, id: MemberId) -> Option<&M> {
        Some(&self.member(id)?.value)
    }

    /// A member's value, to change.
    pub fn get_mut(&mut self, id: MemberId) -> Option<&mut M> {
        self.member(id)?;
        Some(&mut self.members[id.slot as usize].value)
    }

    /// Whether a member is in a room.
    pub fn is_in(&self, id: MemberId, name: &str) -> bool {
        let room = self.member(id).and(self.names.get(name));
        room.is_some_and(|&room| self.seats.contains_key(&(room, id.slot)))
    }

    /// The rooms that a member is in.
    pub fn rooms_of(&self, id: MemberId) -> impl ExactSizeIterator<Item = &Room> {
        let rooms = self.member(id).map_or(&[][..], |member| &member.rooms);
        rooms.iter().map(|&room| &self.rooms[room as usize].name)
    }

    /// Every room, with the number of its members.
    pub fn rooms(&self) -> impl ExactSizeIterator<Item = (&Room, usize)> {
        self.rooms
            .iter()
            .map(|(_, room)| (&room.name, room.members.len()))
    }

    /// How many members a room has.
    pub fn room_size(&self, name: &str) -> usize {
        self.members_of(name).len()
    }

    /// A room's members, if there is such a room.
    pub fn members_of(&self, name: &str) -> impl ExactSizeIterator<Item = &M> + use<'_, M> {
        let room = self.names.get(name).map(|&room| &self.rooms[room as usize]);
        let slots = room.map_or(&[][..], |room| &room.members);
        slots.iter().map(|&slot| &self.members[slot as usize].value)
    }

    /// A room's first member. It stays the first until it leaves.
    pub fn first_in(&self, name: &str) -> Option<&M> {
        self.members_of(name).next()
    }

    /// How many members there are.
    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// Whether there are no members, and so no rooms.
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }
}
