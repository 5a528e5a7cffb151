//! The crate's tests.

mod index;
