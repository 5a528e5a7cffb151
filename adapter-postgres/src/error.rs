use std::error::Error as _;

use socketio_tokio::parser::{EncodeError, NamespaceError};
use tokio_postgres::error::{Severity, SqlState};

/// Why PostgreSQL could not be used. No message holds a password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The URL, a certificate, the prefix or the table's name is not valid.
    #[error("invalid PostgreSQL URL or option: {0}")]
    Config(String),
    /// PostgreSQL wants another user name or password.
    #[error("PostgreSQL refused the credentials: {0}")]
    Auth(String),
    /// The connection could not be made, broke, or timed out.
    #[error("cannot reach PostgreSQL: {0}")]
    Connection(String),
    /// PostgreSQL refused a statement.
    #[error("PostgreSQL failed a statement: {0}")]
    Command(String),
    /// The table is missing and cannot be created, or the user may not use it.
    #[error("the adapter's table cannot be used ({cause}); have its owner run: {statement}")]
    #[non_exhaustive]
    Table {
        /// What PostgreSQL said.
        cause: String,
        /// The SQL that creates the table if need be, and grants the user what it needs.
        statement: String,
    },
    /// A notification that the adapter sent to itself did not arrive.
    #[error(
        "LISTEN does not work on this connection, as behind a pooler in transaction mode: connect to PostgreSQL directly, or through a pooler in session mode"
    )]
    Listen,
    /// An event's name is reserved, or an argument cannot be serialised.
    #[error(transparent)]
    Encode(#[from] EncodeError),
    /// No namespace can have this name.
    #[error(transparent)]
    Namespace(#[from] NamespaceError),
    /// A message is larger than [`Builder::max_message`](crate::Builder::max_message).
    #[error("the message has {size} bytes, and the limit is {limit} (`max_message`)")]
    #[non_exhaustive]
    TooLarge {
        /// Its size in bytes.
        size: usize,
        /// The most that is allowed.
        limit: usize,
    },
}

impl Error {
    /// Not a `From`, which would make `tokio-postgres` part of this crate's API.
    pub(crate) fn postgres(error: &tokio_postgres::Error) -> Self {
        let Some(refusal) = error.as_db_error() else {
            return match describe(error) {
                text if text.ends_with("password missing") => Self::Auth(text),
                text => Self::Connection(text),
            };
        };
        // The detail is left out, since it can quote a row.
        let text = refusal.message().to_owned();
        let ends_session = refusal.parsed_severity() != Some(Severity::Error);
        match *refusal.code() {
            SqlState::INVALID_PASSWORD | SqlState::INVALID_AUTHORIZATION_SPECIFICATION => {
                Self::Auth(text)
            }
            // The server takes no more writes, and a new connection may find the one that does.
            SqlState::READ_ONLY_SQL_TRANSACTION => Self::Connection(text),
            _ if ends_session => Self::Connection(text),
            _ => Self::Command(text),
        }
    }
}

/// `tokio-postgres` displays only an error's kind, and keeps the cause in its source.
pub(crate) fn describe(error: &tokio_postgres::Error) -> String {
    match error.source() {
        Some(source) => format!("{error}: {source}"),
        None => error.to_string(),
    }
}
