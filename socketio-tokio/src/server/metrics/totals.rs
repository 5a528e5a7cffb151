//! What is copied from the server's `Stats`.

use std::collections::BTreeSet;
use std::time::Duration;

use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge};

use crate::server::handle::Server;

const GAUGES: [(&str, &str); 6] = [
    ("socketio_connections", "Open connections."),
    ("socketio_namespaces", "Namespaces, static and dynamic."),
    ("socketio_sockets", "Sockets in all namespaces."),
    ("socketio_rooms", "Rooms, counting each socket's own."),
    ("socketio_queued_bytes", "Bytes in all send queues."),
    ("socketio_cluster_up", "Whether the cluster can be reached."),
];
const COUNTERS: [(&str, &str); 11] = [
    ("socketio_connections_opened_total", "Connections opened."),
    ("socketio_connections_closed_total", "Connections closed."),
    ("socketio_refusals_total", "Requests that were turned away."),
    ("socketio_socket_refusals_total", "Sockets not let in."),
    ("socketio_messages_total", "Events, acks and other packets."),
    ("socketio_message_bytes_total", "Bytes of those packets."),
    ("socketio_handler_calls_total", "Calls of event handlers."),
    ("socketio_unhandled_events_total", "Events with no handler."),
    (
        "socketio_handler_failures_total",
        "Failed calls of handlers.",
    ),
    (
        "socketio_recoveries_total",
        "Attempts to recover a session.",
    ),
    ("socketio_cluster_faults_total", "Faults of the cluster."),
];

/// Runs until the server has shut down.
pub(in crate::server) async fn report_totals(io: Server, interval: Duration) {
    for (name, help) in GAUGES {
        describe_gauge!(name, help);
    }
    for (name, help) in COUNTERS {
        describe_counter!(name, help);
    }
    describe_histogram!(
        "socketio_handler_duration_seconds",
        "Time in event handlers, waits included. Busy handlers are sampled."
    );
    // `Stats` leaves out a transport with no connection, so the names are remembered here in order
    // to set their gauges back to zero.
    let mut transports = BTreeSet::from(["polling", "websocket"]);
    report(&io, &mut transports);
    while tokio::time::timeout(interval, io.stopped()).await.is_err() {
        report(&io, &mut transports);
    }
    report(&io, &mut transports);
}

fn report(io: &Server, transports: &mut BTreeSet<&'static str>) {
    let stats = io.stats();
    let (engine, traffic) = (&stats.engine, stats.engine.traffic);
    transports.extend(engine.connections.keys());
    for &transport in transports.iter() {
        let count = engine.connections.get(transport).map_or(0, |it| *it);
        gauge!("socketio_connections", "transport" => transport).set(count as f64);
    }
    gauge!("socketio_namespaces").set(stats.namespaces as f64);
    gauge!("socketio_sockets").set(stats.sockets as f64);
    gauge!("socketio_rooms").set(stats.rooms as f64);
    gauge!("socketio_queued_bytes").set(engine.queued_bytes as f64);
    if io.node_id().is_some() {
        gauge!("socketio_cluster_up").set(u8::from(io.is_cluster_up()));
    }

    counter!("socketio_connections_opened_total").absolute(engine.opened);
    for (&reason, &count) in &engine.closes {
        counter!("socketio_connections_closed_total", "reason" => reason).absolute(count);
    }
    for (code, &count) in &engine.refusals {
        counter!("socketio_refusals_total", "code" => code.to_string()).absolute(count);
    }
    for (direction, messages, bytes) in [
        ("in", traffic.messages_in, traffic.bytes_in),
        ("out", traffic.messages_out, traffic.bytes_out),
    ] {
        counter!("socketio_messages_total", "direction" => direction).absolute(messages);
        counter!("socketio_message_bytes_total", "direction" => direction).absolute(bytes);
    }
    let failed = stats.recoveries.failed.iter();
    let failed = failed.map(|(cause, count)| (cause.as_str(), *count));
    for (outcome, count) in failed.chain([("recovered", stats.recoveries.recovered)]) {
        counter!("socketio_recoveries_total", "outcome" => outcome).absolute(count);
    }
}
