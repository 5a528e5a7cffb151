use std::fmt;
use std::sync::Arc;

use serde::Deserialize;
use socketio::client::{AckId, ConnectError, SocketEvent};
use socketio::parser::ArgError;
use socketio::parser::typed::{ArgFor, Returns, ToClient};
use socketio::{Args, DisconnectReason, EmitError, IntoArgs};

use super::machine::ManagerMachine;
use super::runtime::SharedMachine;
use crate::named::Named;

/// An event from the server or, as in JavaScript, a change in the socket's status under one of
/// three names that no server can use: `connect`, `connect_error` and `disconnect`.
///
/// ```no_run
/// # async fn run(socket: socketio_tokio::client::Socket, mut events: socketio_tokio::client::Events)
/// # -> Result<(), Box<dyn std::error::Error>> {
/// while let Some(mut event) = events.next().await {
///     match event.name() {
///         "connect" => socket.emit("join", "lobby")?, // Also after each reconnection.
///         "double" => event.ack(&(2 * event.args().first::<i64>()?))?,
///         _ => println!("{event:?}"),
///     }
/// }
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Event {
    content: EventContent,
    ack: Option<Ack>,
}

#[derive(Debug)]
enum EventContent {
    Emitted(Named),
    Status(Status, Args),
}

/// A change in a socket's status.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// `connect`: the namespace accepted the socket.
    #[non_exhaustive]
    Connected {
        /// The socket's id.
        id: String,
        /// Whether the server kept its rooms and data, and is sending the events that it missed.
        recovered: bool,
    },
    /// `connect_error`: an attempt failed. Of several in a row, only the latest waits to be read.
    #[non_exhaustive]
    ConnectFailed {
        /// Why.
        error: ConnectError,
        /// Whether the client tries again by itself.
        retrying: bool,
    },
    /// `disconnect`: the socket left its namespace.
    #[non_exhaustive]
    Disconnected {
        /// Why.
        reason: DisconnectReason,
        /// Whether the client connects it again by itself.
        retrying: bool,
    },
}

impl Event {
    pub(super) fn new(
        event: SocketEvent,
        shared: &Arc<SharedMachine<ManagerMachine>>,
    ) -> Option<Self> {
        let status = match event {
            SocketEvent::Event { event, ack, .. } => {
                return Some(Self {
                    content: EventContent::Emitted(Named::new(event)),
                    ack: ack.map(|ack| Ack {
                        shared: shared.clone(),
                        ack,
                    }),
                });
            }
            SocketEvent::Connected { id, recovered, .. } => Status::Connected { id, recovered },
            SocketEvent::ConnectFailed {
                error, retrying, ..
            } => Status::ConnectFailed { error, retrying },
            SocketEvent::Disconnected {
                reason, retrying, ..
            } => Status::Disconnected { reason, retrying },
            _ => return None,
        };
        Some(Self {
            content: EventContent::Status(status, Args::default()),
            ack: None,
        })
    }

    /// The name.
    pub fn name(&self) -> &str {
        match &self.content {
            EventContent::Emitted(named) => named.name(),
            EventContent::Status(Status::Connected { .. }, _) => "connect",
            EventContent::Status(Status::ConnectFailed { .. }, _) => "connect_error",
            EventContent::Status(Status::Disconnected { .. }, _) => "disconnect",
        }
    }

    /// The arguments, still encoded. A change of status has none.
    pub fn args(&self) -> &Args {
        match &self.content {
            EventContent::Emitted(named) => named.event.args(),
            EventContent::Status(_, none) => none,
        }
    }

    /// The arguments, if this is that [declared event](crate::typed).
    pub fn args_of<'a, A: Deserialize<'a>, R>(
        &'a self,
        event: ToClient<A, R>,
    ) -> Result<Option<A>, ArgError> {
        (self.name() == event.name())
            .then(|| self.args().decode())
            .transpose()
    }

    /// Acks it with the declared reply, if this is that event. Returns whether it is.
    pub fn ack_of<A, T>(
        &mut self,
        event: ToClient<A, Returns<T>>,
        value: impl ArgFor<T>,
    ) -> Result<bool, EmitError> {
        match self.name() == event.name() {
            true => self.ack((value,)).map(|()| true),
            false => Ok(false),
        }
    }

    /// The change of status, if that is what this is.
    pub fn status(&self) -> Option<&Status> {
        match &self.content {
            EventContent::Emitted(..) => None,
            EventContent::Status(status, _) => Some(status),
        }
    }

    /// Whether the server is waiting for an ack that this event can still give.
    pub fn wants_ack(&self) -> bool {
        self.ack.is_some()
    }

    /// Acks the event. It does nothing if the server asked for no ack, or has had one.
    pub fn ack(&mut self, args: impl IntoArgs) -> Result<(), EmitError> {
        if let Some(ack) = &self.ack {
            ack.try_send(args)?;
            self.ack = None;
        }
        Ok(())
    }

    /// The means to ack later, or from another task.
    pub fn take_ack(&mut self) -> Option<Ack> {
        self.ack.take()
    }
}

/// The means to ack one event of the server's. It is void once the socket has disconnected.
pub struct Ack {
    shared: Arc<SharedMachine<ManagerMachine>>,
    ack: AckId,
}

impl Ack {
    /// Queues the ack.
    pub fn send(self, args: impl IntoArgs) -> Result<(), EmitError> {
        self.try_send(args)
    }

    fn try_send(&self, args: impl IntoArgs) -> Result<(), EmitError> {
        let args = args.into_args()?;
        self.shared
            .update(|this, now| this.client.ack(now, self.ack, args))
    }
}

impl fmt::Debug for Ack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ack").finish_non_exhaustive()
    }
}
