use std::time::Duration;

use serde::{Deserialize, Serialize};
use socketio_tokio::client::{Events, Socket};
use socketio_tokio::{IntoArgs, Server};

/// The usual kind of error: both `Error` and `Serialize`.
#[derive(Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
#[error("no such item")]
pub(crate) struct NotFound {
    pub(crate) id: u32,
}

/// A client whose `connect` event has been read. On a paused clock, its timeout costs no time.
pub(crate) async fn connect(io: &Server) -> (Socket, Events) {
    let client = io
        .test_client()
        .client(|it| it.ack_timeout(Duration::from_secs(100)));
    let (socket, mut events) = client.connect().await.unwrap();
    assert_eq!(events.next().await.unwrap().name(), "connect");
    (socket, events)
}

/// The ack as it is on the wire, or why there is none.
pub(crate) async fn raw_ack(socket: &Socket, event: &str, args: impl IntoArgs) -> String {
    let ack = socket.emit_with_ack(event, args).args().await;
    ack.map_or_else(|error| format!("{error:?}"), |args| args.to_json())
}
