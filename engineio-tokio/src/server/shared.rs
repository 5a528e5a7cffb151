//! What the connections of one server share.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use engineio::server::{Accept, Config, Refusal, RefusalKind, Registry, RequestInfo};
use engineio::{ChannelId, CloseReason};
use http::request::Parts;
use parking_lot::{Mutex, RwLock};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::connection::Connection;
use super::socket::{Messages, Socket};
use super::stats::Stats;
use crate::clock::Clock;
use crate::link::{Pump, WebSocketOptions};
use crate::random::os_random;
use crate::unwind;

pub(super) type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;
pub(super) type Handler = Box<dyn Fn(Socket, Messages) -> BoxFuture<()> + Send + Sync>;
type Admission = Box<dyn Fn(Arc<RequestInfo>) -> BoxFuture<Result<Accept, Refusal>> + Send + Sync>;
type RefusalHook = Box<dyn Fn(&RequestInfo, &Refusal) + Send + Sync>;
type Interceptor = Box<dyn Fn(&str, &Parts) -> Option<http::Response<Bytes>> + Send + Sync>;

#[derive(Default)]
pub(super) struct Hooks {
    pub(super) admission: Option<Admission>,
    pub(super) refusal: Option<RefusalHook>,
    pub(super) intercept: Option<Interceptor>,
}

pub(super) struct Shared {
    pub(super) config: Arc<Config>,
    pub(super) websocket: WebSocketOptions,
    pub(super) clock: Clock,
    pub(super) hooks: Hooks,
    pub(super) handler: Handler,
    pub(super) registry: RwLock<Registry<Arc<Connection>>>,
    /// Only the counts of closes and refusals; the rest is gathered on demand.
    pub(super) totals: Mutex<Stats>,
    /// The connections and their closing links, which a shutdown waits for.
    pub(super) tasks: TaskTracker,
    /// The HTTP connections of `listen`.
    pub(super) http_tasks: TaskTracker,
    /// Cancelled when a shutdown has closed every session.
    pub(super) stopped: CancellationToken,
    /// The handshakes that wait for admission, which count as connections.
    undecided: TaskTracker,
    next_channel: AtomicU64,
}

impl Shared {
    pub(super) fn new(config: Config, hooks: Hooks, handler: Handler) -> Self {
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
            undecided: TaskTracker::new(),
            next_channel: AtomicU64::new(0),
            config: Arc::new(config),
        }
    }

    pub(super) fn next_channel(&self) -> ChannelId {
        ChannelId(self.next_channel.fetch_add(1, Ordering::Relaxed))
    }

    pub(super) async fn admit(&self, request: &Arc<RequestInfo>) -> Result<Accept, Refusal> {
        let Some(admission) = &self.hooks.admission else {
            return Ok(Accept::default());
        };
        let _undecided = {
            // Exclusive, so that two handshakes cannot both take the last place.
            let registry = self.registry.write();
            registry.check(self.undecided.len())?;
            self.undecided.token()
        };
        let verdict = unwind::contain(|| admission(request.clone()));
        let verdict = tokio::time::timeout(self.config.get_handshake_timeout(), verdict);
        match self.stopped.run_until_cancelled(verdict).await {
            Some(Ok(Ok(verdict))) => verdict,
            Some(Ok(Err(panic))) => {
                tracing::warn!(%panic, "the admission check panicked");
                Err(RefusalKind::Forbidden.into())
            }
            Some(Err(_)) => Err(Refusal::timed_out()),
            None => Err(RefusalKind::Unavailable.into()),
        }
    }

    pub(super) fn find(&self, sid: &str) -> Result<Arc<Connection>, Refusal> {
        self.registry.read().get(sid).cloned()
    }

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

    /// Says goodbye on a link in a task of its own, which the end of a shutdown cuts short.
    pub(super) fn close_link(&self, link: Pump, reason: CloseReason, linger: Duration) {
        let goodbye = link.close(reason, linger);
        self.tasks
            .spawn(self.stopped.clone().run_until_cancelled_owned(goodbye));
    }

    pub(super) fn report_close(&self, connection: &Connection, reason: &CloseReason) {
        tracing::debug!(%reason, "connection closed");
        *self
            .totals
            .lock()
            .closes
            .entry(reason.as_str())
            .or_default() += 1;
        self.registry.write().remove(&connection.id);
    }
}
