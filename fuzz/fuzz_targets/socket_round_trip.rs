//! The libFuzzer entry point of [`fuzz::socket_round_trip`].
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| fuzz::socket_round_trip::run(data));
