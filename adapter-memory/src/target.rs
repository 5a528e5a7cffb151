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
}
