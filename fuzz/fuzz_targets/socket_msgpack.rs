//! The libFuzzer entry point of [`fuzz::socket_msgpack`].
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| fuzz::socket_msgpack::run(data));
