//! Runs the client's state machine on the browser's event loop.

#[allow(unreachable_pub)] // `engineio-tokio` exports its items.
#[cfg_attr(
    links_are_text,
    path = "../../../../engineio-tokio/src/client/driver/delivery_queue.rs"
)]
mod delivery_queue;
mod fetch;
pub(super) mod global;
#[allow(unreachable_pub)]
#[allow(dead_code)] // A browser cannot stop reading, so nothing asks `Machine::wants_input`.
#[macro_use]
#[cfg_attr(
    links_are_text,
    path = "../../../../engineio-tokio/src/client/driver/shared.rs"
)]
mod shared;
mod sleep;
mod suspend;
mod task;
mod websocket;

pub(super) use __delegate_to_client as delegate_to_client;
pub(super) use delivery_queue::DeliveryQueue;
pub(super) use shared::{Job, Machine, MachineState, SharedMachine};
pub(super) use sleep::Sleep;
pub(super) use task::TaskHandle;

type Shared = std::sync::Arc<SharedMachine<super::machine::ManagerMachine>>;
