//! The libFuzzer entry point of [`fuzz::socket_client`].
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| fuzz::socket_client::run(data));
