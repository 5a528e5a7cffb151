//! The cargo-fuzz target for the shop.
#![no_main]

#[path = "../shop.rs"]
mod shop;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shop::fuzzer().run(bytes));
