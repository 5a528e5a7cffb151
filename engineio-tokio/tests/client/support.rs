use std::time::Duration;

use engineio_tokio::client::{Builder, Client};
use engineio_tokio::server::{self, Server};
use engineio_tokio::{Message, Transport};
use tokio::net::TcpListener;

pub(crate) const TRANSPORTS: [&[Transport]; 3] = [
    &[Transport::POLLING],
    &[Transport::WEBSOCKET],
    &[Transport::POLLING, Transport::WEBSOCKET],
];

/// Only a failing test waits this out.
pub(crate) async fn soon<T>(future: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(Duration::from_secs(60), future).await;
    outcome.expect("it never happened")
}

pub(crate) async fn listener() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

pub(crate) async fn serve(server: Server) -> String {
    let (listener, address) = listener().await;
    tokio::spawn(async move { server.serve(listener).await });
    format!("http://{address}")
}

pub(crate) fn echo(builder: server::Builder) -> Server {
    builder.build(
        async |socket: server::Socket, mut messages: server::Messages| {
            while let Some(message) = messages.next().await {
                let _ = socket.send_wait(message).await;
            }
        },
    )
}

pub(crate) fn client(url: &str, transports: &[Transport]) -> Builder {
    Client::builder(url).engine(|engine| engine.transports(transports.iter().copied()))
}

/// Text and binary, small and large, sent at once so that they cross an upgrade.
pub(crate) async fn assert_echoes(builder: Builder) -> Transport {
    let (socket, mut messages) = soon(builder.connect()).await.unwrap();
    let message = |n: usize| match n % 2 {
        0 => Message::from(format!("{n}{}", "é".repeat(n * 10))),
        _ => Message::from(vec![4; n * 10 - 10]),
    };
    (0..200).for_each(|n| socket.send(message(n)).unwrap());
    for n in 0..200 {
        assert_eq!(soon(messages.next()).await, Some(message(n)));
    }
    soon(socket.upgraded()).await;
    socket.transport()
}
