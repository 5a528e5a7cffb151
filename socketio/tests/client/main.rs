//! The client against a scripted server, on a virtual clock.
#![cfg(feature = "client")]

mod emitting;
mod namespaces;
mod reconnection;
mod retries;
mod script;
