//! WebTransport on UDP beside HTTP on TCP, on one port:
//! `cargo run --features webtransport --example webtransport CERT.pem KEY.pem [PORT]`.
//!
//! A browser takes a self-signed certificate by its hash, in `serverCertificateHashes`, if it is
//! ECDSA and valid for at most two weeks.

mod support {
    pub(crate) mod tls;
}

use axum::routing::get;
use socketio_tokio::{Bytes, DisconnectReason, EmitError, Server, Socket, Transport};
use tokio::net::{TcpListener, UdpSocket};

const MAX_CLIENTS: usize = 4;

/// Emits a countdown and hangs up. The client still gets all of it.
async fn countdown(socket: Socket, from: u16) -> Result<(), EmitError> {
    for number in (0..from).rev() {
        socket.emit("number", &number)?;
    }
    socket.disconnect(true);
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut args = std::env::args().skip(1);
    let (Some(chain), Some(key)) = (args.next(), args.next()) else {
        return Err("usage: webtransport CERT.pem KEY.pem [PORT]".into());
    };
    let tls = support::tls::load(&chain, &key)?;
    let port = args.next().map_or(Ok(3000), |port| port.parse())?;
    let tcp = TcpListener::bind(("127.0.0.1", port)).await?;
    let address = tcp.local_addr()?;
    let udp = UdpSocket::bind(address).await?;

    let io = Server::builder()
        .engine(|engine| {
            engine
                .transports([Transport::POLLING, Transport::WEBTRANSPORT])
                .allowed_origins([format!("http://{address}")])
                .max_connections(MAX_CLIENTS)
        })
        .build();
    io.namespace("/")
        .on("echo", async |_: Socket, bytes: Bytes| bytes)
        .on("countdown", countdown)
        .on_disconnect(async |_: Socket, reason: DisconnectReason| println!("left: {reason}"));
    let app = axum::Router::new()
        .route("/", get("Connect from this page."))
        .layer(io.layer());

    println!("listening on {address}");
    let http = axum::serve(tcp, app).into_future();
    tokio::try_join!(http, io.serve_webtransport(udp, tls))?;
    Ok(())
}
