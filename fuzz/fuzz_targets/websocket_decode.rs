//! The libFuzzer entry point of [`fuzz::websocket_decode`].
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| fuzz::websocket_decode::run(data));
