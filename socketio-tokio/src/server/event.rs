use socketio::server::AckId;
use socketio::{Args, EmitError, IntoArgs};

use super::socket::Socket;
use crate::named::Named;

/// A whole event from a client, for a handler that forwards it, acks it late, or acks it with
/// several values.
#[derive(Debug)]
pub struct Event {
    pub(super) content: Named,
    pub(super) ack: Option<Ack>,
}

impl Event {
    pub(super) fn new(socket: &Socket, event: socketio::Event, ack: Option<AckId>) -> Self {
        Self {
            content: Named::new(event),
            ack: ack.map(|id| Ack {
                socket: socket.clone(),
                id,
            }),
        }
    }

    /// Its name. A numeric name reads as its digits.
    pub fn name(&self) -> &str {
        self.content.name()
    }

    /// Its arguments, still encoded. They can be emitted as they are.
    pub fn args(&self) -> &Args {
        self.content.event.args()
    }

    /// Whether the client waits for an ack that has not been sent or taken.
    pub fn wants_ack(&self) -> bool {
        self.ack.is_some()
    }

    /// Acks it. Does nothing unless [`wants_ack`](Self::wants_ack).
    pub fn ack(&mut self, args: impl IntoArgs) -> Result<(), EmitError> {
        self.ack.take().map_or(Ok(()), |ack| ack.send(args))
    }

    /// Takes the means to ack it, for later or for another task.
    pub fn take_ack(&mut self) -> Option<Ack> {
        self.ack.take()
    }

    /// Gives it another name and other arguments, as event middleware may.
    pub fn replace(&mut self, name: &str, args: impl IntoArgs) -> Result<(), EmitError> {
        self.content = Named::new(socketio::Event::new(name, args)?);
        Ok(())
    }
}

/// The means to ack one event, once.
#[derive(Debug)]
pub struct Ack {
    pub(super) socket: Socket,
    pub(super) id: AckId,
}

impl Ack {
    /// Sends the ack, unless the socket has disconnected.
    pub fn send(self, args: impl IntoArgs) -> Result<(), EmitError> {
        self.socket.ack(self.id, Args::new(args)?)
    }
}
