#![doc = include_str!("../README.md")]

mod hash;
mod index;
mod journal;
mod log;
mod log_index;
mod offset;
mod room;
mod target;

pub use index::{Change, MemberId, RoomIndex};
pub use journal::{Journal, Mark};
pub use log::{Entry, Log};
pub use log_index::Interest;
pub use offset::{InvalidOffset, Offset};
pub use room::{IntoRooms, Room};
pub use target::Target;
