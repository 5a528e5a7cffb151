use std::any::TypeId;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use engineio_tokio::__private::server::intercept;
use engineio_tokio::os_random;
use engineio_tokio::server::{self as engine, Accept, Refusal, RequestInfo};
use socketio::parser::typed::AckFormat;
use socketio::parser::{Codec, Limits};
use socketio::server::{Config, Hub, Recovery};

use super::around::{self, HandlerCall, HandlerOutcome};
use super::bundle::ClientBundle;
use super::cluster::{Adapter, ClusterEvent, Link, server_side};
use super::connection::Locking;
use super::dispatch;
use super::error::Error;
use super::handle::Server;
use super::options::HandlerOptions;
use super::reply::HandlerResult;
use super::shared::Shared;

/// Sets a [`Server`] up. The defaults are those of Socket.IO for Node.js, where it has the option.
///
/// ```
/// use socketio_tokio::server::{Cors, Server};
/// use std::time::Duration;
///
/// let io = Server::builder()
///     .engine(|engine| engine.cors(Cors::any()).max_payload(5_000_000))
///     .ack_timeout(Duration::from_secs(10))
///     .on_error(|error| eprintln!("{error}"))
///     .build();
/// ```
#[derive(Default)]
#[must_use]
pub struct Builder {
    config: Config,
    engine: engine::Builder,
    options: HandlerOptions,
    adapter: Option<StartAdapter>,
    /// Its default depends on `max_payload`, which may be set after it.
    max_event_queue: Option<usize>,
    trace_handlers: bool,
}

type StartAdapter = Box<dyn FnOnce(&Arc<Shared>) + Send>;

impl Server {
    /// Starts with the default options.
    pub fn builder() -> Builder {
        Builder::default()
    }
}

macro_rules! protocol_options {
    ($($(#[$doc:meta])* $name:ident($value:ident: $type:ty);)*) => {$(
        $(#[$doc])*
        pub fn $name(self, $value: $type) -> Self {
            Self { config: self.config.$name($value), ..self }
        }
    )*};
}

impl Builder {
    /// Changes the options of Engine.IO: the path, CORS, the heartbeat, sizes and transports.
    pub fn engine(self, change: impl FnOnce(engine::Config) -> engine::Config) -> Self {
        Self {
            config: self.config.engine(change),
            ..self
        }
    }

    protocol_options! {
        /// The wire format, which clients must use too. Default: JSON.
        codec(codec: impl Codec);
        /// The bounds on an incoming packet's attachments and nesting.
        packet_limits(limits: Limits);
        /// How long a new connection may take to be accepted by some namespace, and middleware to
        /// decide on a socket. Default: 45 s.
        connect_timeout(timeout: Duration);
        /// How long an emit waits for acks, unless it has its own timeout. Default: 60 s.
        ack_timeout(timeout: Duration);
        /// How long a packet's attachments may take to follow it. Default: 2 min.
        attachment_timeout(timeout: Duration);
        /// The most acks that may be awaited from one connection. Default: 65,536.
        max_pending_acks(count: usize);
        /// The most namespaces that one connection may be in or be joining. Default: 1,024.
        max_namespaces_per_connection(count: usize);
        /// The most dynamic namespaces that may exist at once. Default: 100,000.
        max_dynamic_namespaces(count: usize);
        /// The most rooms that one socket may be in, beside its own. One more disconnects it.
        /// Default: 250,000.
        max_rooms_per_socket(count: usize);
        /// How long the other nodes of a cluster get to answer, unless a request has its own
        /// timeout. Default: 5 s.
        cluster_timeout(timeout: Duration);
        /// How many bytes may wait to be published to a cluster. Further messages are dropped, and
        /// reported. Default: 64 MiB, or 16 times `max_payload` if that is more.
        max_publish_queue(bytes: usize);
        /// Turns connection state recovery on. Default: off.
        recovery(recovery: Recovery);
    }

    /// How many bytes of one connection's events may wait for their handlers before the server
    /// stops reading from that connection. Below the limit, the client's acks are still read and
    /// are not held up by those events.
    ///
    /// The arguments of running handlers count too, except while an ack is awaited from the client,
    /// since a handler may be waiting for it. Default: 4 MiB, or 4 times `max_payload` if that is
    /// more.
    pub fn max_event_queue(mut self, bytes: usize) -> Self {
        self.max_event_queue = Some(bytes);
        self
    }

    /// The most [`concurrent`](super::concurrent) handlers that run for one socket. Further
    /// events wait. Default: 1,024.
    pub fn max_concurrent_handlers(mut self, count: usize) -> Self {
        self.options.max_concurrent_handlers = count.max(1);
        self
    }

    /// How long each handler may go on once its socket has disconnected, before it is cancelled so
    /// that the disconnect handlers can run. Default: 60 s.
    pub fn disconnect_timeout(mut self, timeout: Duration) -> Self {
        self.options.disconnect_timeout = timeout;
        self
    }

    /// Adds application state, one value of each type, for [`Socket::state`](super::Socket::state)
    /// and [`Server::state`].
    pub fn state<T: Send + Sync + 'static>(mut self, state: T) -> Self {
        self.options
            .state
            .insert(TypeId::of::<T>(), Box::new(state));
        self
    }

    /// How handlers' results are acked. Default: [`AckFormat::PLAIN`], which acks no error.
    ///
    /// In any other format, a client that waits for an ack also gets one for an error, a wrong
    /// argument, an unknown event, a refusal by event middleware and a panic. Only an error that is
    /// `Serialize`, and a `Refusal`'s message, are shown to it; otherwise it gets a
    /// [`Failure`](crate::typed::Failure). Acks that you send yourself, through an
    /// [`Event`](super::Event) or in the error hook, go out as they are.
    pub fn ack_format(mut self, format: AckFormat) -> Self {
        self.options.ack_format = format;
        self
    }

    /// Surrounds each call of an event's handler, after any event middleware. It replaces an
    /// earlier hook. An error that it returns counts as the handler's.
    ///
    /// ```
    /// use socketio_tokio::{Server, server::HandlerCall};
    /// use std::time::Duration;
    ///
    /// let builder = Server::builder().around_handlers(async |call: HandlerCall| {
    ///     let outcome = tokio::time::timeout(Duration::from_secs(10), call.run()).await?;
    ///     println!("{} took {:?}: {:?}", outcome.event(), outcome.elapsed(), outcome.error());
    ///     Ok(outcome)
    /// });
    /// ```
    pub fn around_handlers<F, Fut>(mut self, hook: F) -> Self
    where
        F: FnOnce(HandlerCall) -> Fut + Clone + Send + Sync + 'static,
        Fut: Future<Output = HandlerResult<HandlerOutcome>> + Send + 'static,
    {
        self.options.around_handlers = Some(around::hook(hook));
        self
    }

    /// Whether each call of an event's handler has a `tracing` span: `handler`, at info level, with
    /// the fields `socket`, `namespace` and `event`. Default: `false`.
    pub fn trace_handlers(mut self, enabled: bool) -> Self {
        self.trace_handlers = enabled;
        self
    }

    /// Sets the error hook. It is called for each argument of the wrong type, each handler's error
    /// or panic, and each overflow. By default, each is a `tracing` warning.
    ///
    /// ```
    /// let builder = socketio_tokio::Server::builder().on_error(|mut error| {
    ///     eprintln!("{error}");
    ///     let _ = error.ack("failed"); // So that the client does not wait in vain.
    /// });
    /// ```
    pub fn on_error(mut self, hook: impl Fn(Error) + Send + Sync + 'static) -> Self {
        self.options.on_error = Box::new(hook);
        self
    }

    /// Reports through the `metrics` crate. Install the recorder before you build the server, and
    /// build it inside a Tokio runtime. Totals are updated once every `interval`, which visits
    /// every connection. It needs the `metrics` feature.
    #[cfg(feature = "metrics")]
    pub fn metrics(mut self, interval: Duration) -> Self {
        self.options.metrics_interval = Some(interval.max(Duration::from_millis(10)));
        self
    }

    /// Makes the server a node of a [cluster](super::cluster). It must then be built inside a Tokio
    /// runtime.
    pub fn adapter(mut self, adapter: impl Adapter) -> Self {
        self.adapter = Some(Box::new(|shared| Link::start(shared, adapter)));
        self
    }

    /// Sets a hook that is called when the cluster is lost and found again, and when messages may
    /// have been missed. By default, each is a `tracing` warning.
    pub fn on_cluster(mut self, hook: impl Fn(&ClusterEvent) + Send + Sync + 'static) -> Self {
        self.options.on_cluster = Box::new(hook);
        self
    }

    /// Decides on each handshake, before any namespace: see [`engine::Builder::admission`].
    pub fn admission<F, A>(
        self,
        check: impl FnOnce(Arc<RequestInfo>) -> F + Clone + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<A, Refusal>> + Send + 'static,
        A: Into<Accept>,
    {
        Self {
            engine: self.engine.admission(check),
            ..self
        }
    }

    /// Sets a hook that is called for each request that Engine.IO refuses, with the reason.
    pub fn on_refusal(self, hook: impl Fn(&RequestInfo, &Refusal) + Send + Sync + 'static) -> Self {
        Self {
            engine: self.engine.on_refusal(hook),
            ..self
        }
    }

    /// Serves the browser client under the server's path, as `/socket.io/socket.io.js` and so on.
    pub fn serve_client(self, bundle: ClientBundle) -> Self {
        Self {
            engine: intercept(self.engine, move |name, request| {
                bundle.serve(name, request)
            }),
            ..self
        }
    }

    /// Makes the server, with the main namespace and no handlers.
    ///
    /// # Panics
    ///
    /// If it has an [`adapter`](Self::adapter) or reports metrics, and there is no Tokio runtime.
    pub fn build(mut self) -> Server {
        let four_events = self.config.get_engine().get_max_payload().saturating_mul(4);
        let by_default = self.options.max_event_queue.max(four_events);
        self.options.max_event_queue = self.max_event_queue.unwrap_or(by_default);
        self.options.encoding = self.config.get_codec().encoding();
        if self.trace_handlers {
            self.options.around_handlers = Some(around::with_span(self.options.around_handlers));
        }
        let engine = self.engine.engine(|_| self.config.get_engine().clone());
        let shared = Shared::new(self.options, Hub::new(self.config, os_random(), Locking));
        if let Some(start_adapter) = self.adapter {
            // Before the adapter starts, since another node's event can come at once.
            let server_events = server_side::start(&shared);
            shared.with(|state| state.send_server_side_events_to(server_events));
            start_adapter(&shared);
        }
        let for_connections = shared.clone();
        let engine = engine
            .build(move |socket, messages| dispatch::start(&for_connections, socket, messages));
        let io = Server::new(engine, shared);
        #[cfg(feature = "metrics")]
        if let Some(interval) = io.shared().options().metrics_interval {
            tokio::spawn(super::metrics::report_totals(io.clone(), interval));
        }
        io
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("config", &self.config)
            .finish_non_exhaustive()
    }
}
