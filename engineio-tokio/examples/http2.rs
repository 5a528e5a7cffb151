//! WebSocket over HTTP/2, on axum with rustls: `cargo run --example http2 CERT.pem KEY.pem [PORT]`.
//!
//! It takes axum's `http2` feature, and `h2` in the TLS handshake. Each client is told how its
//! session was opened, and then has its messages echoed.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::Request;
use axum::middleware::map_request;
use axum::serve::Listener;
use engineio_tokio::http::Version;
use engineio_tokio::server::{Messages, Server, Socket};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, crypto};
use tokio_rustls::server::TlsStream;

const TLS_HANDSHAKE: Duration = Duration::from_secs(10);

async fn greet_and_echo(socket: Socket, mut messages: Messages) {
    let request = socket.request();
    let header = |name| request.headers().get(name)?.to_str().ok();
    let greeting = serde_json::json!({
        "version": request.extensions().get::<Version>().map(|it| format!("{it:?}")),
        "host": header("host"),
        "cookie": header("cookie"),
    });
    let _ = socket.send(greeting.to_string());
    while let Some(message) = messages.next().await {
        let _ = socket.send_wait(message).await;
    }
}

async fn note_version(mut request: Request) -> Request {
    let version = request.version();
    request.extensions_mut().insert(version);
    request
}

/// Runs each TLS handshake in a task, so that a slow client holds up no other.
struct TlsListener {
    tcp: TcpListener,
    tls: TlsAcceptor,
    handshakes: JoinSet<io::Result<(TlsStream<TcpStream>, SocketAddr)>>,
}

impl Listener for TlsListener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            tokio::select! {
                (stream, address) = Listener::accept(&mut self.tcp) => {
                    let _ = stream.set_nodelay(true);
                    let handshake = tokio::time::timeout(TLS_HANDSHAKE, self.tls.accept(stream));
                    self.handshakes.spawn(async move { Ok((handshake.await??, address)) });
                }
                Some(outcome) = self.handshakes.join_next() => {
                    if let Ok(Ok(accepted)) = outcome {
                        return accepted;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.tcp.local_addr()
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut args = std::env::args().skip(1);
    let paths = args.next().zip(args.next());
    let (chain, key) = paths.ok_or("usage: http2 CERT.pem KEY.pem [PORT]")?;
    let chain = CertificateDer::pem_file_iter(chain).and_then(Iterator::collect)?;
    #[allow(deprecated, reason = "ring builds with only a C compiler")]
    let provider = crypto::ring::default_provider();
    let mut tls = ServerConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, PrivateKeyDer::from_pem_file(key)?)?;
    tls.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];

    let server = Server::builder()
        .engine(|engine| engine.per_message_deflate(Some(1024)))
        .build(greet_and_echo);
    let app = axum::Router::new()
        .route(
            "/",
            axum::routing::get(async || "Engine.IO is at /engine.io/"),
        )
        .layer(server.layer())
        .layer(map_request(note_version));

    let port = args.next().map_or(Ok(3443), |port| port.parse())?;
    let listener = TlsListener {
        tcp: TcpListener::bind(("127.0.0.1", port)).await?,
        tls: Arc::new(tls).into(),
        handshakes: JoinSet::new(),
    };
    println!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
