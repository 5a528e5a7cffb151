//! Both ends of a connection in one test, and what every transport must do with them.

use std::time::Duration;

use engineio_tokio::{CloseReason, Message, client, server};
use tokio::sync::mpsc;

pub(crate) type ServerEnd = (server::Socket, server::Messages);
pub(crate) type ClientEnd = (client::Socket, client::Messages);

/// Only a failing test waits it out. It is shorter than a close may linger, so one that does fails.
pub(crate) async fn soon<T>(future: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(Duration::from_secs(25), future).await;
    outcome.expect("timed out")
}

/// A server that hands each connection to the test.
pub(crate) fn build(builder: server::Builder) -> (server::Server, mpsc::Receiver<ServerEnd>) {
    let (sender, connections) = mpsc::channel(8);
    let server = builder.build(move |socket, messages| {
        sender.try_send((socket, messages)).unwrap();
        async {}
    });
    (server, connections)
}

/// Text and binary, at each width of the length prefix, then a burst.
fn samples() -> impl Iterator<Item = Message> {
    let sizes = [1, 125, 126, 65_535, 65_536, 900_000].into_iter();
    let sized = sizes.flat_map(|size| ["x".repeat(size).into(), vec![4; size].into()]);
    sized.chain((0..500).map(|number| format!("é{number}").into()))
}

pub(crate) async fn the_server_sends_and_closes(server: ServerEnd, mut client: ClientEnd) {
    samples().for_each(|message| server.0.send(message).unwrap());
    server.0.close();
    for sample in samples() {
        assert!(soon(client.1.next()).await == Some(sample));
    }
    assert_eq!(soon(client.1.next()).await, None);
    assert_eq!(soon(client.0.closed()).await, CloseReason::TransportClose);
}

pub(crate) async fn the_client_sends_and_closes(mut server: ServerEnd, client: ClientEnd) {
    samples().for_each(|message| client.0.send(message).unwrap());
    client.0.close();
    for sample in samples() {
        assert!(soon(server.1.next()).await == Some(sample));
    }
    assert_eq!(soon(server.1.next()).await, None);
    assert_eq!(soon(server.0.closed()).await, CloseReason::TransportClose);
}
