use std::time::Duration;

use serde_json::Value;
use socketio_tokio::client::{Builder, Event, Events};
use socketio_tokio::server::engine::Peer;
use socketio_tokio::{Client, Refusal, Server, Socket, server};
use tokio::net::TcpListener;

/// Only a failing test waits this out.
pub(crate) async fn soon<T>(future: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(Duration::from_secs(60), future).await;
    outcome.expect("it never happened")
}

pub(crate) async fn until(holds: impl Fn() -> bool) {
    soon(async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    })
    .await;
}

/// The next event, which must have this name.
pub(crate) async fn expect(events: &mut Events, name: &str) -> Event {
    let event = soon(events.next()).await.expect("the events ended");
    assert_eq!(event.name(), name, "{event:?}");
    event
}

pub(crate) fn application() -> Server {
    let io = Server::builder().build();
    for name in ["/", "/private"] {
        io.namespace(name)
            .on("sum", async |_: Socket, a: i64, b: i64| a + b)
            .on("mute", async |_: Socket, _: server::Event| ())
            .on("kick", async |socket: Socket| socket.disconnect(false))
            .on("emit", async |socket: Socket, name: String| {
                socket.emit(&name, ())
            })
            .on("whoami", async |socket: Socket| {
                let ticket = socket
                    .connection()
                    .request()
                    .query("ticket")
                    .map(String::from);
                [
                    socket.handshake().auth().json().to_owned(),
                    ticket.unwrap_or_default(),
                ]
                .join(" ")
            });
    }
    io.namespace("/private").middleware(async |socket: Socket| {
        let auth: Value = socket.handshake().auth().decode().unwrap_or_default();
        match auth["token"] == "secret" {
            true => Ok(()),
            false => Err(Refusal::new("not authorized").with_data(&[1])),
        }
    });
    io
}

pub(crate) async fn serve(io: &Server) -> String {
    let (listener, io) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), io.clone());
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move { io.serve(listener).await });
    url
}

/// A client of whichever server `current` gives, over pipes. It reconnects quickly.
pub(crate) fn piped(
    current: impl Fn() -> Option<Server> + Clone + Send + Sync + 'static,
) -> Builder {
    let builder = Client::over(move || {
        let (ours, theirs) = tokio::io::duplex(4096);
        let served = current()
            .map(|io| tokio::spawn(async move { io.serve_stream(theirs, Peer::default()).await }));
        async {
            served
                .map(|_| ours)
                .ok_or(std::io::ErrorKind::ConnectionRefused.into())
        }
    });
    builder.reconnection_delay_max(Duration::from_millis(5))
}

pub(crate) fn client(io: &Server) -> Builder {
    let io = io.clone();
    piped(move || Some(io.clone()))
}
