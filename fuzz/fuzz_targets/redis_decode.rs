//! The libFuzzer entry point of [`fuzz::redis_decode`].
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| fuzz::redis_decode::run(data));
