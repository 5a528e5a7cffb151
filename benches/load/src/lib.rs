//! What the benchmark, its servers and the soak share. Linux only: costs are read from `/proc`.
//!
//! The wire code here is deliberately bare and independent of the crates under test, so that the
//! load costs little more than its system calls and cannot share a fault with the server.

pub mod counters;
pub mod frame;
pub mod http;
pub mod link;
pub mod process;
pub mod script;
pub mod stats;
