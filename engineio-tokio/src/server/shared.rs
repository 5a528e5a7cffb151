//! What the connections of one server share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use engineio::server::{Accept, Config, Refusal, RefusalKind, Registry, RequestInfo};
use engineio::{ChannelId, CloseReason, Time};
use http::request::Parts;
use parking_lot::{Mutex, RwLock};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::connection::EngineConnection;
use super::socket::{Messages, Socket};
use super::stats::Stats;
use crate::clock::Clock;
use crate::link::{LinkDriver, WebSocketOptions};
use crate::random::os_random;
use crate::{BoxFuture, unwind};

pub(super) type ConnectionHandler = Box<dyn Fn(Socket, Messages) -> BoxFuture<()> + Send + Sync>;
type AdmissionHook =
    Box<dyn Fn(Arc<RequestInfo>) -> BoxFuture<Result<Accept, Refusal>> + Send + Sync>;
type RefusalHook = Box<dyn Fn(&RequestInfo, &Refusal) + Send + Sync>;
type Interceptor = Box<dyn Fn(&str, &Parts) -> Option<http::Response<Bytes>> + Send + Sync>;

#[derive(Default)]
pub(super) struct EngineHooks {
    pub(super) admission: Option<AdmissionHook>,
    pub(super) refusal: Option<RefusalHook>,
    pub(super) intercept: Option<Interceptor>,
}

pub(super) struct SharedServer {
    pub(super) config: Arc<Config>,
    pub(super) websocket: WebSocketOptions,
    pub(super) clock: Clock,
    pub(super) hooks: EngineHooks,
    pub(super) handler: ConnectionHandler,
    pub(super) registry: RwLock<Registry<Arc<EngineConnection>>>,
    /// The running totals: `opened`, `traffic`, `closes` and `refusals`. `Server::stats` works out
    /// the other fields when it is called.
    pub(super) totals: Mutex<Stats>,
    /// The connections and their closing links, which a shutdown waits for.
    pub(super) tasks: TaskTracker,
    /// The HTTP connections of `listen`, and the WebTransport handshakes. They are apart from
    /// `tasks` because they go on until `stopped`, which is cancelled only after the wait for
    /// `tasks`.
    pub(super) http_tasks: TaskTracker,
    /// Cancelled when a shutdown has closed every session.
    pub(super) stopped: CancellationToken,
    next_channel: AtomicU64,
}

impl SharedServer {
    pub(super) fn new(config: Config, hooks: EngineHooks, handler: ConnectionHandler) -> Self {
        Self {
            websocket: WebSocketOptions::new(
                config.get_max_payload(),
                config.get_per_message_deflate(),
            ),
            clock: Clock::default(),
            hooks,
            handler,
            registry: RwLock::new(Registry::new(&config, os_random())),
            totals: Mutex::default(),
            tasks: TaskTracker::new(),
            http_tasks: TaskTracker::new(),
            stopped: CancellationToken::new(),
            next_channel: AtomicU64::new(0),
            config: Arc::new(config),
        }
    }

    pub(super) fn next_channel(&self) -> ChannelId {
        ChannelId(self.next_channel.fetch_add(1, Ordering::Relaxed))
    }

    /// Runs the application's admission check. Meanwhile the handshake has a reservation in the
    /// registry, which limits how many checks can run at once, and for how long.
    pub(super) async fn admit(
        &self,
        channel: ChannelId,
        request: &Arc<RequestInfo>,
    ) -> Result<Accept, Refusal> {
        // Without a check there is no wait, and so nothing to reserve.
        let Some(admission) = &self.hooks.admission else {
            return Ok(Accept::default());
        };
        let deadline = self.registry.write().reserve(self.clock.now(), channel)?;
        let _reservation = Reservation(self, channel);
        let verdict = unwind::contain(|| admission(request.clone()));
        let verdict = self.wait_until(deadline, verdict).await?;
        verdict.unwrap_or_else(|panic| {
            tracing::warn!(%panic, "the admission check panicked");
            // A check that did not finish has admitted nobody.
            Err(RefusalKind::Forbidden.into())
        })
    }

    /// Waits for a client's next step in a handshake, for up to the handshake timeout.
    pub(super) async fn handshake_step<F: Future>(&self, step: F) -> Result<F::Output, Refusal> {
        let deadline = self.registry.read().handshake_deadline(self.clock.now());
        self.wait_until(deadline, step).await
    }

    async fn wait_until<F: Future>(&self, deadline: Time, step: F) -> Result<F::Output, Refusal> {
        let step = tokio::time::timeout_at(self.clock.instant(deadline), step);
        match self.stopped.run_until_cancelled(step).await {
            Some(outcome) => outcome.map_err(|_| Refusal::timed_out()),
            None => Err(RefusalKind::Unavailable.into()),
        }
    }

    pub(super) fn find(&self, sid: &str) -> Result<Arc<EngineConnection>, Refusal> {
        self.registry.read().get(sid).cloned()
    }

    /// Counts a refusal, and calls the `on_refusal` hook. `request` is a closure so that the
    /// `RequestInfo` is built only if there is a hook.
    pub(super) fn report_refusal(
        &self,
        request: impl FnOnce() -> Arc<RequestInfo>,
        refusal: &Refusal,
    ) {
        tracing::debug!(code = refusal.code(), %refusal, "request refused");
        *self
            .totals
            .lock()
            .refusals
            .entry(refusal.code())
            .or_default() += 1;
        if let Some(hook) = &self.hooks.refusal
            && let Err(panic) = unwind::catch(|| hook(&request(), refusal))
        {
            tracing::warn!(%panic, "the refusal hook panicked");
        }
    }

    /// Closes a link in a task of its own, which the end of a shutdown cuts short.
    pub(super) fn close_link(&self, link: LinkDriver, reason: CloseReason, linger: Duration) {
        let closing = link.close(reason, linger);
        self.tasks
            .spawn(self.stopped.clone().run_until_cancelled_owned(closing));
    }

    /// Adds a closed connection to the totals, and removes it from the registry. It locks the
    /// connection's state, so the caller must not hold that lock.
    pub(super) fn report_close(&self, connection: &EngineConnection, reason: &CloseReason) {
        tracing::debug!(%reason, "connection closed");
        let traffic = connection.state.lock().session.take_traffic();
        let mut totals = self.totals.lock();
        totals.traffic += traffic;
        *totals.closes.entry(reason.as_str()).or_default() += 1;
        drop(totals);
        self.registry.write().remove(&connection.id);
    }
}

/// Releases a handshake's reservation in the registry. It does so on drop, because the HTTP server
/// drops the future of a request whose client has left.
struct Reservation<'a>(&'a SharedServer, ChannelId);

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.0.registry.write().release(self.1);
    }
}
