use std::fmt;

use socketio::AckError;

/// A buffered event that was given up: see [`Builder::on_undelivered`](super::Builder::on_undelivered).
#[derive(Clone, Debug)]
pub struct Undelivered {
    pub(super) name: String,
    pub(super) error: AckError,
}

impl Undelivered {
    /// The event's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Why it was given up.
    pub fn error(&self) -> &AckError {
        &self.error
    }
}

impl fmt::Display for Undelivered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "event {:?} was not delivered: {}", self.name, self.error)
    }
}
