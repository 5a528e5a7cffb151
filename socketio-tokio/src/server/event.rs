use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use socketio::parser::{EncodeError, Encoding};
use socketio::server::{AckId, SocketKey};
use socketio::{Args, EmitError, IntoArgs};

use super::connection::LockedConnection;
use crate::named::Named;

/// A whole event from a client, for a handler that forwards it, acks it late, or acks it with
/// several values.
///
/// ```
/// use socketio_tokio::server::{Event, HandlerResult};
/// use socketio_tokio::{Server, Socket};
///
/// async fn divide(_: Socket, mut event: Event) -> HandlerResult {
///     let (a, b): (i64, i64) = event.args().decode()?;
///     Ok(event.ack((a.checked_div(b), a.checked_rem(b)))?)
/// }
///
/// Server::builder().build().namespace("/").on("divide", divide);
/// ```
#[derive(Debug)]
pub struct Event {
    content: Named,
    ack: Option<Ack>,
}

impl Event {
    pub(super) fn new(event: socketio::Event, ack: Option<Ack>) -> Self {
        let content = Named::new(event);
        Self { content, ack }
    }

    pub(super) fn into_parts(self) -> (socketio::Event, Option<AckRequest>) {
        (self.content.event, self.ack.map(|ack| ack.request))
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

    /// Acks it. Does nothing unless [`wants_ack`](Self::wants_ack). An error leaves it unacked.
    pub fn ack(&mut self, args: impl IntoArgs) -> Result<(), EmitError> {
        ack_once(&mut self.ack, args)
    }

    /// Takes its [`Ack`], in order to send that later or from another task.
    pub fn take_ack(&mut self) -> Option<Ack> {
        self.ack.take()
    }

    /// Gives it another name and other arguments, as event middleware may.
    pub fn replace(&mut self, name: &str, args: impl IntoArgs) -> Result<(), EncodeError> {
        self.content = Named::new(socketio::Event::new(name, args)?);
        Ok(())
    }
}

/// Sends the ack of one event, once.
pub struct Ack {
    connection: Arc<LockedConnection>,
    socket: SocketKey,
    request: AckRequest,
    encoding: Encoding,
}

impl Ack {
    pub(super) fn new(
        connection: Arc<LockedConnection>,
        socket: SocketKey,
        request: AckRequest,
        encoding: Encoding,
    ) -> Self {
        Self {
            connection,
            socket,
            request,
            encoding,
        }
    }

    /// Queues the ack. Does nothing if the error hook has acked in a failed handler's place.
    pub fn send(self, args: impl IntoArgs) -> Result<(), EmitError> {
        self.try_send(args)
    }

    fn try_send(&self, args: impl IntoArgs) -> Result<(), EmitError> {
        let args = Args::new_in(args, self.encoding)?;
        self.request.answer(&self.connection, self.socket, args)
    }
}

impl fmt::Debug for Ack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ack").finish_non_exhaustive()
    }
}

/// Sends the ack if there is one. It is cleared only on success, so that a failed one can be
/// retried.
pub(super) fn ack_once(ack: &mut Option<Ack>, args: impl IntoArgs) -> Result<(), EmitError> {
    if let Some(unsent) = ack {
        unsent.try_send(args)?;
        *ack = None;
    }
    Ok(())
}

/// The ack id that came with a client's event.
#[derive(Debug)]
pub(super) struct AckRequest {
    id: AckId,
    /// The flag that all copies share. It is allocated by the first `share`, so a plain handler's
    /// ack needs no allocation.
    is_answered: Option<Arc<AtomicBool>>,
}

impl AckRequest {
    pub(super) fn new(id: AckId) -> Self {
        let is_answered = None;
        Self { id, is_answered }
    }

    /// Makes a copy, as for middleware or the error hook. Only the first copy to be answered sends
    /// an ack; the others do nothing.
    pub(super) fn share(&mut self) -> Self {
        let is_answered = Some(self.is_answered.get_or_insert_default().clone());
        Self {
            id: self.id,
            is_answered,
        }
    }

    #[inline]
    pub(super) fn answer(
        &self,
        connection: &LockedConnection,
        socket: SocketKey,
        args: Args,
    ) -> Result<(), EmitError> {
        // The flag is read and set under the connection's lock, so `Relaxed` is enough.
        connection.with(|state, session| {
            let is_answered = self.is_answered.as_deref();
            if is_answered.is_some_and(|it| it.load(Ordering::Relaxed)) {
                return Ok(());
            }
            state.core.ack(session, socket, self.id, args)?;
            is_answered.inspect(|it| it.store(true, Ordering::Relaxed));
            Ok(())
        })
    }
}
