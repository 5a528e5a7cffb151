use std::net::SocketAddr;
use std::time::Duration;

use engineio_tokio::server::{Builder, Config, Messages, Server, Socket};
use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;

pub(crate) const POLLING: &str = "/engine.io/?EIO=4&transport=polling";
pub(crate) const WEBSOCKET: &str = "/engine.io/?EIO=4&transport=websocket";

/// Only a failing test waits this long.
pub(crate) async fn soon<F: Future>(future: F) -> F::Output {
    tokio::time::timeout(Duration::from_secs(60), future)
        .await
        .expect("timed out")
}

pub(crate) async fn until(mut condition: impl FnMut() -> bool) {
    soon(async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    })
    .await;
}

pub(crate) async fn echo(socket: Socket, mut messages: Messages) {
    while let Some(message) = messages.next().await {
        let _ = socket.send_wait(message).await;
    }
}

pub(crate) async fn bind() -> (TcpListener, Site) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let site = Site(listener.local_addr().unwrap());
    (listener, site)
}

/// A server that is listening.
pub(crate) struct Running {
    pub(crate) server: Server,
    pub(crate) site: Site,
    pub(crate) serving: JoinHandle<()>,
    accepted: mpsc::UnboundedReceiver<(Socket, Messages)>,
}

impl Running {
    /// Hands each connection to the test, through [`accept`](Self::accept).
    pub(crate) async fn new(builder: Builder) -> Self {
        let (sender, accepted) = mpsc::unbounded_channel();
        let server = builder.build(move |socket, messages| {
            let _ = sender.send((socket, messages));
            async {}
        });
        Self {
            accepted,
            ..Self::of(server).await
        }
    }

    pub(crate) async fn with(change: impl FnOnce(Config) -> Config) -> Self {
        Self::new(Server::builder().engine(change)).await
    }

    pub(crate) async fn echo(change: impl FnOnce(Config) -> Config) -> Self {
        Self::of(Server::builder().engine(change).build(echo)).await
    }

    pub(crate) async fn of(server: Server) -> Self {
        let ((listener, site), serving) = (bind().await, server.clone());
        let serving = tokio::spawn(async move { serving.serve(listener).await.unwrap() });
        Self {
            server,
            site,
            serving,
            accepted: mpsc::unbounded_channel().1,
        }
    }

    pub(crate) async fn accept(&mut self) -> (Socket, Messages) {
        soon(self.accepted.recv()).await.unwrap()
    }

    pub(crate) async fn until_closed(&self, reason: &str) {
        until(|| self.server.stats().closes.contains_key(reason)).await;
    }

    pub(crate) async fn until_idle(&self) {
        until(|| self.server.client_count() == 0 && self.server.stats().tasks == 0).await;
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Site(pub(crate) SocketAddr);

impl Site {
    /// With a small receive buffer, so that a client that does not read is soon felt.
    async fn connect(self) -> TcpStream {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(128 << 10).unwrap();
        socket.connect(self.0).await.unwrap()
    }

    /// Writes `line`, then the `rest` of the request: more headers, a blank line, and a body.
    pub(crate) async fn begin(self, line: &str, rest: impl AsRef<[u8]>) -> Exchange {
        let mut stream = self.connect().await;
        let head = format!("{line} HTTP/1.1\r\nHost: test\r\n");
        stream
            .write_all(&[head.as_bytes(), rest.as_ref()].concat())
            .await
            .unwrap();
        Exchange(stream)
    }

    pub(crate) async fn start_get(self, url: &str) -> Exchange {
        self.begin(&format!("GET {url}"), "\r\n").await
    }

    pub(crate) async fn get(self, url: &str) -> (u16, String) {
        self.start_get(url).await.reply().await
    }

    pub(crate) async fn post(self, url: &str, body: &str) -> (u16, String) {
        let rest = format!("Content-Length: {}\r\n\r\n{body}", body.len());
        self.begin(&format!("POST {url}"), rest).await.reply().await
    }

    /// Opens a polling session, and gives its URL.
    pub(crate) async fn polling(self) -> String {
        let (_, body) = self.get(POLLING).await;
        let open: serde_json::Value = serde_json::from_str(&body[1..]).unwrap();
        format!("{POLLING}&sid={}", open["sid"].as_str().unwrap())
    }

    pub(crate) async fn link(self, url: &str) -> WebSocket {
        let url = format!("ws://test{}", url.replace("polling", "websocket"));
        let connecting = tokio_tungstenite::client_async(url, self.connect().await);
        WebSocket(soon(connecting).await.unwrap().0)
    }

    pub(crate) async fn websocket(self) -> WebSocket {
        let mut client = self.link(WEBSOCKET).await;
        assert!(client.text().await.starts_with("0{"));
        client
    }

    /// Echoes over polling, upgrades, and echoes again.
    pub(crate) async fn assert_echoes(self) {
        let url = self.polling().await;
        assert_eq!(self.post(&url, "4a\x1ebAQ==").await, (200, "ok".into()));
        assert_eq!(self.get(&url).await, (200, "4a\x1ebAQ==".into()));
        let mut client = self.link(&url).await;
        assert_eq!(client.ask("2probe").await, "3probe");
        client.send("5").await;
        assert_eq!(client.ask("4b").await, "4b");
    }
}

/// A TCP connection on which a request has been written.
pub(crate) struct Exchange(pub(crate) TcpStream);

impl Exchange {
    /// The status line and the headers, in lower case.
    pub(crate) async fn head(&mut self) -> String {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            head.push(soon(self.0.read_u8()).await.unwrap().into());
        }
        head.to_lowercase()
    }

    pub(crate) async fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        soon(self.0.read_exact(&mut bytes)).await.unwrap();
        bytes
    }

    pub(crate) async fn reply(&mut self) -> (u16, String) {
        let head = self.head().await;
        let length = head
            .lines()
            .find_map(|line| line.strip_prefix("content-length: "));
        let body = self.bytes(length.unwrap().parse().unwrap()).await;
        (
            head[9..12].parse().unwrap(),
            String::from_utf8(body).unwrap(),
        )
    }

    pub(crate) async fn until_closed(&mut self) {
        let _ = soon(self.0.read_to_end(&mut Vec::new())).await;
    }
}

pub(crate) struct WebSocket<T = TcpStream>(pub(crate) WebSocketStream<T>);

impl<T: AsyncRead + AsyncWrite + Unpin> WebSocket<T> {
    pub(crate) async fn send(&mut self, message: impl Into<Message>) {
        soon(self.0.send(message.into())).await.unwrap();
    }

    pub(crate) async fn next(&mut self) -> Message {
        soon(self.0.next()).await.unwrap().unwrap()
    }

    pub(crate) async fn text(&mut self) -> String {
        match self.next().await {
            Message::Text(text) => text.as_str().to_owned(),
            other => panic!("expected text, not {other:?}"),
        }
    }

    pub(crate) async fn ask(&mut self, text: &str) -> String {
        self.send(text).await;
        self.text().await
    }

    /// The code and the reason of the close frame that must come next.
    pub(crate) async fn close_frame(&mut self) -> (u16, String) {
        match self.next().await {
            Message::Close(Some(frame)) => (frame.code.into(), frame.reason.as_str().to_owned()),
            other => panic!("expected a close frame, not {other:?}"),
        }
    }
}
