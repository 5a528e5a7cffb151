//! The error that a server acks when the application has given it none to show.

use alloc::{collections::BTreeMap, string::String};

use serde::{Serialize, Serializer};

use crate::payload::Payload;

/// Why an event got no answer from its handler. On the wire it is
/// `{"failure":"unknown_event","message":"…"}`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    kind: FailureKind,
    message: String,
}

/// What kind of [`Failure`] it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FailureKind {
    /// An argument is missing, or not of the type that the handler takes.
    InvalidArguments,
    /// The event has no handler.
    UnknownEvent,
    /// Event middleware stopped it.
    Refused,
    /// The handler panicked, or failed with an error that is not for clients. A kind that this
    /// release does not know reads as this one too.
    Internal,
}

impl FailureKind {
    pub(super) const ALL: [Self; 4] = [
        Self::InvalidArguments,
        Self::UnknownEvent,
        Self::Refused,
        Self::Internal,
    ];

    /// Its name on the wire.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::InvalidArguments => "invalid_arguments",
            Self::UnknownEvent => "unknown_event",
            Self::Refused => "refused",
            Self::Internal => "internal",
        }
    }
}

impl Failure {
    /// A failure with a message that the client may see.
    pub fn new(kind: FailureKind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { kind, message }
    }

    /// Its kind.
    pub fn kind(&self) -> FailureKind {
        self.kind
    }

    /// Its message.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Reads an ack's error as a `Failure`. `None` unless it has exactly the fields `failure` and
    /// `message`: any other error is the application's own.
    pub(super) fn from_payload(error: &Payload) -> Option<Self> {
        let mut fields: BTreeMap<&str, String> = error.decode().ok()?;
        let (name, message) = (fields.remove("failure")?, fields.remove("message")?);
        let kind = FailureKind::ALL
            .into_iter()
            .find(|kind| kind.as_str() == name);
        (fields.is_empty()).then(|| Self::new(kind.unwrap_or(FailureKind::Internal), message))
    }
}

impl Serialize for Failure {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map([("failure", self.kind.as_str()), ("message", &self.message)])
    }
}
