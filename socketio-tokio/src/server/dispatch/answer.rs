//! The ack of an event whose handler has ended, or never ran, in the server's ack format.

use engineio_tokio::__private::unwind;
use socketio::parser::EncodeError;
use socketio::parser::typed::{Failure, FailureKind, Outcome};
use socketio::{Args, EmitError, Payload, Refusal};

use crate::server::error::Error;
use crate::server::error_kind::ErrorKind;
use crate::server::event::AckRequest;
use crate::server::socket::Socket;

/// Acks a handler's value, which is the one argument of `value`.
#[inline]
pub(super) fn ack_value(
    socket: &Socket,
    request: &AckRequest,
    value: Args,
) -> Result<(), EmitError> {
    match socket.shared().options().ack_format.writer() {
        None => request.answer(socket.locked_connection(), socket.key(), value),
        Some(write) => ack_outcome(socket, request, write, Ok(value)),
    }
}

/// Not inlined, so that it adds nothing to the path of a plain ack.
#[inline(never)]
fn ack_outcome(
    socket: &Socket,
    request: &AckRequest,
    write: fn(Outcome) -> Result<Args, EncodeError>,
    outcome: Result<Args, Payload>,
) -> Result<(), EmitError> {
    let outcome = outcome.map(|value| value.iter().next().unwrap_or_default());
    let panicked = |panic| EncodeError::Custom(format!("the ack format panicked: {panic}").into());
    let args = unwind::catch(|| write(outcome)).map_err(panicked)??;
    request.answer(socket.locked_connection(), socket.key(), args)
}

/// Acks an error, unless the ack format has no way to carry one. Returns `false` only if it tried
/// and failed, as when the error cannot be encoded.
fn ack_error(socket: &Socket, request: &AckRequest, error: Payload) -> bool {
    let write = socket.shared().options().ack_format.writer();
    write.is_none_or(|write| ack_outcome(socket, request, write, Err(error)).is_ok())
}

fn failure(kind: FailureKind, message: impl Into<String>) -> Payload {
    Payload::new(&Failure::new(kind, message)).unwrap_or_default()
}

fn internal_failure() -> Payload {
    failure(FailureKind::Internal, "internal error")
}

pub(super) fn ack_unknown_event(socket: &Socket, request: &AckRequest) {
    ack_error(
        socket,
        request,
        failure(FailureKind::UnknownEvent, "unknown event"),
    );
}

/// Where an event failed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum FailedIn {
    Middleware,
    Handler,
}

/// Reports a failed event to the error hook, and then acks the error in the server's format. If the
/// hook has acked first, with `Error::ack`, this second ack is not sent.
#[cold]
pub(super) fn report(
    socket: &Socket,
    name: &str,
    mut ack: Option<AckRequest>,
    error: Error,
    place: FailedIn,
) {
    let for_hook = ack.as_mut().map(|request| socket.ack_for(request.share()));
    // Before the hook takes `error`.
    let shown = shown_to_client(&error, place);
    socket.report(error.of_event(name).with_ack(for_hook));
    if let Some(request) = ack
        && !ack_error(socket, &request, shown)
    {
        // The application's error could not be sent, and the client still waits for an ack.
        ack_error(socket, &request, internal_failure());
    }
}

/// The error that the client gets. It sees the contents only of an error that is `Serialize`, or of
/// a `Refusal`. Any other may hold internal details, and is replaced by a fixed `Failure`.
fn shown_to_client(error: &Error, place: FailedIn) -> Payload {
    match (error.serialized(), error.kind()) {
        // A client would take `null` for the absence of an error.
        (Some(serialized), _) if !serialized.is_null() => serialized.clone(),
        (_, ErrorKind::Args(error)) => {
            let fault = if error.is_missing() {
                "is missing"
            } else {
                "is invalid"
            };
            failure(
                FailureKind::InvalidArguments,
                format!("argument {} {fault}", error.index()),
            )
        }
        (_, ErrorKind::Handler(_)) => match error.downcast_ref::<Refusal>() {
            Some(refusal) => failure(FailureKind::Refused, refusal.message()),
            None if place == FailedIn::Middleware => failure(FailureKind::Refused, "refused"),
            None => internal_failure(),
        },
        _ => internal_failure(),
    }
}
