//! The scenarios that `interop/web/*.test.js` run in Chromium. For any other target it is empty.

// The Tokio client's scenarios are compiled unchanged, so these two stand in for its crates.
#[cfg(target_arch = "wasm32")]
extern crate self as tokio;
#[cfg(target_arch = "wasm32")]
extern crate socketio_web as socketio_tokio;

#[cfg(target_arch = "wasm32")]
mod browser;
#[cfg(target_arch = "wasm32")]
#[path = "../../../../src/bin/client-check/scenarios.rs"]
mod scenarios;
#[cfg(target_arch = "wasm32")]
mod time;

#[cfg(target_arch = "wasm32")]
type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

fn main() {}
