//! The testbed as a node of a cluster.

#[derive(clap::Args)]
pub(crate) struct ClusterFlags {}
