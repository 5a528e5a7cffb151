//! Clusters and connection state recovery, with real clients on a virtual clock.

mod bus;
mod operations;
mod recovery;
mod shared_log;
