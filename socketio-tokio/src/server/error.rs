use std::any::TypeId;
use std::error::Error as StdError;
use std::ops::Deref;
use std::{fmt, iter};

use socketio::{EmitError, IntoArgs, Payload};

use super::error_kind::ErrorKind;
use super::event::{self, Ack};
use super::reply::BoxError;
use super::socket::Socket;

/// An error that had no caller to be returned to, such as a handler's. It goes to the [error
/// hook](super::Builder::on_error).
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    socket: Option<Socket>,
    event: Option<String>,
    ack: Option<Ack>,
    /// The handler's error, if it is one that the client may see.
    serialized: Option<Payload>,
}

impl Error {
    pub(super) fn new(kind: ErrorKind) -> Self {
        Self(Box::new(Details {
            kind,
            socket: None,
            event: None,
            ack: None,
            serialized: None,
        }))
    }

    pub(super) fn of_handler(error: impl Into<BoxError>) -> Self {
        Self::new(ErrorKind::Handler(error.into()))
    }

    pub(super) fn serialized_as(mut self, serialized: Option<Payload>) -> Self {
        self.0.serialized = serialized;
        self
    }

    pub(super) fn serialized(&self) -> Option<&Payload> {
        self.0.serialized.as_ref()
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

    /// The error of this type: the one that the handler returned, or the first among its sources.
    ///
    /// It looks inside an `anyhow::Error` that the handler returned. But if `?` has converted that
    /// to a `Box<dyn Error>`, anyhow hides the outermost error's type, and only its sources are
    /// found.
    pub fn downcast_ref<E: StdError + 'static>(&self) -> Option<&E> {
        iter::successors(self.source(), |&error| error.source())
            .find_map(|error| error.downcast_ref())
    }

    /// The socket that it happened to.
    pub fn socket(&self) -> Option<&Socket> {
        self.0.socket.as_ref()
    }

    /// The name of the event that was being handled or sent.
    pub fn event(&self) -> Option<&str> {
        self.0.event.as_deref()
    }

    /// Answers the event in its handler's place. Does nothing if the client waits for no ack, or
    /// has had one.
    pub fn ack(&mut self, args: impl IntoArgs) -> Result<(), EmitError> {
        event::ack_once(&mut self.0.ack, args)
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
            write!(f, "event {:?}: ", shortened(event))?;
        }
        self.kind().fmt(f)
    }
}

/// Its source is the handler's own error, the `ArgError` or the `EmitError`.
impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        match self.kind() {
            ErrorKind::Args(error) => Some(error),
            ErrorKind::Emit(error) => Some(error),
            ErrorKind::Handler(error) => match error.downcast_ref() {
                Some(Dereferenced(holder)) => Some(&***holder),
                None => Some(&**error),
            },
            _ => None,
        }
    }
}

/// A client chooses an event's name, so a log gets only its start.
pub(super) fn shortened(name: &str) -> &str {
    &name[..name.floor_char_boundary(200)]
}

/// Wraps an error that dereferences to `dyn Error`, such as `anyhow::Error`. anyhow's own
/// conversion to a box would hide the type of the error inside from `Error::downcast_ref`.
pub(super) struct Dereferenced(Box<dyn Deref<Target = dyn StdError + Send + Sync> + Send + Sync>);

impl Dereferenced {
    /// A plain box needs no wrapper, and `ErrorKind::Handler` shows it as it is.
    pub(super) fn boxed<E>(error: E) -> BoxError
    where
        E: Deref<Target = dyn StdError + Send + Sync> + Into<BoxError> + Send + Sync + 'static,
    {
        match TypeId::of::<E>() == TypeId::of::<BoxError>() {
            true => error.into(),
            false => Box::new(Self(Box::new(error))),
        }
    }
}

impl fmt::Display for Dereferenced {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&**self.0, f)
    }
}

impl fmt::Debug for Dereferenced {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&**self.0, f)
    }
}

impl StdError for Dereferenced {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.0.source()
    }
}
