//! A chat server on axum, whose tokens work once each. It prints its URL and its address for byte
//! streams, and serves until its input ends.

use std::collections::HashSet;
use std::io;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::Duration;

use axum::Router;
use serde::{Deserialize, Serialize};
use socketio_tokio::server::{HandlerResult, engine::Peer};
use socketio_tokio::{Bytes, Refusal, Server, Socket};
use tokio::net::TcpListener;

#[derive(Default)]
struct SpentTokens(Mutex<HashSet<String>>);

struct User(String);

#[derive(Deserialize)]
struct Auth {
    token: String,
}

#[derive(Serialize)]
struct Line {
    from: String,
    text: String,
    image: Bytes,
}

async fn authenticate(socket: Socket) -> Result<(), Refusal> {
    let Auth { token } = socket.handshake().auth().decode().map_err(|_| "no token")?;
    let (name, _serial) = token.split_once(':').ok_or("malformed token")?;
    if !socket
        .state::<SpentTokens>()
        .0
        .lock()
        .unwrap()
        .insert(token.clone())
    {
        return Err("spent token".into());
    }
    socket.handshake().address().ok_or("no address")?;
    socket.set_extension(User(name.to_owned()));
    Ok(())
}

async fn say(socket: Socket, text: String, image: Bytes) -> HandlerResult {
    let from = socket.extension::<User>().ok_or("no user")?.0.clone();
    socket
        .namespace()
        .to("lobby")
        .emit("line", &Line { from, text, image })?;
    Ok(())
}

async fn serve_streams(io: Server, listener: TcpListener) -> io::Result<()> {
    loop {
        let (stream, address) = listener.accept().await?;
        let io = io.clone();
        tokio::spawn(async move { io.serve_stream(stream, Peer::new(address)).await });
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> io::Result<()> {
    let io = Server::builder()
        .state(SpentTokens::default())
        .on_error(|error| eprintln!("{error}"))
        .build();
    io.namespace("/")
        .middleware(authenticate)
        .on_connect(async |socket: Socket| socket.join("lobby"))
        .on("say", say);
    let app = Router::new().layer(io.layer());

    let http = TcpListener::bind("127.0.0.1:0").await?;
    let streams = TcpListener::bind("127.0.0.1:0").await?;
    println!("http://{} {}", http.local_addr()?, streams.local_addr()?);
    tokio::spawn(serve_streams(io.clone(), streams));
    axum::serve(
        http,
        app.into_make_service_with_connect_info::<SocketAddr>(),
    )
    .with_graceful_shutdown(async move {
        let _ = tokio::task::spawn_blocking(|| io::stdin().lines().count()).await;
        io.shutdown(Duration::from_secs(5)).await;
    })
    .await
}
