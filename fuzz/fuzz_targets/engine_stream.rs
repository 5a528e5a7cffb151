//! The libFuzzer entry point of [`fuzz::engine_stream`].
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| fuzz::engine_stream::run(data));
