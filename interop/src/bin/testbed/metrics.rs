//! The testbed's metrics, for Prometheus.

use std::time::Duration;

use axum::routing::get;
use metrics_exporter_prometheus::PrometheusBuilder;
use socketio_tokio::server::{Builder, HandlerResult};
use tokio::net::TcpListener;

const INTERVAL: Duration = Duration::from_secs(1);

pub(crate) async fn serve(builder: Builder, port: u16) -> HandlerResult<Builder> {
    let prometheus = PrometheusBuilder::new().set_buckets(&[0.001, 0.1])?;
    let prometheus = prometheus.install_recorder()?;
    let upkeep = prometheus.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(INTERVAL).await;
            upkeep.run_upkeep();
        }
    });
    let page = axum::Router::new().route("/metrics", get(async move || prometheus.render()));
    let listener = TcpListener::bind(("127.0.0.1", port)).await?;
    tokio::spawn(axum::serve(listener, page).into_future());
    Ok(builder.metrics(INTERVAL))
}
