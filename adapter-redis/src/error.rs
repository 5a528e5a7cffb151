use redis::{Arg, Cmd, ErrorKind, RedisError, ServerError};
use socketio_tokio::parser::{EncodeError, NamespaceError};

use crate::address::Address;

const PORT_CLOSED: &str = "connection refused";
/// Clients choose the names of rooms, and so of channels.
const MAX_NAME_LEN: usize = 200;

/// Why Redis could not be used. No message holds a password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The URL, a certificate, or the name of a sentinel's primary is not valid.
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
    /// Not a `From`, which would make the `redis` crate part of this one's API.
    pub(crate) fn redis(address: &Address, error: RedisError) -> Self {
        if error.is_connection_refusal() {
            return Self::Connection(format!("{address}: {PORT_CLOSED}"));
        }
        let text = error.to_string();
        let is_auth = ["NOAUTH", "WRONGPASS"]
            .iter()
            .any(|code| text.contains(code));
        match error.kind() {
            _ if is_auth => Self::Auth(text),
            ErrorKind::AuthenticationFailed => Self::Auth(text),
            ErrorKind::InvalidClientConfig => Self::Config(text),
            ErrorKind::Io => Self::Connection(format!("{address}: {text}")),
            _ => Self::Command(text),
        }
    }

    pub(crate) fn config(error: RedisError) -> Self {
        Self::Config(error.to_string())
    }

    pub(crate) fn replica(address: &Address) -> Self {
        Self::Connection(format!("{address} is a replica, and not the primary"))
    }

    pub(crate) fn refused(command: &Cmd, refusal: &ServerError) -> Self {
        let (code, details) = (refusal.code(), refusal.details().unwrap_or_default());
        // Redis repeats the arguments of a command that it does not know.
        let details = details.split(", with args").next().unwrap_or_default();
        Self::of_command(command, &format!("{code} {details}"))
    }

    /// Names the command, and its subcommand, channel or stream. A session's key is a secret.
    pub(crate) fn of_command(command: &Cmd, cause: &str) -> Self {
        let mut words = command.args_iter().map(|word| match word {
            Arg::Simple(bytes) => String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_NAME_LEN)]),
            _ => "".into(),
        });
        let verb = words.next().unwrap_or_default();
        Self::Command(match words.next() {
            Some(name) if !matches!(&*verb, "SET" | "GETDEL" | "XREAD") => {
                format!("{verb} {}: {cause}", name.replace(char::is_control, "?"))
            }
            _ => format!("{verb}: {cause}"),
        })
    }

    /// Whether the server's host has answered that nothing listens there.
    pub(crate) fn is_port_closed(&self) -> bool {
        matches!(self, Self::Connection(text) if text.ends_with(PORT_CLOSED))
    }
}
