//! What a handler may return.

use std::ops::Deref;
use std::pin::Pin;

use futures_util::FutureExt;
use serde::Serialize;
use socketio::parser::Encoding;
use socketio::{Args, Payload};

use super::error::{Dereferenced, Error};
use super::serde_result::{self, Variant};

pub(super) type BoxError = Box<dyn std::error::Error + Send + Sync>;
pub(super) type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;
/// A running handler. It ends with the ack to send, if there is one.
pub(super) type Running = BoxFuture<Result<Option<Args>, Error>>;

/// A handler's result when it can fail in several ways, for use with `?`.
pub type HandlerResult<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// What a handler may return: any `Serialize` value, or a `Result` of one.
///
/// The value is acked in the server's [ack format](super::Builder::ack_format): by default it is the
/// ack's one argument, and `()` is `null`. An `Err` goes to the
/// [error hook](super::Builder::on_error). It may be a `std::error::Error`, a box of one (or
/// `anyhow::Error`), or a `Serialize` value such as a `String`. Only the last kind is shown to the
/// client, and only if the ack format has room for errors. An error that is both `Error` and
/// `Serialize` fits twice, so wrap its handler in [`fallible`](super::fallible). A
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
    fn into_ack(self, wanted: Wanted) -> Result<Option<Args>, Error>;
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

#[diagnostic::do_not_recommend]
impl<E> NoReply<Plain> for Shown<(), E> where Self: Reply<Plain> {}

/// Boxes a handler's future, and turns what it returns into the ack.
pub(super) fn run<S>(
    handler: impl Future<Output: Reply<S>> + Send + 'static,
    ack: Wanted,
) -> Running {
    Box::pin(handler.map(move |reply| reply.into_ack(ack)))
}

/// The encoding of the ack that the peer waits for, if it waits for one. No other crate can name it,
/// which seals [`Reply`].
#[derive(Clone, Copy, Debug)]
pub struct Wanted(pub(super) Option<Encoding>);

impl Wanted {
    pub(super) const NO_ACK: Self = Self(None);
}

/// The `Shape` of any `Serialize` value. The shapes keep the impls of `Reply` from overlapping.
#[derive(Debug)]
pub enum Plain {}
/// The `Shape` of a `Result` whose error implements `Error`.
#[derive(Debug)]
pub enum StdError {}
/// The `Shape` of a `Result` whose error is a `Box<dyn Error>` or an `anyhow::Error`.
#[derive(Debug)]
pub enum BoxedError {}

impl<T: Serialize> Reply<Plain> for T {
    fn into_ack(self, wanted: Wanted) -> Result<Option<Args>, Error> {
        let args = match serde_result::split(&self, wanted.0.unwrap_or_default()) {
            Some(Variant::Ok(value)) => value.map(|value| wanted.0.and(Some(value))),
            Some(Variant::Err(Ok(error))) => {
                // The error hook gets a string as it is, and any other value as its JSON.
                let message: String = error.decode().unwrap_or_else(|_| error.json().to_owned());
                return Err(Error::of_handler(message).serialized_as(Some(error)));
            }
            Some(Variant::Err(Err(error))) => Err(error),
            None => wanted.0.map(|it| Args::new_in(&self, it)).transpose(),
        };
        args.map_err(Error::of_handler)
    }
}

/// A result whose error is serialised for the client, and also keeps its type for the error hook.
/// `fallible` and declared events wrap their handlers' results in it.
#[derive(Debug)]
pub struct Shown<T, E>(pub(super) Result<T, E>);

#[diagnostic::do_not_recommend]
impl<T: Serialize, E: Serialize + Into<BoxError>> Reply<Plain> for Shown<T, E> {
    fn into_ack(self, wanted: Wanted) -> Result<Option<Args>, Error> {
        let value = self.0.map_err(|error| {
            let serialized = Payload::new(&error).ok();
            Error::of_handler(error).serialized_as(serialized)
        });
        Reply::<Plain>::into_ack(value?, wanted)
    }
}

impl<T: Serialize, E: std::error::Error + Send + Sync + 'static> Reply<StdError> for Result<T, E> {
    fn into_ack(self, wanted: Wanted) -> Result<Option<Args>, Error> {
        Reply::<Plain>::into_ack(self.map_err(Error::of_handler)?, wanted)
    }
}

impl<T: Serialize, E> Reply<BoxedError> for Result<T, E>
where
    E: Deref<Target = dyn std::error::Error + Send + Sync> + Into<BoxError> + Send + Sync + 'static,
{
    fn into_ack(self, wanted: Wanted) -> Result<Option<Args>, Error> {
        let value = self.map_err(|error| Error::of_handler(Dereferenced::boxed(error)));
        Reply::<Plain>::into_ack(value?, wanted)
    }
}
