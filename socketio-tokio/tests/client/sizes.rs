//! Raising `max_payload` is all that large events need.

use bytes::Bytes;
use socketio_tokio::parser::Limits;
use socketio_tokio::{Client, Server, Socket, Transport, server};

use crate::support::{expect, serve, soon};

fn application(builder: server::Builder) -> Server {
    let io = builder
        .engine(|engine| engine.max_payload(100_000_000))
        .build();
    io.namespace("/")
        .on("echo", async |_: Socket, file: Bytes| file)
        .on("burst", async |socket: Socket, file: Bytes| {
            (0..5).try_for_each(|_| socket.emit("file", &file))
        });
    io
}

async fn client(io: &Server) -> socketio_tokio::client::Builder {
    Client::builder(serve(io).await).engine(|engine| engine.transports([Transport::WEBSOCKET]))
}

#[tokio::test]
async fn large_files_and_bursts_of_them_pass_both_ways() {
    let io = application(Server::builder().packet_limits(Limits::new().max_depth(9)));
    let (socket, mut events) = client(&io).await.connect().await.unwrap();
    let file = Bytes::from(vec![7; 11_000_000]);
    let echoes = [(); 4].map(|()| socket.emit_with_ack("echo", &file).into_future());
    for echo in soon(futures_util::future::join_all(echoes)).await {
        assert!(echo.is_ok_and(|back: Bytes| back == file));
    }
    socket.emit("burst", &file).unwrap();
    expect(&mut events, "connect").await;
    for _ in 0..5 {
        expect(&mut events, "file").await;
    }
}

#[tokio::test]
async fn a_limit_that_was_set_stays() {
    let limits = Limits::new().max_attachment_bytes(10_000_000);
    let io = application(Server::builder());
    let (socket, mut events) = client(&io)
        .await
        .packet_limits(limits)
        .connect()
        .await
        .unwrap();
    socket
        .emit("burst", &Bytes::from(vec![7; 10_000_001]))
        .unwrap();
    expect(&mut events, "connect").await;
    let end = format!("{:?}", expect(&mut events, "disconnect").await.status());
    assert!(end.contains("AttachmentsTooLarge"), "{end}");
}

#[tokio::test]
async fn the_offline_buffer_follows_max_payload() {
    let builder = Client::builder("http://localhost");
    let file = Bytes::from(vec![7; 9_000_000]);
    let raised = builder
        .clone()
        .engine(|engine| engine.max_payload(10_000_000));
    for (builder, expected) in [
        (builder, 1),
        (raised.clone(), 17),
        (raised.max_buffer(1), 1),
    ] {
        let (socket, _) = builder.build().unwrap();
        let accepted = (0..).take_while(|_| socket.emit("file", &file).is_ok());
        assert_eq!(accepted.count(), expected);
    }
}
