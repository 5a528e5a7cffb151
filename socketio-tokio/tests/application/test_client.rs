//! The client in memory, and what can be serialised or displayed in a test or a log.

use std::time::Duration;

use serde_json::{Value, json};
use socketio_tokio::parser::{Body, Event, Namespace, Packet};
use socketio_tokio::server::{TrustedProxies, engine};
use socketio_tokio::{Args, Binary, Client, Payload, Server, Socket};
use tokio::net::TcpListener;
use tokio::time::{Instant, sleep};

use crate::support::connect;

#[tokio::test(start_paused = true)]
async fn it_brings_its_namespace_auth_and_request_to_a_handshake_that_can_be_serialised() {
    let io = Server::builder().build();
    io.namespace("/shop").on("who", async |socket: Socket| {
        let tenant = socket
            .handshake()
            .request()
            .extensions()
            .get::<u8>()
            .copied();
        (serde_json::to_value(socket.handshake()).unwrap(), tenant)
    });
    let client = io
        .test_client()
        .namespace("/shop")
        .auth(&json!({ "token": "t" }));
    let client = client
        .header("x-a", "1")
        .header("x-a", "2")
        .header("origin", "o");
    let client = client.url("/socket.io/?q=%C3%A9").extension(7_u8);
    let (client, _) = client
        .address("192.0.2.1:80".parse().unwrap())
        .connect()
        .await
        .unwrap();
    let (mut handshake, tenant): (Value, u8) = client.emit_with_ack("who", ()).await.unwrap();
    assert!(handshake["issued"].take().as_u64() > Some(1_600_000_000_000));
    let expected = json!({
        "headers": { "origin": "o", "x-a": "1, 2" }, "address": "192.0.2.1", "xdomain": true,
        "secure": false, "issued": null, "url": "/socket.io/?q=%C3%A9", "query": { "q": "é" },
        "auth": { "token": "t" },
    });
    assert_eq!((handshake, tenant), (expected, 7));
}

#[tokio::test(start_paused = true)]
async fn a_day_passes_on_the_paused_clock_and_it_stays_connected() {
    let (io, day) = (Server::builder().build(), Duration::from_secs(86_400));
    io.namespace("/")
        .on("wait", async move |_: Socket| sleep(day).await);
    let ((client, _), start) = (io.test_client().connect().await.unwrap(), Instant::now());
    assert_eq!(client.emit_with_ack("wait", ()).await, Ok(()));
    assert_eq!(start.elapsed().as_secs(), day.as_secs());
    let stats = serde_json::to_value(io.stats()).unwrap();
    assert_eq!(stats["sockets"], 1);
    assert_eq!(stats["engine"]["connections"], json!({ "stream": 1 }));
    assert_eq!(stats["engine"]["closes"], json!({}));
}

#[tokio::test(start_paused = true)]
async fn admission_sees_it_and_a_bad_header_is_an_error() {
    let builder =
        Server::builder().admission(async |request: std::sync::Arc<engine::RequestInfo>| {
            let has_key = request.headers().contains_key("x-key");
            has_key
                .then_some(())
                .ok_or(engine::Refusal::forbidden("no key"))
        });
    let io = builder.build();
    assert!(
        io.test_client()
            .header("x-key", "1")
            .connect()
            .await
            .is_ok()
    );
    assert!(io.test_client().connect().await.is_err());
    assert!(
        io.test_client()
            .header("x-key", "\n")
            .connect()
            .await
            .is_err()
    );
}

#[tokio::test(start_paused = true)]
async fn it_speaks_the_servers_codec_and_carries_more_than_its_pipe_holds() {
    let builder = Server::builder();
    #[cfg(feature = "msgpack")]
    let builder = builder.codec(socketio_tokio::MsgpackCodec);
    let io = builder.build();
    io.namespace("/")
        .on("echo", async |_: Socket, bytes: Binary| bytes);
    let ((client, _), bytes) = (connect(&io).await, Binary::from(vec![7; 900_000]));
    assert!(client.emit_with_ack("echo", &bytes).await == Ok(bytes));
}

#[cfg(feature = "msgpack")]
#[tokio::test(start_paused = true)]
async fn a_msgpack_server_serialises_its_events_as_msgpack_at_once() {
    use socketio_tokio::{MsgpackCodec, server::Activity};

    let (io, (sizes, seen)) = (
        Server::builder().codec(MsgpackCodec).build(),
        std::sync::mpsc::channel(),
    );
    io.observe(move |activity| {
        if let Activity::Sent { args, .. } = activity {
            sizes.send(args.size()).unwrap();
        }
    });
    let ((_client, mut events), flags) = (connect(&io).await, vec![true; 100]);
    io.emit("flags", &flags).unwrap();
    io.namespace("/").sockets()[0]
        .emit("flags", &flags)
        .unwrap();
    for _ in 0..2 {
        assert_eq!(
            events.next().await.unwrap().args().first(),
            Ok(flags.clone())
        );
        // JSON takes five bytes for each.
        assert!(seen.try_recv().unwrap() < 2 * flags.len());
    }
}

#[tokio::test]
async fn over_http_the_address_is_the_clients_only_behind_a_trusted_proxy() {
    use socketio_tokio::Transport;
    for (proxy, address) in [("127.0.0.1", "203.0.113.7"), ("10.0.0.0/8", "127.0.0.1")] {
        let proxies = TrustedProxies::x_forwarded_for([proxy]).unwrap();
        let io = Server::builder()
            .engine(|engine| engine.trusted_proxies(proxies))
            .build();
        io.namespace("/").on("address", async |socket: Socket| {
            socket.handshake().address().map(|it| it.ip())
        });
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(async move { io.serve(listener).await });
        for transport in [Transport::POLLING, Transport::WEBSOCKET] {
            let client = Client::builder(&url).engine(|engine| {
                engine.transports([transport]).header(
                    "x-forwarded-for".parse().unwrap(),
                    "203.0.113.7".parse().unwrap(),
                )
            });
            let (client, _) = client.connect().await.unwrap();
            assert_eq!(
                client.emit_with_ack("address", ()).await,
                Ok(address.to_owned())
            );
        }
    }
}

#[test]
fn a_packet_displays_as_one_line() {
    let json = |text: &'static str| Payload::from_json(text, Vec::new()).unwrap();
    let event = Event::new("file", &Binary::from(vec![0; 3])).unwrap();
    for (body, line) in [
        (Body::Connect(None), r"CONNECT /a\n"),
        (Body::Connect(Some(json("{\n}"))), r"CONNECT /a\n {\n}"),
        (Body::Disconnect, r"DISCONNECT /a\n"),
        (
            Body::Event { id: None, event },
            r#"EVENT /a\n ["file",{"_placeholder":true,"num":0}] <3 bytes>"#,
        ),
        (
            Body::Ack {
                id: 7,
                args: Args::default(),
            },
            r"ACK /a\n #7 []",
        ),
        (
            Body::ConnectError(json(r#""no""#)),
            r#"CONNECT_ERROR /a\n "no""#,
        ),
    ] {
        assert_eq!(
            Packet::new(Namespace::new("/a\n").unwrap(), body).to_string(),
            line
        );
    }
}
