//! What a handler may return.

use std::error::Error;
use std::ops::Deref;
use std::pin::Pin;

use futures_util::FutureExt;
use serde::Serialize;
use socketio::Args;

use super::serde_result::{self, Variant};

pub(super) type BoxError = Box<dyn Error + Send + Sync>;
pub(super) type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;
/// A handler at work. It ends with the ack to send, if there is one.
pub(super) type Running = BoxFuture<Result<Option<Args>, BoxError>>;

/// A handler's result when it can fail in several ways, for use with `?`.
pub type HandlerResult<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;

/// What a handler may return: any `Serialize` value, or a `Result` of one.
///
/// The value is the ack's one argument, and `()` is `null`. A returned `Err` is never sent: it goes
/// to the [error hook](super::Builder::on_error), which can ack in its own way. The error may be a
/// `std::error::Error`, a box of one (or `anyhow::Error`), or a plain value such as a `String`.
/// One that is both `Error` and `Serialize` fits twice, so return it as a [`HandlerResult`]. A
/// `Result` inside another value, such as an `Option`, is data, and is sent as serde writes it.
///
/// `Shape` only tells those forms apart, and is inferred. The trait is sealed.
#[diagnostic::on_unimplemented(
    message = "a handler cannot return `{Self}`",
    note = "return `()`, a value that implements `Serialize`, or a `Result` of one"
)]
pub trait Reply<Shape>: Sized {
    /// The ack's arguments, or nothing if they are not `wanted`.
    #[doc(hidden)]
    fn into_ack(self, wanted: Wanted) -> Result<Option<Args>, BoxError>;
}

/// What a handler that takes the whole [`Event`](super::Event) may return: `()`, or a `Result` of
/// it. The handler acks through the event, so any other value would be lost.
#[diagnostic::on_unimplemented(
    message = "a handler that takes an `Event` cannot return `{Self}`",
    note = "ack with `event.ack(..)`, and return `()` or a `Result<(), _>`"
)]
pub trait NoReply<Shape>: Reply<Shape> {}

impl NoReply<Plain> for () {}

impl<E, S> NoReply<S> for Result<(), E> where Self: Reply<S> {}

pub(super) fn run<S>(
    handler: impl Future<Output: Reply<S>> + Send + 'static,
    ack: bool,
) -> Running {
    Box::pin(handler.map(move |reply| reply.into_ack(Wanted(ack))))
}

/// Whether the client waits for an ack. No other crate can name it, which seals [`Reply`].
#[derive(Clone, Copy, Debug)]
pub struct Wanted(bool);

#[derive(Debug)]
pub enum Plain {}
#[derive(Debug)]
pub enum StdError {}
#[derive(Debug)]
pub enum BoxedError {}

impl<T: Serialize> Reply<Plain> for T {
    fn into_ack(self, wanted: Wanted) -> Result<Option<Args>, BoxError> {
        match serde_result::split(&self) {
            Some(Variant::Ok(value)) => Ok(Some(value?).filter(|_| wanted.0)),
            Some(Variant::Err(message)) => Err(message.into()),
            None => Ok(wanted.0.then(|| Args::new(&self)).transpose()?),
        }
    }
}

impl<T: Serialize, E: Error + Send + Sync + 'static> Reply<StdError> for Result<T, E> {
    fn into_ack(self, wanted: Wanted) -> Result<Option<Args>, BoxError> {
        Reply::<Plain>::into_ack(self?, wanted)
    }
}

impl<T: Serialize, E> Reply<BoxedError> for Result<T, E>
where
    E: Deref<Target = dyn Error + Send + Sync> + Into<BoxError>,
{
    fn into_ack(self, wanted: Wanted) -> Result<Option<Args>, BoxError> {
        Reply::<Plain>::into_ack(self.map_err(Into::into)?, wanted)
    }
}
