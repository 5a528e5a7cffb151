//! Each target is a module whose `run` takes any bytes, and panics if a promise is broken.
//! libFuzzer calls it through `fuzz_targets/`, and `cargo test` calls it with each file in `seeds/`.

pub mod engine_client;
pub mod engine_decode;
pub mod engine_round_trip;
pub mod engine_server;
pub mod engine_stream;
pub mod redis_decode;
pub mod socket_client;
pub mod socket_decode;
pub mod socket_msgpack;
pub mod socket_round_trip;
pub mod socket_server;
pub mod websocket_decode;

mod arguments;
mod script;

#[cfg(test)]
mod replay;
