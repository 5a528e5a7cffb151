//! The libFuzzer entry point of [`fuzz::engine_decode`].
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| fuzz::engine_decode::run(data));
