//! A counter that sockets and HTTP routes share, on axum: `cargo run --example axum [PORT]`.
//!
//! Emit `add` with a number, or POST to `/add/NUMBER`. Every socket hears the new `total`.

use std::sync::{Arc, Mutex};

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::post;
use socketio_tokio::server::Broadcast;
use socketio_tokio::{EmitError, Server, Socket};
use tokio::net::TcpListener;

#[derive(Clone, Default)]
struct Counter(Arc<Mutex<u32>>);

impl Counter {
    /// Emits under the lock, so that totals are heard in order. An emit never waits.
    fn add(&self, amount: u32, everyone: Broadcast) -> Result<u32, EmitError> {
        let mut total = self.0.lock().expect("nothing panics under the lock");
        *total = total.saturating_add(amount);
        everyone.emit("total", &*total)?;
        Ok(*total)
    }
}

async fn add_by_event(socket: Socket, amount: u32) -> Result<u32, EmitError> {
    let counter = socket.state::<Counter>();
    counter.add(amount, socket.namespace().broadcast())
}

async fn add_by_post(
    State((io, counter)): State<(Server, Counter)>,
    Path(amount): Path<u32>,
) -> Result<String, StatusCode> {
    match counter.add(amount, io.broadcast()) {
        Ok(total) => Ok(total.to_string()),
        Err(_) => Err(StatusCode::INTERNAL_SERVER_ERROR),
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let counter = Counter::default();
    let io = Server::builder().state(counter.clone()).build();
    io.namespace("/").on("add", add_by_event);
    let app = axum::Router::new()
        .route("/add/{amount}", post(add_by_post))
        .layer(io.layer())
        .with_state((io, counter));

    let port = std::env::args().nth(1).unwrap_or("3000".into());
    let listener = TcpListener::bind(("127.0.0.1", port.parse()?)).await?;
    println!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
