//! Declared events, error acks and the hook around handlers, through the test client.
#![cfg(all(feature = "server", feature = "client"))]

mod around;
mod declared;
mod error_acks;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod support;
mod test_client;
#[cfg(feature = "typescript")]
mod typescript;
