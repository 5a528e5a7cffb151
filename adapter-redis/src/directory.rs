//! The current topology, corrected by recent `MOVED` redirections. All of an adapter's connections
//! share it, to decide which server each command goes to.

use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::address::Address;
use crate::answer::Redirect;
use crate::connection::Connection;
use crate::discovery::Discovery;
use crate::error::Error;
use crate::lock;
use crate::options::Options;
use crate::topology::{Route, Topology};

/// A failover raises no error while the old primary stays up, so the topology is asked for this
/// often.
const REFRESH: Duration = Duration::from_secs(1);
/// The least time between two refreshes, however many faults and redirections ask for one.
const SHORTEST_REFRESH: Duration = Duration::from_millis(100);
/// How long a `MOVED` overrides the topology. The server that the topology comes from may not have
/// heard of the move yet.
const MOVED_LIFETIME: Duration = Duration::from_secs(2);

pub(crate) struct Directory {
    pub(crate) options: Options,
    view: Mutex<View>,
    discovery: tokio::sync::Mutex<Discovery>,
    refresh_wanted: Notify,
}

struct View {
    topology: Arc<Topology>,
    /// For each slot that a `MOVED` has named lately, its new master and when that was.
    moved: BTreeMap<u16, (Address, Instant)>,
    version: u64,
    refreshed: Instant,
    has_seen_demotion: bool,
}

impl Directory {
    pub(crate) async fn discover(options: Options) -> Result<Arc<Self>, Error> {
        let mut discovery = Discovery::new(&options)?;
        let view = View {
            topology: Arc::new(discovery.run(&options, None).await?),
            moved: BTreeMap::new(),
            version: 0,
            refreshed: Instant::now(),
            has_seen_demotion: false,
        };
        Ok(Arc::new(Self {
            options,
            view: Mutex::new(view),
            discovery: discovery.into(),
            refresh_wanted: Notify::new(),
        }))
    }

    pub(crate) fn topology(&self) -> Arc<Topology> {
        lock(&self.view).topology.clone()
    }

    /// Changes whenever a refresh has changed where something goes.
    pub(crate) fn version(&self) -> u64 {
        lock(&self.view).version
    }

    pub(crate) fn stream_route(&self) -> Route {
        self.topology().route(self.options.stream())
    }

    /// The servers to try for a route, in order. For `Route::Any`, `usual` (the server used last)
    /// comes first, since messages that go through different servers can overtake each other.
    pub(crate) fn candidates(&self, route: Route, usual: Option<&Address>) -> Vec<Address> {
        let view = lock(&self.view);
        if let (Route::Slot(slot), true) = (route, view.topology.is_cluster()) {
            let moved = view.moved.get(&slot).map(|(master, _)| master);
            return Vec::from_iter(moved.or(view.topology.master_of(slot)).cloned());
        }
        let live = view.topology.servers.iter().filter(|it| !it.is_failed);
        let mut live: Vec<_> = live.map(|it| it.address.clone()).collect();
        live.sort_by_key(|it| Some(it) != usual);
        live
    }

    /// Whether a connection to this server may still be needed.
    pub(crate) fn knows(&self, address: &Address) -> bool {
        let view = lock(&self.view);
        view.topology.server(address).is_some() || view.moved.values().any(|(it, _)| it == address)
    }

    pub(crate) fn note_redirect(&self, redirect: &Redirect) {
        if !redirect.is_ask {
            let master = (redirect.to.clone(), Instant::now());
            lock(&self.view).moved.insert(redirect.slot, master);
            self.refresh_soon();
        }
    }

    /// Pings, and fails if the only server has become a replica: other nodes would not hear what is
    /// published there. A replica in a Redis Cluster passes it on.
    pub(crate) async fn ping(&self, connection: &Connection) -> Result<(), Error> {
        match connection.hello().await?.is_replica && !self.topology().is_cluster() {
            true => Err(self.note_demotion(connection)),
            false => Ok(()),
        }
    }

    /// Closes a connection to a primary that has become a replica.
    pub(crate) fn note_demotion(&self, connection: &Connection) -> Error {
        lock(&self.view).has_seen_demotion = true;
        connection.close(Error::replica(connection.address()))
    }

    /// Whether `note_demotion` was called since the last call of this.
    pub(crate) fn take_demotion(&self) -> bool {
        mem::take(&mut lock(&self.view).has_seen_demotion)
    }

    /// Makes [`keep_current`](Self::keep_current) refresh at once, since something has failed or
    /// moved.
    pub(crate) fn refresh_soon(&self) {
        self.refresh_wanted.notify_one();
    }

    /// Refreshes the topology for ever, and notifies `changed` whenever that changes a route.
    pub(crate) async fn keep_current(self: Arc<Self>, changed: Arc<Notify>) {
        let (mut version, mut was_failing) = (self.version(), false);
        loop {
            let is_wanted = timeout(REFRESH, self.refresh_wanted.notified())
                .await
                .is_ok();
            if is_wanted || self.can_change_silently() {
                let outcome = self.refresh(is_wanted).await;
                if let (Err(error), false) = (&outcome, was_failing) {
                    tracing::warn!(%error, "cannot find out where Redis's servers are");
                }
                was_failing = outcome.is_err();
            }
            if mem::replace(&mut version, self.version()) != version {
                changed.notify_one();
            }
            sleep(SHORTEST_REFRESH).await;
        }
    }

    /// Refreshes the topology if it is older than `REFRESH`. The emitter calls it before each
    /// message, since it has no task to run `keep_current`. After a failure the old topology stays.
    pub(crate) async fn refresh_if_old(&self) {
        let is_due = self.can_change_silently() && {
            let mut view = lock(&self.view);
            let is_old = view.refreshed.elapsed() >= REFRESH;
            if is_old {
                // Set before the refresh, so that concurrent callers do not all start one.
                view.refreshed = Instant::now();
            }
            is_old
        };
        if is_due {
            let _ = timeout(self.options.timeout * 2, self.refresh(false)).await;
        }
    }

    pub(crate) async fn refresh(&self, is_after_fault: bool) -> Result<(), Error> {
        let mut discovery = self.discovery.lock().await;
        let old = self.topology();
        let working = (!is_after_fault).then_some(&*old);
        let topology = discovery.run(&self.options, working).await?;

        let mut view = lock(&self.view);
        let mut has_changed = topology != *old;
        // A `MOVED` is dropped when the topology agrees with it, or when it has expired. Only the
        // second changes where the slot's commands go.
        view.moved.retain(|&slot, (master, since)| {
            let differs = topology.master_of(slot) != Some(master);
            let has_expired = since.elapsed() > MOVED_LIFETIME;
            has_changed |= differs && has_expired;
            differs && !has_expired
        });
        view.version += u64::from(has_changed);
        (view.topology, view.refreshed) = (Arc::new(topology), Instant::now());
        Ok(())
    }

    /// Whether the primary or a slot's master can change with no error on our connections.
    fn can_change_silently(&self) -> bool {
        self.options.sentinel.is_some() || self.topology().is_cluster()
    }
}

/// The error for a route without [`candidates`](Directory::candidates).
pub(crate) fn no_server() -> Error {
    Error::Connection("the Redis Cluster has no server for this slot".into())
}
