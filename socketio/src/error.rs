use std::fmt;

use engineio::SendError;
use serde::Serialize;
use socketio_parser::typed::Failure;
use socketio_parser::{ArgError, EncodeError, Payload};

/// Why an event or an ack was not queued.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EmitError {
    /// The socket is not in its namespace: not yet, or no longer.
    #[error("the socket is not connected")]
    Disconnected,
    /// The name is reserved, or an argument cannot be serialised.
    #[error(transparent)]
    Encode(#[from] EncodeError),
    /// The connection cannot take it.
    #[error(transparent)]
    Send(SendError),
    /// Too many earlier events are waiting for their acks.
    #[error("{limit} acks are pending, which is the limit (`max_pending_acks`)")]
    TooManyAcks {
        /// The most that is allowed.
        limit: usize,
    },
}

impl From<SendError> for EmitError {
    fn from(error: SendError) -> Self {
        match error {
            SendError::Closed => Self::Disconnected,
            error => Self::Send(error),
        }
    }
}

/// Why an emit got no usable ack.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AckError {
    /// The event was never sent.
    #[error(transparent)]
    Emit(#[from] EmitError),
    /// No ack came in time.
    #[error("no ack came in time (`ack_timeout`, or the emit's `timeout`)")]
    Timeout,
    /// The socket disconnected first.
    #[error("the socket disconnected before the ack came")]
    Disconnected,
    /// Other nodes of the cluster could not be asked.
    #[error("the rest of the cluster cannot be reached")]
    Unreachable,
    /// The ack is not of the type that was asked for.
    #[error("the ack has the wrong type: {0}")]
    Args(#[from] ArgError),
    /// The server says that no handler answered the event, and why.
    #[error("the server failed to handle the event: {0}")]
    Failed(Failure),
    /// Another node's answer is larger than the cluster's bus carries.
    #[error("a node's answer has {size} bytes, and the adapter's limit is {limit} (`max_message`)")]
    #[non_exhaustive]
    TooLarge {
        /// The bytes of the answer.
        size: usize,
        /// The most that the bus carries.
        limit: usize,
    },
}

/// Why a server does not let a client into a namespace: what a CONNECT_ERROR packet carries. The
/// client sees all of it.
#[derive(Clone, Debug, Eq, Serialize, thiserror::Error)]
pub struct Refusal {
    pub(crate) message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) data: Option<Payload>,
    /// Advice that our client adds to a refusal that it received. It is displayed, but neither sent
    /// nor compared.
    #[serde(skip)]
    pub(crate) hint: Option<Box<str>>,
}

impl Refusal {
    /// A refusal with this message.
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            data: None,
            hint: None,
        }
    }

    /// A refusal that shows this error's message, for `.map_err(Refusal::from_error)?`.
    pub fn from_error(error: impl std::fmt::Display) -> Self {
        Self::new(error.to_string())
    }

    /// Adds details for the client. A value that cannot be serialised, or that holds binary, is
    /// left out, since a CONNECT_ERROR packet cannot carry it.
    #[must_use]
    pub fn with_data(self, data: &(impl Serialize + ?Sized)) -> Self {
        let data = Payload::new(data)
            .ok()
            .filter(|data| data.attachments().is_empty());
        Self { data, ..self }
    }

    /// The message.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The details, if there are any.
    pub fn data(&self) -> Option<&Payload> {
        self.data.as_ref()
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.hint.iter().try_for_each(|hint| write!(f, ": {hint}"))
    }
}

impl PartialEq for Refusal {
    fn eq(&self, other: &Self) -> bool {
        self.message == other.message && self.data == other.data
    }
}

impl From<&str> for Refusal {
    fn from(message: &str) -> Self {
        Self::new(message)
    }
}

impl From<String> for Refusal {
    fn from(message: String) -> Self {
        Self::new(message)
    }
}

/// Lets middleware use `?` on the auth payload's `decode`. The message describes only what the
/// client itself sent.
impl From<ArgError> for Refusal {
    fn from(error: ArgError) -> Self {
        Self::new(format!("invalid auth: {}", error.cause()))
    }
}
