//! The crate's tests.

mod index;
mod journal;
