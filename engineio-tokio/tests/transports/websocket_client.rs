//! The client's WebSocket, against a server whose every byte the test controls.

use engineio_tokio::client::{Client, Config};
use engineio_tokio::{CloseReason, Transport};
use flate2::{Decompress, FlushDecompress};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;

use crate::support::{ClientEnd, soon};

const TEXT: u8 = 0x81;
const COMPRESSED_TEXT: u8 = 0xc1;
const CLOSE: u8 = 0x88;
const UPGRADE: &str = "Connection: Upgrade\r\nUpgrade: websocket\r\n";
const OPEN: &[u8] = br#"0{"sid":"a","upgrades":[],"pingInterval":100000,"pingTimeout":100000}"#;

fn frame(first: u8, payload: &[u8]) -> Vec<u8> {
    [&[first, payload.len().try_into().unwrap()], payload].concat()
}

fn answering(extensions: &str) -> String {
    let extensions = extensions.replace('@', "permessage-deflate");
    format!("{UPGRADE}Sec-WebSocket-Extensions: {extensions}\r\n")
}

struct ScriptedServer(TcpStream);

impl ScriptedServer {
    /// Answers a client with these headers, the right proof, and an Engine.IO handshake.
    async fn try_open(
        headers: &str,
        change: impl FnOnce(Config) -> Config,
    ) -> (Self, Result<ClientEnd, String>) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let client = Client::builder(format!("http://{}", listener.local_addr().unwrap()));
        let client = client.engine(|config| change(config.transports([Transport::WEBSOCKET])));
        let server = async {
            let (mut stream, mut head) = (listener.accept().await.unwrap().0, String::new());
            while !head.ends_with("\r\n\r\n") {
                head.push(stream.read_u8().await.unwrap().into());
            }
            let key = head
                .lines()
                .find_map(|it| it.strip_prefix("sec-websocket-key: "));
            let proof = derive_accept_key(key.unwrap().as_bytes());
            let head = format!("HTTP/1.1 101 OK\r\n{headers}Sec-WebSocket-Accept: {proof}\r\n\r\n");
            let mut server = Self(stream);
            server
                .write(&[head.into(), frame(TEXT, OPEN)].concat())
                .await;
            server
        };
        let (server, client) = soon(async { tokio::join!(server, client.connect()) }).await;
        (server, client.map_err(|error| error.to_string()))
    }

    async fn open(headers: &str) -> (Self, ClientEnd) {
        let (server, client) = Self::try_open(headers, |config| config).await;
        (server, client.unwrap())
    }

    async fn write(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).await.unwrap();
    }

    /// A frame's first byte, and its payload.
    async fn read(&mut self) -> (u8, Vec<u8>) {
        let [first, second] = soon(self.0.read_u16()).await.unwrap().to_be_bytes();
        let len = match second.checked_sub(0x80).expect("a client masks") {
            126 => self.0.read_u16().await.unwrap(),
            len => len.into(),
        };
        let mask = self.0.read_u32().await.unwrap().to_be_bytes();
        let mut payload = vec![0; len.into()];
        self.0.read_exact(&mut payload).await.unwrap();
        let keys = mask.into_iter().cycle();
        (
            first,
            payload
                .into_iter()
                .zip(keys)
                .map(|(byte, key)| byte ^ key)
                .collect(),
        )
    }
}

#[tokio::test]
async fn the_client_keeps_no_context_whatever_the_answer_and_heeds_its_window() {
    for (answer, first) in [
        ("@", COMPRESSED_TEXT),
        (
            "@; client_no_context_takeover; server_max_window_bits=8",
            COMPRESSED_TEXT,
        ),
        (r#"@; client_max_window_bits="9""#, COMPRESSED_TEXT),
        ("@; client_max_window_bits=8", TEXT),
    ] {
        let (mut server, (socket, _messages)) = ScriptedServer::open(&answering(answer)).await;
        for _ in 0..3 {
            socket.send("again ".repeat(500)).unwrap();
            let (sent_first, mut message) = server.read().await;
            assert_eq!(sent_first, first, "{answer}");
            if first == COMPRESSED_TEXT {
                let payload = std::mem::replace(&mut message, Vec::with_capacity(4000));
                let mut fresh = Decompress::new(false);
                fresh
                    .decompress_vec(&payload, &mut message, FlushDecompress::Sync)
                    .unwrap();
            }
            assert_eq!(message, format!("4{}", "again ".repeat(500)).as_bytes());
        }
    }
}

#[tokio::test]
async fn a_server_may_keep_its_context_unless_it_said_that_it_would_not() {
    // The second refers to the first.
    let hellos = [
        &b"\xf2\x48\xcd\xc9\xc9\x07\x00"[..],
        b"\xf2\x00\x11\x00\x00",
    ];
    let hello = Some(b"Hello".to_vec().into());
    for (answer, second) in [("@", &hello), ("@; server_no_context_takeover", &None)] {
        let (mut server, (_socket, mut messages)) = ScriptedServer::open(&answering(answer)).await;
        server
            .write(&hellos.map(|it| frame(0xc2, it)).concat())
            .await;
        assert_eq!(soon(messages.next()).await, hello);
        assert_eq!(soon(messages.next()).await, *second);
    }
}

#[tokio::test]
async fn an_answer_that_does_not_fit_the_request_fails_the_connection() {
    let extension = |answer| (answering(answer), Some(0), "Sec-WebSocket-Extensions");
    for (headers, threshold, cause) in [
        extension("x-other"),
        extension("@, @"),
        extension("@; unknown"),
        extension("@; client_max_window_bits"),
        extension("@; server_max_window_bits=16"),
        extension("@; server_no_context_takeover; server_no_context_takeover"),
        (answering("@"), None, "Sec-WebSocket-Extensions"),
        (
            format!("{UPGRADE}Sec-WebSocket-Protocol: a\r\n"),
            None,
            "subprotocol",
        ),
        (format!("{UPGRADE}Sec-WebSocket-Accept: a\r\n"), None, "key"),
        (
            UPGRADE.replace("websocket", "h2c"),
            None,
            "no upgrade to WebSocket",
        ),
    ] {
        let change = |config: Config| config.per_message_deflate(threshold);
        let error = ScriptedServer::try_open(&headers, change)
            .await
            .1
            .unwrap_err();
        assert!(error.contains(cause), "{headers}: {error}");
    }
}

#[tokio::test]
async fn a_bad_frame_from_the_server_is_answered_with_its_code() {
    for (bytes, code) in [
        (vec![TEXT, 0x81, 0, 0, 0, 0, b'6'], 1002_u16),
        (frame(0xc9, b""), 1002),
        (frame(CLOSE, b"\x03"), 1002),
        (frame(CLOSE, b"\x03\xed"), 1002),
        (frame(CLOSE, b"\x03\xe8\xff"), 1007),
    ] {
        let (mut server, _client) = ScriptedServer::open(&answering("@")).await;
        server.write(&bytes).await;
        let (first, payload) = server.read().await;
        assert_eq!((first, &payload[..2]), (CLOSE, &code.to_be_bytes()[..]));
    }
}

#[tokio::test]
async fn the_client_ends_the_stream_once_its_close_frame_is_answered_and_no_sooner() {
    let (mut server, (socket, _messages)) = ScriptedServer::open(UPGRADE).await;
    socket.send("last").unwrap();
    socket.close();
    assert_eq!(server.read().await, (TEXT, b"4last".into()));
    assert_eq!(server.read().await.0, CLOSE);
    server.write(&frame(TEXT, b"4late")).await;
    // A second connection's round trip gives the client time to act on that.
    ScriptedServer::open(UPGRADE).await;
    assert!(server.0.try_read(&mut [0]).is_err(), "the stream has ended");

    server.write(&frame(CLOSE, b"\x03\xe8")).await;
    assert_eq!(soon(socket.closed()).await, CloseReason::ForcedClose);
    assert_eq!(soon(server.0.read(&mut [0])).await.unwrap(), 0);
}
