//! This node's totals, which fill the overview, the charts and the list of servers.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use serde::Serialize;
use socketio_tokio::server::engine::Stats;

use crate::feed::Feed;
use crate::socket_list;

/// The same as upstream's. The dashboard shows a server as unhealthy after ten seconds without a
/// report.
const INTERVAL: Duration = Duration::from_secs(2);
/// The most namespaces in one report. A server may have a dynamic one for each of its users.
const MAX_NAMESPACES: usize = 1000;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ServerStats<'a> {
    server_id: &'a str,
    hostname: &'a str,
    pid: u32,
    uptime: f64,
    clients_count: usize,
    polling_clients_count: usize,
    namespaces: Vec<NamespaceStats>,
    aggregated_events: Vec<ChartPoint>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct NamespaceStats {
    name: String,
    sockets_count: usize,
}

/// One count for the charts, such as the bytes received since the last report.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ChartPoint {
    timestamp: u64,
    r#type: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    sub_type: Option<&'static str>,
    count: u64,
}

/// Runs until the server has shut down.
pub(crate) async fn report(feed: Arc<Feed>, server_id: Option<String>) {
    let (hostname, pid) = (gethostname::gethostname(), std::process::id());
    let (hostname, started) = (hostname.to_string_lossy(), Instant::now());
    let server_id = server_id.unwrap_or_else(|| format!("{hostname}#{pid}"));
    let mut previous = feed.io().stats().engine;
    loop {
        tokio::select! {
            () = tokio::time::sleep(INTERVAL) => {}
            () = feed.stats_requested() => {}
            () = feed.io().stopped() => return,
        }
        let stats = feed.io().stats().engine;
        if feed.is_watched() {
            let namespaces = feed.io().namespaces().into_iter().take(MAX_NAMESPACES);
            let namespaces = namespaces.map(|namespace| NamespaceStats {
                name: namespace.name().into(),
                sockets_count: namespace.sockets().len(),
            });
            let report = ServerStats {
                server_id: &server_id,
                hostname: &hostname,
                pid,
                uptime: started.elapsed().as_secs_f64(),
                clients_count: stats.connections.values().sum(),
                polling_clients_count: stats.connections.get("polling").map_or(0, |it| *it),
                namespaces: namespaces.collect(),
                aggregated_events: chart_points(&previous, &stats),
            };
            feed.send("server_stats", &report);
        }
        previous = stats;
        // The list is dear, since it asks every node for all its sockets.
        if feed.renew_allowance() && feed.has_dashboard().await {
            feed.send("all_sockets", &socket_list::of_cluster(&feed).await);
        }
    }
}

fn chart_points(before: &Stats, now: &Stats) -> Vec<ChartPoint> {
    let timestamp = SystemTime::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_secs()
        * 1000;
    let (old, new) = (before.traffic, now.traffic);
    let totals = [
        ("rawConnection", None, now.opened - before.opened),
        ("packetsIn", None, new.messages_in - old.messages_in),
        ("packetsOut", None, new.messages_out - old.messages_out),
        ("bytesIn", None, new.bytes_in - old.bytes_in),
        ("bytesOut", None, new.bytes_out - old.bytes_out),
    ];
    let closes = now.closes.iter().map(|(&reason, count)| {
        let earlier = before.closes.get(reason).map_or(0, |it| *it);
        ("rawDisconnection", Some(reason), count - earlier)
    });
    let points = totals
        .into_iter()
        .chain(closes)
        .filter(|(.., count)| *count > 0);
    let points = points.map(|(r#type, sub_type, count)| ChartPoint {
        timestamp,
        r#type,
        sub_type,
        count,
    });
    points.collect()
}
