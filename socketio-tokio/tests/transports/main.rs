//! The transports that no HTTP request opens, with this crate at both ends.
#![cfg(all(unix, feature = "server", feature = "client"))]

mod messages;

use std::io;
use std::time::Duration;

use socketio_tokio::server::engine::Peer;
use socketio_tokio::{Bytes, Client, Server, Socket};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::UnixStream;
use tokio::net::unix::pipe;

/// Sends binary, has the server close the connection, and sends again on a new stream.
async fn talk_and_reconnect<S>(pair: fn() -> io::Result<(S, S)>)
where
    S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
{
    let io = Server::builder().build();
    io.namespace("/")
        .on("echo", async |_: Socket, bytes: Bytes| bytes)
        .on("hang up", async |socket: Socket| {
            socket.connection().close()
        });
    let client = Client::over(move || {
        let io = io.clone();
        async move {
            let (near, far) = pair()?;
            tokio::spawn(async move { io.serve_stream(far, Peer::default()).await });
            Ok(near)
        }
    });
    let talk = async {
        let client = client.reconnection_delay(Duration::from_millis(1));
        let (socket, _events) = client.connect().await.unwrap();
        let bytes = Bytes::from(vec![4; 300_000]);
        for _ in 0..2 {
            let echoed: Bytes = socket.emit_with_ack("echo", &bytes).await.unwrap();
            assert!(echoed == bytes);
            // Never acked, so this ends when the client has seen the close.
            let ack = socket.emit_with_ack::<()>("hang up", ()).await;
            assert!(ack.is_err());
        }
    };
    // Shorter than a close may linger, so one that does fails.
    let outcome = tokio::time::timeout(Duration::from_secs(25), talk).await;
    outcome.expect("timed out");
}

#[tokio::test]
async fn a_client_talks_and_reconnects_over_unix_sockets() {
    talk_and_reconnect(UnixStream::pair).await;
}

#[tokio::test]
async fn a_client_talks_and_reconnects_over_pipes() {
    talk_and_reconnect(|| {
        let (up, down) = (pipe::pipe()?, pipe::pipe()?);
        Ok((tokio::io::join(down.1, up.0), tokio::io::join(up.1, down.0)))
    })
    .await;
}
