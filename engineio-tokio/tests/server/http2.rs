//! WebSocket by extended CONNECT (RFC 8441), under axum.

use axum::Router;
use engineio_tokio::server::Config;
use engineio_tokio::{Bytes, CloseReason};
use h2::client::SendRequest;
use h2::ext::Protocol;
use h2::{Reason, RecvStream, SendStream};
use http::{Request, Response};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::TcpStream;
use tokio::task::JoinHandle;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::Role;

use crate::raw::{TEXT, frame};
use crate::support::{POLLING, Running, WEBSOCKET, WebSocket, bind, soon, until};

const VERSION: (&str, &str) = ("sec-websocket-version", "13");

/// One HTTP/2 connection to a server.
struct Http2 {
    running: Running,
    requests: SendRequest<Bytes>,
    connection: JoinHandle<Result<(), h2::Error>>,
}

impl Http2 {
    async fn new(change: impl FnOnce(Config) -> Config) -> Self {
        let (running, (listener, site)) = (Running::with(change).await, bind().await);
        let app = Router::new().layer(running.server.layer());
        tokio::spawn(axum::serve(listener, app).into_future());
        let stream = TcpStream::connect(site.0).await.unwrap();
        stream.set_nodelay(true).unwrap();
        let (requests, connection) = h2::client::handshake(stream).await.unwrap();
        let connection = tokio::spawn(connection);
        until(|| requests.is_extended_connect_protocol_enabled()).await;
        Self {
            running,
            requests,
            connection,
        }
    }

    async fn connect(
        &mut self,
        protocol: &str,
        url: &str,
        headers: &[(&str, &str)],
    ) -> (Response<RecvStream>, SendStream<Bytes>) {
        let mut request = Request::connect(format!("http://test:81{url}"));
        for &(name, value) in headers {
            request = request.header(name, value);
        }
        let request = request.extension(Protocol::from(protocol)).body(());
        let (response, stream) = self.requests.send_request(request.unwrap(), false).unwrap();
        (soon(response).await.unwrap(), stream)
    }

    async fn link(&mut self, url: &str) -> WebSocket<DuplexStream> {
        let (response, mut stream) = self.connect("websocket", url, &[VERSION]).await;
        assert_eq!(response.status(), 200);
        let (near, far) = tokio::io::duplex(4096);
        let ((mut reader, mut writer), mut body) = (tokio::io::split(far), response.into_body());
        tokio::spawn(async move {
            while let Some(Ok(data)) = body.data().await {
                let _ = writer.write_all(&data).await;
                let _ = body.flow_control().release_capacity(data.len());
            }
            writer.shutdown().await
        });
        tokio::spawn(async move {
            let mut data = Vec::new();
            while let Ok(len) = reader.read_buf(&mut data).await
                && stream
                    .send_data(std::mem::take(&mut data).into(), len == 0)
                    .is_ok()
            {}
        });
        WebSocket(WebSocketStream::from_raw_socket(near, Role::Client, None).await)
    }
}

#[tokio::test]
async fn sessions_share_a_connection_and_each_closes_after_its_last_message() {
    let mut http = Http2::new(|config| config).await;
    let mut pairs = Vec::new();
    for _ in 0..3 {
        let mut client = http.link(WEBSOCKET).await;
        assert!(client.text().await.starts_with("0{"));
        pairs.push((client, http.running.accept().await));
    }
    // Several times the window of HTTP/2's flow control.
    let large = Bytes::from_iter((0..900_000).map(|index: u32| index as u8));
    for (mut client, (socket, mut messages)) in pairs {
        client.send(large.clone()).await;
        socket.send(soon(messages.next()).await.unwrap()).unwrap();
        socket.close();
        assert!(client.next().await == Message::Binary(large.clone()));
        assert_eq!(client.close_frame().await.0, 1000);
    }
    http.running.until_idle().await;
}

#[tokio::test]
async fn a_polling_session_upgrades_to_it() {
    let mut http = Http2::new(|config| config).await;
    let url = http.running.site.polling().await;
    let (socket, _messages) = http.running.accept().await;
    let mut client = http.link(&url.replace("polling", "websocket")).await;
    assert_eq!(client.ask("2probe").await, "3probe");
    client.send("5").await;
    socket.send("a").unwrap();
    assert_eq!(client.text().await, "4a");
}

#[tokio::test]
async fn its_headers_read_as_those_of_http_1() {
    let mut http = Http2::new(|config| config.per_message_deflate(Some(0))).await;
    let headers = [
        VERSION,
        ("cookie", "theme=dark"),
        ("sec-websocket-protocol", "a, b"),
        ("sec-websocket-extensions", "permessage-deflate"),
        ("cookie", "session=1"),
    ];
    let (response, _stream) = http.connect("websocket", WEBSOCKET, &headers).await;
    assert_eq!(response.headers()["sec-websocket-protocol"], "a");
    assert!(response.headers().contains_key("sec-websocket-extensions"));
    assert!(!response.headers().contains_key("sec-websocket-accept"));
    let (socket, _messages) = http.running.accept().await;
    assert_eq!(
        socket.request().headers()["cookie"],
        "theme=dark; session=1"
    );
    assert_eq!(socket.request().headers()["host"], "test:81");
}

#[tokio::test]
async fn any_other_connect_is_refused() {
    let mut http = Http2::new(|config| config.allowed_origins(["https://ours.example"])).await;
    for (protocol, url, headers) in [
        ("connect-udp", WEBSOCKET, &[VERSION][..]),
        ("websocket", POLLING, &[VERSION]),
        ("websocket", WEBSOCKET, &[]),
        ("websocket", WEBSOCKET, &[(VERSION.0, "8")]),
        (
            "websocket",
            WEBSOCKET,
            &[VERSION, ("origin", "https://theirs.example")],
        ),
    ] {
        let (response, _stream) = http.connect(protocol, url, headers).await;
        assert_eq!(response.status(), 400, "{protocol} {url} {headers:?}");
    }
    assert_eq!(http.running.server.client_count(), 0);
}

#[tokio::test]
async fn the_end_of_its_stream_or_of_the_connection_is_a_transport_close() {
    let mut http = Http2::new(|config| config).await;
    for how in ["end", "reset", "hang up"] {
        let (_response, mut stream) = http.connect("websocket", WEBSOCKET, &[VERSION]).await;
        let (socket, mut messages) = http.running.accept().await;
        stream
            .send_data(frame(TEXT, b"4a").into(), how == "end")
            .unwrap();
        assert_eq!(soon(messages.next()).await, Some("a".into()));
        match how {
            "reset" => stream.send_reset(Reason::CANCEL),
            "hang up" => http.connection.abort(),
            _ => {}
        }
        assert_eq!(
            soon(socket.closed()).await,
            CloseReason::TransportClose,
            "{how}"
        );
    }
    http.running.until_idle().await;
}
