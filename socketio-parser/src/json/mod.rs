//! JSON's syntax: checking it, moving through it, and its strings and numbers.
//!
//! serde_json does not do this work, for these reasons:
//!
//! - It has no binary. It writes bytes as a list of numbers, and would read an attachment's
//!   placeholder as a map, so either direction needs a wrapper around every serde method.
//! - It cannot read as a string what JavaScript sends after cutting an emoji in half, a lone
//!   surrogate. It does not take `1.0` for an integer, and by default rounds long floats wrongly.
//! - It would check the syntax again on each read. socketioxide wraps it in this way, and
//!   takes about twice as long for a usual event: see `decode-64b` and `decode-records` in
//!   `benches/parsers`.

pub(crate) mod number;
pub(crate) mod placeholder;
pub(crate) mod string;
pub(crate) mod validate;
pub(crate) mod walk;
pub(crate) mod whole;
