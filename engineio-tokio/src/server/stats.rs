use std::collections::BTreeMap;

use engineio::server::Traffic;

/// A snapshot of a server's counters.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// The open connections, by the name of their transport.
    pub connections: BTreeMap<&'static str, usize>,
    /// The bytes in all send queues.
    pub queued_bytes: usize,
    /// The tasks that the server is running: one for each connection, each link that is closing,
    /// each HTTP connection of [`listen`](super::Server::listen), and each WebTransport handshake.
    pub tasks: usize,
    /// How many connections have been opened.
    pub opened: u64,
    /// The messages of all connections so far.
    #[serde(with = "TrafficFields")]
    pub traffic: Traffic,
    /// The connections that have ended, by the name of the reason.
    pub closes: BTreeMap<&'static str, u64>,
    /// The requests that were turned away, by their error code.
    pub refusals: BTreeMap<u8, u64>,
}

/// Serialises `Traffic`, which does not derive `Serialize` in the sans-IO crate.
#[derive(serde::Serialize)]
#[serde(remote = "Traffic")]
struct TrafficFields {
    messages_in: u64,
    bytes_in: u64,
    messages_out: u64,
    bytes_out: u64,
}
