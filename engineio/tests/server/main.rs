//! The server's rules, shown with raw requests and frames on a virtual clock.
#![cfg(feature = "server")]

mod admission;
mod closing;
mod closing_ping;
#[cfg(feature = "compression")]
mod compression;
mod handshake;
mod headers;
mod heartbeat;
mod legacy;
mod limits;
mod polling;
mod upgrade;
mod world;
