#![doc = include_str!("../README.md")]

mod hash;
mod index;
mod room;
mod target;

pub use hash::KeyedHash;
pub use index::{Change, MemberId, RoomIndex};
pub use room::{IntoRooms, Room};
pub use target::Target;
