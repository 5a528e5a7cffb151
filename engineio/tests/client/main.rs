//! The client against a scripted server, on a virtual clock.
#![cfg(feature = "client")]

mod closing;
mod cookies;
mod diagnosis;
mod heartbeat;
mod requests;
mod script;
mod sending;
mod upgrade;
