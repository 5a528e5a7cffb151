//! The libFuzzer entry point of [`fuzz::engine_server`].
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| fuzz::engine_server::run(data));
