//! HTTPS and WSS with rustls: `cargo run --example https CERT.pem KEY.pem [PORT]`.

mod support {
    pub(crate) mod tls;
}

use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use socketio_tokio::server::engine::Peer;
use socketio_tokio::server::{HandlerResult, Service};
use socketio_tokio::{Server, Socket};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

const TLS_HANDSHAKE: Duration = Duration::from_secs(10);

async fn serve(tls: TlsAcceptor, stream: TcpStream, service: Service) -> HandlerResult {
    stream.set_nodelay(true)?;
    let stream = tokio::time::timeout(TLS_HANDSHAKE, tls.accept(stream)).await??;
    let mut http = http1::Builder::new();
    let http = http.timer(TokioTimer::new());
    let connection = http.serve_connection(TokioIo::new(stream), service);
    Ok(connection.with_upgrades().await?)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut args = std::env::args().skip(1);
    let paths = args.next().zip(args.next());
    let (chain, key) = paths.ok_or("usage: https CERT.pem KEY.pem [PORT]")?;
    let tls = TlsAcceptor::from(Arc::new(support::tls::load(&chain, &key)?));

    let io = Server::builder().build();
    io.namespace("/").on("secure", async |socket: Socket| {
        socket.handshake().request().is_secure()
    });

    let port = args.next().map_or(Ok(3443), |port| port.parse())?;
    let listener = TcpListener::bind(("127.0.0.1", port)).await?;
    println!("listening on {}", listener.local_addr()?);
    while let Ok((stream, address)) = listener.accept().await {
        let service = io.service().peer(Peer::new(address).secure(true));
        tokio::spawn(serve(tls.clone(), stream, service));
    }
    Err("cannot accept a connection".into())
}
