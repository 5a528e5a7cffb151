//! Socket.IO over WebSockets that another library has opened.

use std::io;
use std::time::Duration;

use futures_util::future::{ok, try_join};
use futures_util::{SinkExt, TryStreamExt};
use socketio::testing::{Check, check_async_transport};
use socketio_tokio::server::engine::Peer;
use socketio_tokio::{Client, Frame, FrameLink, Server, Socket, Transport};
use tokio::io::DuplexStream;
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{WebSocketStream, accept_async, client_async};

const OWN: Transport = Transport::framed("own");

/// It loses the binary messages unless it is `whole`.
fn frames(socket: WebSocketStream<DuplexStream>, is_whole: bool) -> impl FrameLink {
    let incoming = socket.try_filter_map(move |message| {
        ok(match message {
            Message::Text(text) => Some(Frame::from(text.as_str())),
            Message::Binary(bytes) if is_whole => Some(Frame::Binary(bytes)),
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

async fn pair(is_whole: bool) -> io::Result<(impl FrameLink, impl FrameLink)> {
    let (near, far) = tokio::io::duplex(4096);
    let opened = try_join(client_async("ws://localhost", near), accept_async(far)).await;
    let ((near, _), far) = opened.map_err(io::Error::other)?;
    Ok((frames(near, is_whole), frames(far, is_whole)))
}

#[tokio::test(start_paused = true)]
async fn the_check_passes_a_transport_with_back_pressure_and_names_what_a_faulty_one_loses() {
    let patience = || tokio::time::sleep(Duration::from_secs(30));
    check_async_transport(OWN, || pair(true), patience)
        .await
        .unwrap();
    let fault = check_async_transport(OWN, || pair(false), patience).await;
    assert_eq!(fault.unwrap_err().check(), Check::Binary);

    let silent = async || {
        let (client, server) = pair(true).await?;
        Ok((client.try_filter(|_| std::future::ready(false)), server))
    };
    let fault = check_async_transport(OWN, silent, patience).await;
    assert_eq!(fault.unwrap_err().check(), Check::Handshake);
}

#[tokio::test(start_paused = true)]
async fn a_client_opens_a_new_link_when_the_last_has_ended() {
    let io = Server::builder().build();
    let (connected, mut connections) = tokio::sync::mpsc::unbounded_channel();
    io.namespace("/")
        .on_connect(async move |socket: Socket| drop(connected.send(socket)))
        .on("transport", async |socket: Socket| {
            socket.transport().name()
        });
    let client = Client::over_link(OWN, async move || {
        let (near, far) = pair(true).await?;
        tokio::spawn(async move { io.serve_link(far, OWN, Peer::default()).await });
        io::Result::Ok(near)
    });
    let (socket, _events) = client.connect().await.unwrap();
    connections.recv().await.unwrap().connection().close();
    connections.recv().await.unwrap();
    assert_eq!(
        socket
            .emit_with_ack::<String>("transport", ())
            .await
            .unwrap(),
        "own"
    );
}
