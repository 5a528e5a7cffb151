//! Fuzzing an application's handlers.

mod session;

use std::fmt;
use std::sync::Arc;

use arbitrary::{Arbitrary, Unstructured};
use http::HeaderName;
use http::request::Parts;
use serde::Serialize;
use socketio::{Args, IntoArgs, Namespace, Payload};
use tokio::runtime;

use super::handle::Server;
use crate::typed::ToServer;
use session::FuzzSession;

type MakeArgs = fn(&mut Unstructured<'_>) -> Option<Args>;

/// Turns a fuzzer's bytes into a session with your server, and fails if your code panics.
///
/// Two clients send the declared events, with arguments from their [`Arbitrary`] types, so that most
/// get past decoding. In between they send those events slightly wrong, unknown events, acks and
/// damaged packets, leave, return and let time pass. It needs the `fuzzing` feature.
///
/// ```
/// use socketio_tokio::server::Fuzzer;
/// use socketio_tokio::typed::{Returns, ToServer};
/// use socketio_tokio::Server;
///
/// const HALVE: ToServer<(u32,), Returns<u32>> = ToServer::new("halve");
///
/// fn server() -> Server {
///     let io = Server::builder().build();
///     io.namespace("/").handle(HALVE, async |_, number| number / 2);
///     io
/// }
///
/// Fuzzer::new(server).event(HALVE).run(b"the bytes from cargo-fuzz or proptest");
/// ```
#[derive(Clone)]
#[must_use]
pub struct Fuzzer {
    build: Arc<dyn Fn() -> Server + Send + Sync>,
    events: Vec<(&'static str, MakeArgs)>,
    namespace: Namespace,
    auths: Vec<Payload>,
    /// The request that opens each connection.
    head: Parts,
}

impl Fuzzer {
    /// Fuzzes the server that `build` makes. `build` is called for each run, inside a Tokio runtime
    /// whose clock is paused.
    pub fn new(build: impl Fn() -> Server + Send + Sync + 'static) -> Self {
        Self {
            build: Arc::new(build),
            events: Vec::new(),
            namespace: Namespace::ROOT,
            auths: Vec::new(),
            head: http::Request::new(()).into_parts().0,
        }
    }

    /// Adds an event for the clients to send.
    pub fn event<A, R>(mut self, event: ToServer<A, R>) -> Self
    where
        A: for<'a> Arbitrary<'a> + IntoArgs,
    {
        let make: MakeArgs = |bytes| A::arbitrary(bytes).ok()?.into_args().ok();
        self.events.push((event.name(), make));
        self
    }

    /// The namespace that the clients join. Default: `/`.
    ///
    /// # Panics
    ///
    /// If the name has a comma.
    #[track_caller]
    pub fn namespace(mut self, name: &str) -> Self {
        self.namespace = Namespace::with_slash(name).expect("a namespace's name");
        self
    }

    /// Adds credentials that your middleware accepts. Call it twice to give each of the two clients
    /// its own.
    ///
    /// # Panics
    ///
    /// If they cannot be serialised as an object.
    #[track_caller]
    pub fn auth(mut self, auth: &(impl Serialize + ?Sized)) -> Self {
        let auth = Payload::new(auth).ok().filter(Payload::is_object);
        self.auths.push(auth.expect("auth must be an object"));
        self
    }

    /// Adds a header, such as a cookie, to the request that opens each connection.
    ///
    /// # Panics
    ///
    /// If HTTP does not allow the name or the value.
    #[track_caller]
    pub fn header(mut self, name: &str, value: &str) -> Self {
        let name: HeaderName = name.parse().expect("a header's name");
        (self.head.headers).append(name, value.parse().expect("a header's value"));
        self
    }

    /// The path and query of that request, such as `/socket.io/?token=7`.
    ///
    /// # Panics
    ///
    /// If it is no URL.
    #[track_caller]
    pub fn url(mut self, url: &str) -> Self {
        self.head.uri = url.parse().expect("a path and a query");
        self
    }

    /// Plays the session that `bytes` describe, in memory, on a runtime of its own.
    ///
    /// # Panics
    ///
    /// If a handler, middleware or hook panics; the message lists the packets that led there. A
    /// panic in a task that you spawn is not seen, and one in `admission` counts as a refusal. It
    /// also panics if the server accepts no client, since nothing would be tested, and if it is
    /// called inside a Tokio runtime.
    #[track_caller]
    pub fn run(&self, bytes: &[u8]) {
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .start_paused(true)
            .build();
        let outcome = runtime.expect("a Tokio runtime").block_on(async {
            FuzzSession::new(self, (self.build)())
                .play(Unstructured::new(bytes))
                .await
        });
        if let Err(report) = outcome {
            panic!("{report}");
        }
    }
}

impl fmt::Debug for Fuzzer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let events: Vec<_> = self.events.iter().map(|(name, _)| name).collect();
        f.debug_struct("Fuzzer")
            .field("events", &events)
            .finish_non_exhaustive()
    }
}
