use crate::room::{IntoRooms, Room};

/// Which members an operation is for. The default is all of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Target {
    rooms: Vec<Room>,
    except: Vec<Room>,
}

impl Target {
    /// Adds the members of these rooms. As upstream has it, no room at all means everyone.
    pub fn to(mut self, rooms: impl IntoRooms) -> Self {
        self.rooms.extend(rooms.into_rooms());
        self
    }

    /// Leaves out the members of these rooms.
    pub fn except(mut self, rooms: impl IntoRooms) -> Self {
        self.except.extend(rooms.into_rooms());
        self
    }

    /// The rooms given to [`to`](Self::to).
    pub fn rooms(&self) -> &[Room] {
        &self.rooms
    }

    /// The rooms given to [`except`](Self::except).
    pub fn excepted(&self) -> &[Room] {
        &self.except
    }

    /// How many rooms it names, in `to` and in `except`.
    pub(crate) fn room_count(&self) -> usize {
        self.rooms.len() + self.except.len()
    }

    pub(crate) fn sort(&mut self) {
        self.rooms.sort_unstable();
        self.except.sort_unstable();
    }

    /// A smaller target that means the same to a member who is in no room outside `known`. `self`
    /// must be sorted.
    pub(crate) fn among<'a>(&self, known: impl Iterator<Item = &'a Room> + Clone) -> Self {
        let keep = |named: &[Room]| {
            let found = known.clone().filter(|it| named.binary_search(it).is_ok());
            // One room always stays, since an empty `to` would mean everyone.
            found.cloned().chain(named.first().cloned()).collect()
        };
        Self {
            rooms: keep(&self.rooms),
            except: keep(&self.except),
        }
    }
}
