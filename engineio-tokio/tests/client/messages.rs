use engineio_tokio::client::Client;
use engineio_tokio::server::{Messages, Peer, Server, Socket};
use engineio_tokio::{CloseReason, Message, Revision, SendError, Transport};
use tokio::sync::mpsc;

use crate::support::{TRANSPORTS, assert_echoes, client, echo, serve, soon};

#[tokio::test]
async fn messages_keep_their_bytes_and_order_in_each_revision_transport_and_encoding() {
    let builder = Server::builder();
    let builder = builder.engine(|engine| engine.allow_eio3(true).per_message_deflate(Some(100)));
    let url = serve(echo(builder)).await;
    for transports in TRANSPORTS {
        for revision in [Revision::V4, Revision::V3] {
            for base64 in [false, true] {
                let builder = client(&url, transports);
                let builder =
                    builder.engine(|engine| engine.revision(revision).force_base64(base64));
                assert_eq!(Some(&assert_echoes(builder).await), transports.last());
            }
        }
    }
}

#[tokio::test]
async fn a_byte_stream_carries_a_connection() {
    let server = echo(Server::builder());
    let builder = Client::over(move || {
        let ((ours, theirs), server) = (tokio::io::duplex(64), server.clone());
        tokio::spawn(async move { server.serve_stream(theirs, Peer::default()).await });
        async { Ok(ours) }
    });
    assert_eq!(assert_echoes(builder).await, Transport::STREAM);
}

#[tokio::test]
async fn dropping_the_last_handle_writes_what_is_queued_and_closes() {
    let (report, mut reports) = mpsc::unbounded_channel();
    let server = Server::builder().build(move |socket: Socket, mut messages: Messages| {
        let report = report.clone();
        async move {
            let mut count = 0;
            while messages.next().await.is_some() {
                count += 1;
            }
            report.send((count, socket.close_reason())).unwrap();
        }
    });
    let url = serve(server).await;
    for transports in TRANSPORTS {
        let (socket, mut messages) = client(&url, transports).connect().await.unwrap();
        let clone = socket.clone();
        drop(socket);
        (0..100).for_each(|_| clone.send("x").unwrap());
        drop(clone);
        assert_eq!(
            soon(reports.recv()).await,
            Some((100, Some(CloseReason::TransportClose)))
        );
        assert_eq!(soon(messages.next()).await, None);
    }
}

#[tokio::test]
async fn a_message_above_the_limit_fails_here_and_the_next_goes_through() {
    let url = serve(echo(
        Server::builder().engine(|engine| engine.max_payload(1000)),
    ))
    .await;
    for transports in TRANSPORTS {
        let (socket, mut messages) = client(&url, transports).connect().await.unwrap();
        let (size, limit) = (1001, 1000);
        assert_eq!(
            socket.send("x".repeat(1000)),
            Err(SendError::TooLarge { size, limit })
        );
        socket.send_wait("x".repeat(999)).await.unwrap();
        assert_eq!(soon(messages.next()).await.unwrap().len(), 999);
        socket.close();
        assert_eq!(soon(socket.closed()).await, CloseReason::ForcedClose);
    }
}

#[tokio::test]
async fn a_slow_reader_holds_the_server_back_and_loses_nothing() {
    const COUNT: usize = 2000;
    let (stall, mut stalls) = mpsc::unbounded_channel();
    let builder =
        Server::builder().engine(|engine| engine.max_send_queue(1 << 20).http_compression(None));
    let server = builder.build(move |socket: Socket, _: Messages| {
        let stall = stall.clone();
        async move {
            let (message, mut stall) = (Message::from("x".repeat(32 << 10)), Some(stall));
            for _ in 0..COUNT {
                let mut sent = std::pin::pin!(socket.send_wait(message.clone()));
                let patience = std::time::Duration::from_millis(200);
                if tokio::time::timeout(patience, &mut sent).await.is_err() {
                    stall.take().map(|stall| stall.send(true));
                    sent.await.unwrap();
                }
            }
            stall.map(|stall| stall.send(false));
        }
    });
    let url = serve(server).await;
    for transports in &TRANSPORTS[..2] {
        let (socket, mut messages) = client(&url, transports).connect().await.unwrap();
        assert_eq!(
            soon(stalls.recv()).await,
            Some(true),
            "all 64 MB were taken unread"
        );
        let mut count = 0;
        while soon(messages.next()).await.is_some() {
            count += 1;
        }
        assert_eq!(
            (count, socket.close_reason()),
            (COUNT, Some(CloseReason::TransportClose))
        );
    }
}
