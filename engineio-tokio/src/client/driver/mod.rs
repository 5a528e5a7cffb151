//! Runs a client's state machine, of either layer, in one task.

mod channel;
mod mailbox;
mod shared;
mod task;

pub use mailbox::Mailbox;
pub use shared::{Job, Machine, Shared, State};
pub use task::Driver;
