//! What makes a function a [`Handler`], as one trait for each requirement, so that the compiler
//! names the one that is not met. No other crate can name these traits.

use futures_util::FutureExt;
use serde::Serialize;
use serde::de::DeserializeOwned;
use socketio::parser::ArgError;

use super::event::Event;
use super::handler::{Call, Handler};
use super::reply::{self, NoReply, Reply, Running, Wanted};
use super::socket::Socket;

impl<F, First, Rest, S> Handler<(Rest, (First, S))> for F
where
    F: Function<First, Rest> + Clone + Send + Sync + 'static,
    F::Output: FirstParameter<First> + Async + Send + 'static,
    Rest: OtherParameters<<F::Output as Async>::Output, S>,
{
    const ARITY: usize = Rest::ARITY;

    fn call(&self, mut call: Call<'_>) -> Result<Running, ArgError> {
        let rest = Rest::take(&mut call)?;
        let handler = self
            .clone()
            .call_with(F::Output::first(call.socket()), rest);
        Ok(Rest::run(handler, call.wanted_ack()))
    }
}

/// A function of one to nine parameters.
pub trait Function<First, Rest> {
    type Output;

    fn call_with(self, first: First, rest: Rest) -> Self::Output;
}

/// Requires the first parameter to be the `Socket`. It is a bound on the function's output, though
/// that has no part in it, so that the compiler checks it only after it has matched `Function`.
#[diagnostic::on_unimplemented(
    message = "a handler's first parameter must be the `Socket`, not `{First}`",
    label = "add `socket: Socket` before the event's arguments"
)]
pub trait FirstParameter<First> {
    fn first(socket: &Socket) -> First;
}

#[diagnostic::do_not_recommend]
impl<Output> FirstParameter<Socket> for Output {
    fn first(socket: &Socket) -> Socket {
        socket.clone()
    }
}

#[diagnostic::on_unimplemented(
    message = "a handler must be async, but this one returns `{Self}` at once",
    label = "write `async` before it"
)]
/// A `Future`, under a name of its own that can carry this message.
pub trait Async {
    type Output;

    fn into_future(self) -> impl Future<Output = Self::Output> + Send + 'static
    where
        Self: Send + 'static;
}

#[diagnostic::do_not_recommend]
impl<Fut: Future> Async for Fut {
    type Output = Fut::Output;

    fn into_future(self) -> impl Future<Output = Fut::Output> + Send + 'static
    where
        Self: Send + 'static,
    {
        self
    }
}

/// The parameters after the socket, of a handler that returns `R`.
#[diagnostic::on_unimplemented(
    message = "a handler that takes an `Event` cannot return `{R}`",
    note = "ack with `event.ack(..)`, and return `()` or a `Result<(), _>`"
)]
pub trait OtherParameters<R, S>: Sized {
    const ARITY: usize;

    fn take(call: &mut Call<'_>) -> Result<Self, ArgError>;
    fn run(handler: impl Async<Output = R> + Send + 'static, ack: Wanted) -> Running;
}

impl<R: NoReply<S>, S> OtherParameters<R, S> for (Event,) {
    const ARITY: usize = usize::MAX;

    fn take(call: &mut Call<'_>) -> Result<Self, ArgError> {
        Ok((call.whole_event(),))
    }

    fn run(handler: impl Async<Output = R> + Send + 'static, _: Wanted) -> Running {
        // The handler acks through its `Event`, so what it returns is never the ack.
        reply::run(handler.into_future(), Wanted::NO_ACK)
    }
}

#[diagnostic::on_unimplemented(
    message = "a handler's argument must implement `Deserialize`, and `{Self}` does not",
    note = "derive `serde::Deserialize` for it; an `Event` must be the only parameter after the socket"
)]
/// `DeserializeOwned`, under a name of its own that can carry this message.
pub trait Argument: DeserializeOwned {}

#[diagnostic::do_not_recommend]
impl<T: DeserializeOwned> Argument for T {}

macro_rules! tuples {
    ($($type:ident $value:ident),*) => {
        #[diagnostic::do_not_recommend]
        impl<F, First, Output, $($type),*> Function<First, ($($type,)*)> for F
        where
            F: FnOnce(First, $($type),*) -> Output,
        {
            type Output = Output;

            fn call_with(self, first: First, ($($value,)*): ($($type,)*)) -> Output {
                self(first, $($value),*)
            }
        }

        impl<R: Reply<S>, S, $($type: Argument),*> OtherParameters<R, S> for ($($type,)*) {
            const ARITY: usize = <[&str]>::len(&[$(stringify!($type)),*]);

            #[inline]
            fn take(call: &mut Call<'_>) -> Result<Self, ArgError> {
                call.args().decode()
            }

            fn run(handler: impl Async<Output = R> + Send + 'static, ack: Wanted) -> Running {
                reply::run(handler.into_future(), ack)
            }
        }
    };
}

for_each_arity!(tuples);

/// For a handler that returns `Result<T, E>`, where `E` is both an `Error` and `Serialize`.
///
/// Such a result fits two forms of [`Reply`], and Rust cannot choose. This says that the error is
/// for the client, which gets it in the server's [ack format](super::Builder::ack_format).
/// [Declared events](crate::typed) need no such wrapper.
///
/// ```
/// use socketio_tokio::{Server, Socket, server::fallible, typed::AckFormat};
///
/// #[derive(Debug, serde::Serialize, thiserror::Error)]
/// #[error("no such user")]
/// struct NotFound { name: String }
///
/// async fn age(_: Socket, name: String) -> Result<u32, NotFound> {
///     Err(NotFound { name })
/// }
///
/// let io = Server::builder().ack_format(AckFormat::DATA_OR_ERROR).build();
/// io.namespace("/").on("age", fallible(age));
/// ```
pub fn fallible<F>(handler: F) -> Fallible<F> {
    Fallible(handler)
}

/// A handler that [`fallible`] has wrapped.
#[derive(Clone, Copy, Debug)]
pub struct Fallible<F>(F);

#[diagnostic::do_not_recommend]
impl<F, Rest, T, E> Handler<Fallible<(Rest, T, E)>> for Fallible<F>
where
    F: Function<Socket, Rest> + Clone + Send + Sync + 'static,
    F::Output: Future<Output = Result<T, E>> + Send + 'static,
    Rest: OtherParameters<reply::Shown<T, E>, reply::Plain>,
    T: Serialize + 'static,
    E: Serialize + std::error::Error + 'static,
{
    const ARITY: usize = Rest::ARITY;

    fn call(&self, mut call: Call<'_>) -> Result<Running, ArgError> {
        let rest = Rest::take(&mut call)?;
        let handler = self.0.clone().call_with(call.socket().clone(), rest);
        Ok(Rest::run(handler.map(reply::Shown), call.wanted_ack()))
    }
}
