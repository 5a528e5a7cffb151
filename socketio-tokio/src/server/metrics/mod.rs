//! Reporting through the `metrics` crate: see [`Builder::metrics`](super::Builder::metrics).
//!
//! Totals that the server keeps anyway are copied from its `Stats` now and then, which costs
//! nothing for each event. Only handlers' calls, refused sockets and the cluster's events are
//! reported as they come.

#[cfg(feature = "metrics")]
mod on;
#[cfg(feature = "metrics")]
mod totals;

#[cfg(not(feature = "metrics"))]
pub(super) use off::*;
#[cfg(feature = "metrics")]
pub(super) use on::*;
#[cfg(feature = "metrics")]
pub(super) use totals::report_totals;

/// Without the feature, the same calls compile to nothing.
#[cfg(not(feature = "metrics"))]
mod off {
    use socketio::server::cluster::ClusterEvent;

    use crate::server::error_kind::ErrorKind;
    use crate::server::options::HandlerOptions;

    #[derive(Clone, Default)]
    pub(in crate::server) struct HandlerMetrics {}

    pub(in crate::server) struct HandlerTimer;

    impl HandlerMetrics {
        pub(in crate::server) fn start(&self, _: &HandlerOptions, _: Option<&str>) -> HandlerTimer {
            HandlerTimer
        }
    }

    impl HandlerTimer {
        pub(in crate::server) fn stop(&self, _: Option<&ErrorKind>) {}
    }

    pub(in crate::server) fn count_unhandled_event(_: &HandlerOptions) {}

    pub(in crate::server) fn count_refused_socket(_: &HandlerOptions, _: &'static str) {}

    pub(in crate::server) fn count_cluster_event(_: &HandlerOptions, _: &ClusterEvent) {}
}
