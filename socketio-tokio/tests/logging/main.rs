//! What the server tells `tracing`. It is a program of its own, because a test without a
//! subscriber can switch a message off for every thread.
#![cfg(all(feature = "server", feature = "client"))]

use std::fmt::{Debug, Write};
use std::sync::Mutex;
use std::time::Duration;

use socketio_tokio::server::Cors;
use socketio_tokio::{Client, Server, Socket};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::DefaultGuard;
use tracing::{Event, Metadata, Subscriber};

/// Sends each event as its level and values, then its span: level, name, field names and number.
struct Log {
    lines: mpsc::UnboundedSender<String>,
    spans: Mutex<Vec<String>>,
    /// One stack will do, as the runtime has one thread.
    entered: Mutex<Vec<Id>>,
}

impl Subscriber for Log {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().contains("io_tokio::server")
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        let mut text = format!("{} {}", span.metadata().level(), span.metadata().name());
        span.record(&mut |field: &Field, _: &dyn Debug| write!(text, " {field}").unwrap());
        let mut spans = self.spans.lock().unwrap();
        spans.push(text);
        Id::from_u64(spans.len() as u64)
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = event.metadata().level().to_string();
        event.record(&mut |_: &Field, value: &dyn Debug| write!(line, " {value:?}").unwrap());
        if let Some(id) = event.parent().or(self.entered.lock().unwrap().last()) {
            let number = id.into_u64() as usize;
            let span = &self.spans.lock().unwrap()[number - 1];
            write!(line, " [{span} #{number}]").unwrap();
        }
        let _ = self.lines.send(line);
    }

    fn enter(&self, span: &Id) {
        self.entered.lock().unwrap().push(span.clone());
    }

    fn exit(&self, _: &Id) {
        self.entered.lock().unwrap().pop();
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}
}

/// Listens on this thread, for as long as the guard is kept.
fn listen() -> (DefaultGuard, mpsc::UnboundedReceiver<String>) {
    let (lines, logged) = mpsc::unbounded_channel();
    let (spans, entered) = Default::default();
    let log = Log {
        lines,
        spans,
        entered,
    };
    (tracing::subscriber::set_default(log), logged)
}

async fn next_warning(logged: &mut mpsc::UnboundedReceiver<String>) -> String {
    let warning = tokio::time::timeout(Duration::from_secs(60), async {
        loop {
            let line = logged.recv().await.unwrap();
            if !line.starts_with("DEBUG") {
                return line;
            }
        }
    });
    warning.await.expect("it never happened")
}

#[tokio::test]
async fn an_origin_that_cannot_match_is_a_warning_at_build() {
    let (_guard, mut logged) = listen();
    let cors = Cors::origins(["app.example"]);
    let _io = Server::builder().engine(|engine| engine.cors(cors)).build();
    let warning = next_warning(&mut logged).await;
    assert!(
        warning.starts_with(r#"WARN "app.example" in `Cors::origins`"#),
        "{warning}"
    );
}

#[tokio::test]
async fn a_request_is_served_or_else_its_refusal_by_hyper_is_a_warning() {
    let (_guard, mut logged) = listen();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move { Server::builder().build().serve(listener).await });
    for (query, headers, status, cause) in [
        ("", 254, "200", None),
        (" ", 0, "200", None),
        ("", 255, "431", Some("too large")),
        ("&a=\"b\"", 0, "400", Some("URI")),
    ] {
        let head = format!(
            "GET /socket.io/?EIO=4&transport=polling{query} HTTP/1.1\r\n\
             host: a\r\nconnection: close\r\n{}\r\n",
            "x: y\r\n".repeat(headers)
        );
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.write_all(head.as_bytes()).await.unwrap();
        let mut start = [0; "HTTP/1.1 200".len()];
        stream.read_exact(&mut start).await.unwrap();
        assert!(start.ends_with(status.as_bytes()), "{query} {headers}");
        if let Some(cause) = cause {
            let warning = next_warning(&mut logged).await;
            let from = stream.local_addr().unwrap().to_string();
            assert!(
                warning.contains(cause) && warning.contains(&from),
                "{warning}"
            );
        }
    }
}

#[tokio::test]
async fn a_handlers_failure_is_a_warning_in_its_connections_debug_span() {
    let (_guard, mut logged) = listen();
    let io = Server::builder().build();
    let fail = async |_: Socket| Err::<(), _>(std::io::Error::other("out of stock"));
    io.namespace("/").on("order", fail);
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move { io.serve(listener).await });

    let mut clients = Vec::new();
    for number in 1..=2 {
        let (socket, _) = Client::builder(&url).connect().await.unwrap();
        socket.emit("order", ()).unwrap();
        let warning = next_warning(&mut logged).await;
        let start = format!(
            r#"WARN socket {} in "/": event "order": "#,
            socket.id().unwrap()
        );
        let end = format!("out of stock [DEBUG connection number address #{number}]");
        assert!(
            warning.starts_with(&start) && warning.ends_with(&end),
            "{warning}"
        );
        clients.push(socket);
    }
}
