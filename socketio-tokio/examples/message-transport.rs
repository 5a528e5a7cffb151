//! Socket.IO over WebSockets that tokio-tungstenite has opened: `cargo run --example message-transport`.

use futures_util::{SinkExt, TryStreamExt, future::ok};
use socketio_tokio::server::engine::Peer;
use socketio_tokio::{Client, Frame, FrameLink, Server, Socket, Transport};
use tokio::net::{TcpListener, TcpStream};
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{WebSocketStream, accept_async, client_async};

const OWN: Transport = Transport::framed("own");

/// All that a transport needs: its messages as frames, and frames as its messages.
fn frames(socket: WebSocketStream<TcpStream>) -> impl FrameLink {
    let incoming = socket.try_filter_map(|message| {
        ok(match message {
            Message::Text(text) => Some(Frame::from(text.as_str())),
            Message::Binary(bytes) => Some(Frame::Binary(bytes)),
            _ => None,
        })
    });
    incoming.with(|frame| {
        ok::<_, Error>(match frame {
            Frame::Text(text) => Message::text(text.as_str()),
            Frame::Binary(bytes) => Message::Binary(bytes),
        })
    })
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let io = Server::builder().build();
    io.namespace("/")
        .on("sum", async |_: Socket, a: i64, b: i64| a + b);
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(async move {
        while let Ok((stream, peer)) = listener.accept().await {
            let io = io.clone();
            tokio::spawn(async move {
                let link = frames(accept_async(stream).await.ok()?);
                io.serve_link(link, OWN, Peer::new(peer)).await.ok()
            });
        }
    });

    // The closure is called again for each reconnection.
    let client = Client::over_link(OWN, async move || {
        let stream = TcpStream::connect(address).await?;
        Ok::<_, Error>(frames(client_async("ws://localhost", stream).await?.0))
    });
    let (socket, _events) = client.connect().await?;
    assert_eq!(socket.emit_with_ack::<i64>("sum", (1, 2)).await?, 3);
    Ok(())
}
