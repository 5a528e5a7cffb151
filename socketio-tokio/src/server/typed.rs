//! Handling and sending [declared events](crate::typed).

use std::marker::PhantomData;

use futures_util::FutureExt;
use serde::Serialize;
use serde::de::DeserializeOwned;
use socketio::Args;
use socketio::parser::ArgError;
use socketio::parser::typed::{NoAck, Returns};

use super::handler::{Call, Handler};
use super::reply::{self, BoxError, HandlerResult, Running, Wanted};
use super::socket::Socket;

/// Implemented for an event's declared tuple of arguments, if the handler `F` takes a [`Socket`]
/// and then those arguments.
///
/// The handler is a parameter, and not `Self`, so that the compiler knows the arguments' types
/// before it reads a closure. No other crate can name it.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a list of arguments",
    note = "declare them as a tuple of up to eight: `()`, `(A,)`, `(A, B)`"
)]
pub trait ArgsOfHandler<F, Fut>: 'static {
    const ARITY: usize;

    fn start(handler: &F, socket: &Socket, args: &Args) -> Result<Fut, ArgError>;
}

macro_rules! tuples {
    ($($type:ident $value:ident),*) => {
        impl<F, Fut, $($type),*> ArgsOfHandler<F, Fut> for ($($type,)*)
        where
            F: FnOnce(Socket, $($type),*) -> Fut + Clone,
            $($type: DeserializeOwned + 'static,)*
        {
            const ARITY: usize = <[&str]>::len(&[$(stringify!($type)),*]);

            fn start(handler: &F, socket: &Socket, args: &Args) -> Result<Fut, ArgError> {
                let ($($value,)*): Self = args.decode()?;
                Ok(handler.clone()(socket.clone(), $($value),*))
            }
        }
    };
}

for_each_arity!(tuples);

/// Implemented for an event's declared reply, if the handler's future `Fut` gives that reply. No
/// other crate can name it.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a reply",
    note = "declare a reply as `Returns<T>` or `Result<T, E>`"
)]
pub trait ReplyOfHandler<Fut>: 'static {
    fn run(handler: Fut, ack: Wanted) -> Running;
}

impl<Fut, T> ReplyOfHandler<Fut> for Returns<T>
where
    Fut: Future<Output = T> + Send + 'static,
    T: Serialize + 'static,
{
    fn run(handler: Fut, ack: Wanted) -> Running {
        // `Some` is written as its content. It keeps a `T` that is a `Result` from being taken for
        // the handler's outcome, since the client reads it as data.
        reply::run::<reply::Plain>(handler.map(Some), ack)
    }
}

impl<Fut, T, E> ReplyOfHandler<Fut> for Result<T, E>
where
    Fut: Future<Output = Result<T, E>> + Send + 'static,
    T: Serialize + 'static,
    E: Serialize + Into<BoxError> + 'static,
{
    fn run(handler: Fut, ack: Wanted) -> Running {
        reply::run(handler.map(|result| reply::Shown(result.map(Some))), ack)
    }
}

impl<Fut> ReplyOfHandler<Fut> for NoAck
where
    Fut: Future<Output: NoValue> + Send + 'static,
{
    fn run(handler: Fut, ack: Wanted) -> Running {
        reply::run(handler.map(NoValue::into_result), ack)
    }
}

/// What the handler of an event with no declared reply may return. `HandlerResult` is the only
/// `Result` that implements it, so the compiler infers the error type of a closure that uses `?`.
#[diagnostic::on_unimplemented(
    message = "the event declares no reply, so its handler cannot return `{Self}`",
    note = "return `()`, or `Ok(())` in order to use `?`"
)]
pub trait NoValue {
    fn into_result(self) -> HandlerResult;
}

impl NoValue for () {
    fn into_result(self) -> HandlerResult {
        Ok(())
    }
}

impl NoValue for HandlerResult {
    fn into_result(self) -> HandlerResult {
        self
    }
}

/// A function that has been checked against a declaration.
pub(super) struct DeclaredHandler<A, R, F, Fut>(F, PhantomData<fn(A, R) -> Fut>);

impl<A, R, F, Fut> DeclaredHandler<A, R, F, Fut> {
    pub(super) fn new(handler: F) -> Self {
        Self(handler, PhantomData)
    }
}

#[diagnostic::do_not_recommend]
impl<A, R, F, Fut> Handler<NoAck> for DeclaredHandler<A, R, F, Fut>
where
    A: ArgsOfHandler<F, Fut>,
    R: ReplyOfHandler<Fut>,
    F: Send + Sync + 'static,
    Fut: 'static,
{
    const ARITY: usize = A::ARITY;

    fn call(&self, call: Call<'_>) -> Result<Running, ArgError> {
        let handler = A::start(&self.0, call.socket(), call.args())?;
        Ok(R::run(handler, call.wanted_ack()))
    }
}
