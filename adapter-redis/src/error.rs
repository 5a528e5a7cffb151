use redis::{ErrorKind, RedisError};
use socketio_tokio::parser::{EncodeError, NamespaceError};

/// Why Redis could not be used. No message holds a password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The URL, or a certificate, is not valid.
    #[error("invalid Redis URL or certificate: {0}")]
    Config(String),
    /// Redis wants another user name or password.
    #[error("Redis refused the credentials: {0}")]
    Auth(String),
    /// The connection could not be made, broke, or timed out.
    #[error("cannot reach Redis: {0}")]
    Connection(String),
    /// Redis refused a command, or answered in a way that makes no sense.
    #[error("Redis failed a command: {0}")]
    Command(String),
    /// An event's name is reserved, or an argument cannot be serialised.
    #[error(transparent)]
    Encode(#[from] EncodeError),
    /// No namespace can have this name.
    #[error(transparent)]
    Namespace(#[from] NamespaceError),
    /// A message is larger than Redis would pass on to subscribers.
    #[error("the message has {size} bytes, and the limit is {limit}")]
    #[non_exhaustive]
    TooLarge {
        /// Its size in bytes.
        size: usize,
        /// The most that is allowed.
        limit: usize,
    },
}

impl Error {
    /// Not a `From`, which would make the `redis` crate part of this one's API.
    pub(crate) fn redis(error: RedisError) -> Self {
        let text = error.to_string();
        let is_auth = ["NOAUTH", "WRONGPASS"]
            .iter()
            .any(|code| text.contains(code));
        match error.kind() {
            _ if is_auth => Self::Auth(text),
            ErrorKind::AuthenticationFailed => Self::Auth(text),
            ErrorKind::InvalidClientConfig => Self::Config(text),
            ErrorKind::Io => Self::Connection(text),
            _ => Self::Command(text),
        }
    }
}
