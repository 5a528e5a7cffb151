//! The libFuzzer entry point of [`fuzz::engine_client`].
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| fuzz::engine_client::run(data));
