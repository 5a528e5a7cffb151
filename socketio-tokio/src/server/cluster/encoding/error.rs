use std::fmt;

/// A cause can quote the message, which may be megabytes long.
const MAX_CAUSE_LEN: usize = 200;

/// Why bytes are not a cluster message.
#[derive(Debug, thiserror::Error)]
#[error("not a cluster message: {0}")]
pub struct DecodeError(pub(super) Undecodable);

/// The cause of a [`DecodeError`]. It is no `Error` itself, so that `?` can make one of any error.
#[derive(Debug)]
pub struct Undecodable(pub(super) String);

impl Undecodable {
    /// The message lacks a field that its type needs.
    pub fn missing(field: &str) -> Self {
        Self(format!("it has no `{field}`"))
    }

    /// For a value that is left out of a message whose other values are kept.
    pub(super) fn log_value(&self) {
        tracing::warn!(cause = %self, "left a value out of a cluster message");
    }
}

impl fmt::Display for Undecodable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0[..self.0.floor_char_boundary(MAX_CAUSE_LEN)])
    }
}

impl<E: std::error::Error> From<E> for Undecodable {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}
