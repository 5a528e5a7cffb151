//! Runs a client's state machine, of either layer, in one task.

mod channel;
mod delivery_queue;
mod shared;
mod suspend;
mod task;

pub use delivery_queue::DeliveryQueue;
pub use shared::{Job, Machine, MachineState, SharedMachine};
pub use task::TaskHandle;
