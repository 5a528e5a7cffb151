use std::fmt;

use socketio::parser::ArgError;
use socketio::{DisconnectReason, EmitError, IntoArgs};

use super::event::Ack;
use super::reply::BoxError;
use super::socket::Socket;

/// Something that went wrong where no caller could be told: see
/// [`Builder::on_error`](super::Builder::on_error).
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    socket: Option<Socket>,
    event: Option<String>,
    ack: Option<Ack>,
}

/// What went wrong.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument is not of the type that its handler takes.
    #[error(transparent)]
    Args(ArgError),
    /// A handler, or event middleware, returned `Err`.
    #[error(transparent)]
    Handler(BoxError),
    /// Application code panicked, with this message.
    #[error("panicked: {0}")]
    Panic(String),
    /// An event or an ack could not be queued.
    #[error(transparent)]
    Emit(EmitError),
    /// The socket was disconnected for passing a limit or breaking the protocol.
    #[error("disconnected: {0}")]
    Disconnected(DisconnectReason),
    /// A handler was still running long after its socket had left, and was cancelled.
    #[error("a handler outlived its socket and was cancelled, with {dropped} events behind it")]
    #[non_exhaustive]
    Cancelled {
        /// How many events were never handled.
        dropped: usize,
    },
    /// An event from another server was dropped, because too many wait for their handlers.
    #[error("{limit} server-side events are waiting, which is the limit")]
    #[non_exhaustive]
    ServerSideOverflow {
        /// The most that is allowed.
        limit: usize,
    },
}

impl Error {
    pub(super) fn new(kind: ErrorKind) -> Self {
        Self(Box::new(Details {
            kind,
            socket: None,
            event: None,
            ack: None,
        }))
    }

    pub(super) fn of_socket(mut self, socket: &Socket) -> Self {
        self.0.socket = Some(socket.clone());
        self
    }

    pub(super) fn of_event(mut self, name: impl Into<String>) -> Self {
        self.0.event = Some(name.into());
        self
    }

    pub(super) fn with_ack(mut self, ack: Option<Ack>) -> Self {
        self.0.ack = ack;
        self
    }

    /// What went wrong.
    pub fn kind(&self) -> &ErrorKind {
        &self.0.kind
    }

    /// The socket that it happened to.
    pub fn socket(&self) -> Option<&Socket> {
        self.0.socket.as_ref()
    }

    /// The name of the event that was being handled or sent.
    pub fn event(&self) -> Option<&str> {
        self.0.event.as_deref()
    }

    /// Answers the event in its handler's place. Does nothing if the client waits for no ack.
    pub fn ack(&mut self, args: impl IntoArgs) -> Result<(), EmitError> {
        self.0.ack.take().map_or(Ok(()), |ack| ack.send(args))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(socket) = self.socket() {
            write!(
                f,
                "socket {} in {:?}: ",
                socket.id(),
                socket.namespace().name()
            )?;
        }
        if let Some(event) = self.event() {
            // A client chose the name, so it is quoted, and cut short.
            write!(f, "event {:?}: ", &event[..event.floor_char_boundary(200)])?;
        }
        self.kind().fmt(f)
    }
}

impl std::error::Error for Error {}
