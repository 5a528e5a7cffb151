//! Sends this node's reports to the dashboards, within a budget. They are broadcasts in the admin
//! namespace, so they reach dashboards on any node of a cluster.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use socketio_tokio::server::Namespace;
use socketio_tokio::{Args, IntoArgs, Server};
use tokio::sync::Notify;

use crate::describe::Describer;

/// The bytes that each kind of report may use between two rounds of statistics. A browser could not
/// show more, and the cluster's bus and the recovery log must stay free for the application.
const ALLOWANCE: usize = 1 << 20;
/// Added to each report's size. With a round every 2 s, it limits small reports to about 500 a
/// second.
const REPORT_OVERHEAD: usize = 1000;

/// Each has its own allowance, so that a flood of events does not crowd out the lists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReportKind {
    /// A change in the sockets or their rooms. If one is left out, the lists are sent again.
    ListChange,
    Event,
}

pub(crate) struct Feed {
    io: Server,
    admin: Namespace,
    describer: Describer,
    /// The dashboards that are connected to this node.
    dashboards: AtomicUsize,
    is_clustered: bool,
    /// The bytes used in this round, indexed by [`ReportKind`].
    spent: [AtomicUsize; 2],
    has_skipped_change: AtomicBool,
    stats_wanted: Notify,
}

impl Feed {
    pub(crate) fn new(io: Server, admin: Namespace, describer: Describer) -> Self {
        Self {
            is_clustered: io.node_id().is_some(),
            io,
            admin,
            describer,
            dashboards: AtomicUsize::new(0),
            spent: Default::default(),
            has_skipped_change: AtomicBool::new(false),
            stats_wanted: Notify::new(),
        }
    }

    pub(crate) fn io(&self) -> &Server {
        &self.io
    }

    pub(crate) fn admin(&self) -> &Namespace {
        &self.admin
    }

    pub(crate) fn describer(&self) -> &Describer {
        &self.describer
    }

    pub(crate) fn count_dashboard(&self, has_come: bool) {
        let change = |count: usize| {
            if has_come {
                count + 1
            } else {
                count.saturating_sub(1)
            }
        };
        (self.dashboards).update(Ordering::Relaxed, Ordering::Relaxed, change);
    }

    /// Whether a dashboard may be listening. In a cluster that is always assumed, since one may be
    /// connected to a Node.js node, which would not tell us.
    pub(crate) fn is_watched(&self) -> bool {
        self.is_clustered || self.dashboards.load(Ordering::Relaxed) > 0
    }

    /// Asks all nodes whether a dashboard is connected. One that does not answer may have one.
    pub(crate) async fn has_dashboard(&self) -> bool {
        self.dashboards.load(Ordering::Relaxed) > 0
            || !(self.admin.fetch_sockets().await).is_ok_and(|all| all.is_empty())
    }

    /// Sends a report if a dashboard may be listening and the allowance is not used up. `make` is
    /// called only then.
    pub(crate) fn report<A: IntoArgs>(
        &self,
        kind: ReportKind,
        name: &str,
        make: impl FnOnce() -> A,
    ) {
        if !self.is_watched() {
            return;
        }
        let spent = &self.spent[kind as usize];
        if spent.load(Ordering::Relaxed) >= ALLOWANCE {
            if kind == ReportKind::ListChange {
                self.has_skipped_change.store(true, Ordering::Relaxed);
            }
        } else if let Ok(args) = Args::new(make()) {
            spent.fetch_add(args.size() + REPORT_OVERHEAD, Ordering::Relaxed);
            self.send(name, args);
        }
    }

    pub(crate) fn send(&self, name: &str, args: impl IntoArgs) {
        if let Err(error) = self.admin.emit(name, args) {
            tracing::debug!(%error, "a report to the dashboard was not sent");
        }
    }

    /// Resets the allowances for the next round. Returns whether a `ListChange` was skipped, so
    /// that the dashboards need the whole list of sockets again.
    pub(crate) fn renew_allowance(&self) -> bool {
        (self.spent.iter()).for_each(|spent| spent.store(0, Ordering::Relaxed));
        self.has_skipped_change.swap(false, Ordering::Relaxed)
    }

    /// Has the next statistics sent now, so that a new dashboard need not wait for them.
    pub(crate) fn request_stats(&self) {
        self.stats_wanted.notify_one();
    }

    pub(crate) async fn stats_requested(&self) {
        self.stats_wanted.notified().await;
    }
}
