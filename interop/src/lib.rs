//! The testbed, and tests against other implementations.

/// The README and the pages in `docs/`, whose Rust snippets are compiled and run as doctests.
#[cfg(doctest)]
mod manual {
    include!(concat!(env!("OUT_DIR"), "/manual.rs"));
}
