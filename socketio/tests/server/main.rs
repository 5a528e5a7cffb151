//! The server's rules, shown with raw packets on a virtual clock.
#![cfg(feature = "server")]

mod access;
mod acks;
mod app;
mod codecs;
mod events;
mod legacy;
mod namespaces;
mod rooms;
