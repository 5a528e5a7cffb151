//! Clusters and connection state recovery, with real clients on a virtual clock.

mod bus;
mod operations;
mod outcomes;
mod recovery;
mod revocations;
mod shared_log;
