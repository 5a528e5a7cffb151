//! Socket.IO beside a service of your own, on plain hyper: `cargo run --example hyper [PORT]`.

use std::convert::Infallible;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, body::Incoming};
use hyper_util::rt::{TokioIo, TokioTimer};
use socketio_tokio::server::engine::Peer;
use socketio_tokio::{Server, Socket};
use tokio::net::TcpListener;

async fn hello(request: Request<Incoming>) -> Result<Response<String>, Infallible> {
    Ok(Response::new(format!("hello from {}", request.uri())))
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let io = Server::builder().build();
    io.namespace("/").on("address", async |socket: Socket| {
        socket.handshake().address()
    });

    let port = std::env::args().nth(1).unwrap_or("3000".into());
    let listener = TcpListener::bind(("127.0.0.1", port.parse()?)).await?;
    println!("listening on {}", listener.local_addr()?);
    loop {
        let (stream, address) = listener.accept().await?;
        let _ = stream.set_nodelay(true);
        let service = io.service().peer(Peer::new(address));
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .serve_connection(TokioIo::new(stream), service.fallback(service_fn(hello)));
        // WebSocket needs the upgrades.
        tokio::spawn(connection.with_upgrades());
    }
}
