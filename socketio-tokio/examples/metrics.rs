//! Serves `/metrics` for Prometheus: `cargo run --example metrics --features metrics [PORT]`.
//!
//! Emit `divide` with two numbers, and watch the handler's calls and failures.

use std::time::Duration;

use axum::routing::get;
use metrics_exporter_prometheus::PrometheusBuilder;
use socketio_tokio::server::Recovery;
use socketio_tokio::{Server, Socket};
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // The recorder must be there before the server is built.
    let prometheus = PrometheusBuilder::new()
        .set_buckets(&[0.0001, 0.001, 0.01, 0.1, 1.0, 10.0])?
        .install_recorder()?;
    // It keeps every sample until this call or the next scrape.
    let upkeep = prometheus.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            upkeep.run_upkeep();
        }
    });

    let io = Server::builder()
        .metrics(Duration::from_secs(1))
        .recovery(Recovery::default())
        .build();
    io.namespace("/")
        .on("divide", async |_: Socket, a: i64, b: i64| {
            a.checked_div(b)
                .ok_or_else(|| std::io::Error::other("no such number"))
        });

    let app = axum::Router::new()
        .route("/metrics", get(async move || prometheus.render()))
        .layer(io.layer());
    let port = std::env::args().nth(1).map_or(Ok(3000), |it| it.parse())?;
    let listener = TcpListener::bind(("127.0.0.1", port)).await?;
    println!("Metrics at http://{}/metrics", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
