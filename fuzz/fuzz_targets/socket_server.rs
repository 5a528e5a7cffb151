//! The libFuzzer entry point of [`fuzz::socket_server`].
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| fuzz::socket_server::run(data));
