//! How an async function becomes the handler of an event.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use socketio::Args;
use socketio::parser::{ArgError, Encoding};

use super::event::{AckRequest, Event};
use super::metrics::HandlerMetrics;
use super::namespace::Namespace;
use super::reply::{Reply, Running, Wanted, run};
use super::socket::Socket;

/// An async function or closure that handles an event.
///
/// Its first parameter is the [`Socket`]. After that it takes either:
///
/// - up to eight arguments of the event, each of an owned `Deserialize` type. As in JavaScript,
///   extra arguments are ignored and missing ones read as `None`. Its [`Reply`] is the ack.
/// - or the whole [`Event`], which it acks itself. It returns `()`, or a `Result` of it.
///
/// A closure is cloned for each call, so `async move` closures can capture an `Arc`.
///
/// ```
/// use socketio_tokio::server::{Event, HandlerResult};
/// use socketio_tokio::{Server, Socket};
///
/// async fn divide(_: Socket, a: i64, b: Option<i64>) -> HandlerResult<i64> {
///     Ok(a.checked_div(b.unwrap_or(1)).ok_or("cannot divide")?)
/// }
///
/// Server::builder().build().namespace("/")
///     .on("divide", divide)
///     .on("relay", async |socket: Socket, event: Event| socket.broadcast().emit("relay", event.args()));
/// ```
///
/// `Shape` only tells those forms apart, and is inferred. The trait is sealed.
///
/// # What does not compile
///
/// The compiler says which of these it is, unless the handler is wrapped, as in [`concurrent`].
///
/// A closure that is not async:
///
/// ```compile_fail,E0277
/// # use socketio_tokio::{Server, Socket};
/// # let chat = Server::builder().build().namespace("/");
/// chat.on("sum", |_: Socket, a: i64, b: i64| a + b);
/// ```
///
/// No `Socket` first:
///
/// ```compile_fail,E0277
/// # use socketio_tokio::Server;
/// # let chat = Server::builder().build().namespace("/");
/// chat.on("sum", async |a: i64, b: i64| a + b);
/// ```
///
/// A borrowed argument, of which the compiler says that `Deserialize` is "not general enough":
///
/// ```compile_fail
/// # use socketio_tokio::{Server, Socket};
/// # let chat = Server::builder().build().namespace("/");
/// chat.on("length", async |_: Socket, line: &str| line.len());
/// ```
///
/// A value from a handler that takes the whole event, which would not be sent:
///
/// ```compile_fail,E0277
/// # use socketio_tokio::{Server, Socket, server::Event};
/// # let chat = Server::builder().build().namespace("/");
/// chat.on("count", async |_: Socket, event: Event| event.args().len());
/// ```
///
/// A result that is not `Serialize`:
///
/// ```compile_fail,E0277
/// # use socketio_tokio::{Server, Socket};
/// # let chat = Server::builder().build().namespace("/");
/// chat.on("now", async |_: Socket| std::time::Instant::now());
/// ```
///
/// A value that is not `Send`, held across an await:
///
/// ```compile_fail
/// # use socketio_tokio::{Server, Socket};
/// # let chat = Server::builder().build().namespace("/");
/// chat.on("count", async |socket: Socket| {
///     let count = std::rc::Rc::new(1);
///     socket.emit_wait("count", &*count).await
/// });
/// ```
#[diagnostic::on_unimplemented(
    message = "this is not an event handler",
    label = "expected `async |socket: Socket, a: A, b: B| …`",
    note = "a handler is async, takes a `Socket` first, and names its parameters' types",
    note = "its other parameters are owned `Deserialize` types (`String`, not `&str`), or one `Event`",
    note = "it returns `()`, a `Serialize` value, or a `Result` of one; with an `Event`, only `()` or a `Result` of it",
    note = "what it captures is `Clone + Send + Sync`, and what it holds across `.await` is `Send`",
    note = "without `concurrent(..)` or `fallible(..)` around it, the compiler says which of these is wrong"
)]
pub trait Handler<Shape>: Send + Sync + 'static {
    #[doc(hidden)]
    const CONCURRENT: bool = false;
    /// How many of an event's arguments it takes.
    #[doc(hidden)]
    const ARITY: usize = usize::MAX;

    #[doc(hidden)]
    fn call(&self, call: Call<'_>) -> Result<Running, ArgError>;
}

/// One event for a handler. No other crate can name it, which seals [`Handler`].
#[derive(Debug)]
pub struct Call<'a> {
    socket: &'a Socket,
    event: &'a socketio::Event,
    ack: Option<&'a mut AckRequest>,
}

impl Call<'_> {
    #[inline]
    pub(super) fn socket(&self) -> &Socket {
        self.socket
    }

    #[inline]
    pub(super) fn args(&self) -> &Args {
        self.event.args()
    }

    #[inline]
    pub(super) fn wanted_ack(&self) -> Wanted {
        Wanted((self.ack.as_ref()).map(|_| self.socket.shared().options().encoding))
    }

    /// The `Event` for a handler that acks by itself. It gets a shared copy of the ack, so that the
    /// failure of a handler that has not acked can still be answered.
    pub(super) fn whole_event(&mut self) -> Event {
        let ack = self
            .ack
            .as_mut()
            .map(|request| self.socket.ack_for(request.share()));
        Event::new(self.event.clone(), ack)
    }
}

/// A [`Handler`] of any type.
#[derive(Clone)]
pub(super) struct EventHandler {
    call: Arc<ErasedCall>,
    arity: usize,
    is_concurrent: bool,
    is_once: bool,
    metrics: HandlerMetrics,
}

type ErasedCall = dyn Fn(Call<'_>) -> Result<Running, ArgError> + Send + Sync;

impl EventHandler {
    pub(super) fn new<H: Handler<S>, S>(handler: H) -> Self {
        Self {
            call: Arc::new(move |call| handler.call(call)),
            arity: H::ARITY,
            is_concurrent: H::CONCURRENT,
            is_once: false,
            metrics: HandlerMetrics::default(),
        }
    }

    pub(super) fn once(self) -> Self {
        let is_once = true;
        Self { is_once, ..self }
    }

    pub(super) fn metrics(&self) -> &HandlerMetrics {
        &self.metrics
    }

    pub(super) fn is_once(&self) -> bool {
        self.is_once
    }

    pub(super) fn is_concurrent(&self) -> bool {
        self.is_concurrent
    }

    #[inline]
    pub(super) fn start(
        &self,
        socket: &Socket,
        event: &socketio::Event,
        ack: Option<&mut AckRequest>,
    ) -> Result<Running, ArgError> {
        (self.call)(Call { socket, event, ack })
    }

    /// A copy of `event` without the arguments that the handler ignores. What the handler decodes
    /// from that copy cannot keep those, or the transport's read buffer, alive.
    pub(super) fn copy_taken(&self, event: &socketio::Event) -> socketio::Event {
        let has_extra = event.args().len() > self.arity;
        // The list starts with the event's name, hence `..=`.
        let taken = has_extra.then(|| event.clone().into_list().slice(..=self.arity));
        let taken = taken.and_then(|list| list.try_into().ok());
        taken.unwrap_or_else(|| event.clone()).detached()
    }

    /// The bytes of the arguments that the handler takes, and so may hold while it runs.
    pub(super) fn size_taken(&self, args: &Args) -> usize {
        match args.len() <= self.arity {
            true => args.size(),
            false => args.slice(..self.arity).size(),
        }
    }
}

/// An async function or closure that handles an event from another server.
///
/// Its first parameter is the [`Namespace`]. After that it takes the event's arguments, as a
/// [`Handler`] does, or all of them as one [`Args`]. Its [`Reply`] is the ack.
///
/// `Shape` only tells those forms apart, and is inferred. The trait is sealed.
#[diagnostic::on_unimplemented(
    message = "this is not a handler of server-side events",
    label = "expected `async |namespace: Namespace, a: A, b: B| …`",
    note = "a handler is async, takes a `Namespace` first, and names its parameters' types",
    note = "its other parameters are owned `Deserialize` types (`String`, not `&str`), or one `Args`"
)]
pub trait ServerSideHandler<Shape>: Send + Sync + 'static {
    #[doc(hidden)]
    fn call(&self, call: ServerSideCall<'_>) -> Result<Running, ArgError>;
}

/// One event from another server. No other crate can name it, which seals [`ServerSideHandler`].
#[derive(Debug)]
pub struct ServerSideCall<'a> {
    pub(super) namespace: Namespace,
    pub(super) args: &'a Args,
    pub(super) ack: bool,
}

impl ServerSideCall<'_> {
    /// The ack goes to another node and not through the codec, so it is JSON.
    fn wanted_ack(&self) -> Wanted {
        Wanted(self.ack.then(Encoding::default))
    }
}

/// The `Shape` of a server-side handler that takes all the arguments as one `Args`.
#[derive(Debug)]
pub enum Raw {}

#[diagnostic::do_not_recommend]
impl<F, Fut, S> ServerSideHandler<(Raw, S)> for F
where
    F: FnOnce(Namespace, Args) -> Fut + Clone + Send + Sync + 'static,
    Fut: Future<Output: Reply<S>> + Send + 'static,
{
    fn call(&self, call: ServerSideCall<'_>) -> Result<Running, ArgError> {
        let ack = call.wanted_ack();
        Ok(run(self.clone()(call.namespace, call.args.clone()), ack))
    }
}

macro_rules! server_side_handler {
    ($($type:ident $value:ident),*) => {
        #[diagnostic::do_not_recommend]
        impl<F, Fut, S, $($type),*> ServerSideHandler<(($($type,)*), S)> for F
        where
            F: FnOnce(Namespace, $($type),*) -> Fut + Clone + Send + Sync + 'static,
            Fut: Future<Output: Reply<S>> + Send + 'static,
            $($type: DeserializeOwned,)*
        {
            fn call(&self, call: ServerSideCall<'_>) -> Result<Running, ArgError> {
                let ($($value,)*): ($($type,)*) = call.args.decode()?;
                let ack = call.wanted_ack();
                Ok(run(self.clone()(call.namespace, $($value),*), ack))
            }
        }
    };
}

for_each_arity!(server_side_handler);

/// Lets the socket's later events be handled while this handler waits.
///
/// It still starts in its turn, and the socket's disconnect still comes last.
///
/// ```
/// use socketio_tokio::server::concurrent;
/// use socketio_tokio::{Server, Socket};
/// # async fn look_up(_: String) -> u32 { 0 }
///
/// Server::builder().build().namespace("/")
///     .on("search", concurrent(async |_: Socket, query: String| look_up(query).await));
/// ```
pub fn concurrent<H>(handler: H) -> Concurrent<H> {
    Concurrent(handler)
}

/// A handler that [`concurrent`] has wrapped.
#[derive(Clone, Copy, Debug)]
pub struct Concurrent<H>(H);

#[diagnostic::do_not_recommend]
impl<H: Handler<S>, S> Handler<Concurrent<S>> for Concurrent<H> {
    const CONCURRENT: bool = true;
    const ARITY: usize = H::ARITY;

    fn call(&self, call: Call<'_>) -> Result<Running, ArgError> {
        self.0.call(call)
    }
}
