//! What the server tells `tracing`. It is a program of its own, because a subscriber is global.
#![cfg(all(feature = "server", feature = "client"))]

use std::fmt::{Debug, Write};
use std::sync::Mutex;
use std::time::Duration;

use socketio_tokio::{Client, Server, Socket};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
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

#[tokio::test]
async fn a_handlers_failure_is_a_warning_in_its_connections_debug_span() {
    let (lines, mut logged) = mpsc::unbounded_channel();
    let (spans, entered) = Default::default();
    tracing::subscriber::set_global_default(Log {
        lines,
        spans,
        entered,
    })
    .unwrap();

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
        let warning = tokio::time::timeout(Duration::from_secs(60), async {
            loop {
                let line = logged.recv().await.unwrap();
                if !line.starts_with("DEBUG") {
                    return line;
                }
            }
        });
        let warning = warning.await.expect("it never happened");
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
