//! The libFuzzer entry point of [`fuzz::socket_decode`].
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| fuzz::socket_decode::run(data));
