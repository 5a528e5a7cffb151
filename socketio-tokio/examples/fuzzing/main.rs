//! Finds the bug that is planted in `shop.rs`, and prints the packets that trigger it.
//!
//! With proptest: `cargo run --example fuzzing --features fuzzing`.
//! With cargo-fuzz, from the repository's top folder:
//! `cargo fuzz run --fuzz-dir socketio-tokio/examples/fuzzing/fuzz --sanitizer none shop`.

mod shop;

use proptest::prelude::any;
use proptest::test_runner::{TestError, TestRunner};

fn find_bug() -> Option<String> {
    let fuzzer = shop::fuzzer();
    let outcome = TestRunner::deterministic().run(&any::<Vec<u8>>(), |bytes| {
        fuzzer.run(&bytes);
        Ok(())
    });
    match outcome {
        Err(TestError::Fail(report, _)) => Some(report.to_string()),
        _ => None,
    }
}

fn main() {
    // proptest repeats the panic many times while it shortens the input.
    std::panic::set_hook(Box::new(|_| {}));
    println!("{}", find_bug().unwrap_or("no bug was found".into()));
}

#[test]
fn proptest_finds_the_planted_bug() {
    let report = find_bug().unwrap();
    assert!(report.contains("divide by zero"), "{report}");
    assert!(
        report.contains(r#""count":0}]"#) && report.ends_with(r#"["average-price"]"#),
        "{report}"
    );
}
