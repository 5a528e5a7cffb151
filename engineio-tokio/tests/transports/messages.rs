//! Links that carry whole frames.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll};

use engineio_tokio::client::Client;
use engineio_tokio::server::{Peer, RefusalKind, RequestInfo, Server};
use engineio_tokio::{CloseReason, Frame, Transport};
use futures_util::{FutureExt, Sink, SinkExt, Stream, StreamExt};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio_util::sync::{PollSendError, PollSender};

use crate::support::*;

const PLAIN: Transport = Transport::framed("channel");
const KINDS: [Transport; 3] = [PLAIN, PLAIN.text_only(), PLAIN.with_greeting()];

/// One end of two channels, each with room for a few frames.
struct End(PollSender<Frame>, mpsc::Receiver<Frame>);

fn pair() -> (End, End) {
    let (up, down) = (mpsc::channel(4), mpsc::channel(4));
    (
        End(PollSender::new(up.0), down.1),
        End(PollSender::new(down.0), up.1),
    )
}

impl Stream for End {
    type Item = Result<Frame, Infallible>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.1.poll_recv(cx).map(|frame| frame.map(Ok))
    }
}

type Sent = Result<(), PollSendError<Frame>>;

impl Sink<Frame> for End {
    type Error = PollSendError<Frame>;

    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Sent> {
        self.0.poll_ready_unpin(cx)
    }

    fn start_send(mut self: Pin<&mut Self>, frame: Frame) -> Sent {
        self.0.start_send_unpin(frame)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Sent> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Sent> {
        self.0.poll_close_unpin(cx)
    }
}

fn open(server: &Server, transport: Transport, request: RequestInfo) -> Result<End, Infallible> {
    let (server, (near, far)) = (server.clone(), pair());
    tokio::spawn(async move { server.serve_link(far, transport, request).await });
    Ok(near)
}

async fn connect(transport: Transport) -> (ServerEnd, ClientEnd) {
    let (server, mut connections) = build(Server::builder());
    let client = Client::over_link(transport, async move || {
        open(&server, transport, RequestInfo::default())
    });
    let client = soon(client.connect()).await.unwrap();
    (soon(connections.recv()).await.unwrap(), client)
}

/// A session whose client is the test itself, which has read the handshake.
async fn raw(builder: engineio_tokio::server::Builder) -> (ServerEnd, End) {
    let (server, mut connections) = build(builder);
    let Ok(mut near) = open(&server, PLAIN, RequestInfo::default());
    soon(near.next()).await.unwrap().unwrap();
    (soon(connections.recv()).await.unwrap(), near)
}

#[tokio::test]
async fn each_kind_carries_all_that_either_side_sends_before_it_closes() {
    for transport in KINDS {
        let (server, client) = connect(transport).await;
        assert_eq!(server.0.transport(), transport);
        if transport.carries_binary() {
            the_server_sends_and_closes(server, client).await;
            let (server, client) = connect(transport).await;
            the_client_sends_and_closes(server, client).await;
        } else {
            // The shared samples are too large as base64.
            let (mut messages, bytes) = (server.1, vec![0, 255]);
            client.0.send(bytes.clone()).unwrap();
            assert_eq!(soon(messages.next()).await, Some(bytes.into()));
        }
    }
}

#[tokio::test]
async fn a_polling_session_upgrades_to_each_kind() {
    for transport in KINDS {
        let both = [Transport::POLLING, transport];
        let (server, mut connections) = build(Server::builder().engine(|it| it.transports(both)));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, serving) = (
            format!("http://{}", listener.local_addr().unwrap()),
            server.clone(),
        );
        tokio::spawn(async move { serving.serve(listener).await });
        let dial = async move |request: http::Request<()>| {
            let info = RequestInfo::new(&request.into_parts().0, Peer::default());
            open(
                &server,
                transport,
                if transport.has_greeting() {
                    RequestInfo::default()
                } else {
                    info
                },
            )
        };
        let client = Client::builder(url).engine(|it| it.transports(both));
        let client = client.network(|it| it.link(transport, dial)).connect();
        let (client, mut messages) = soon(client).await.unwrap();
        let (socket, _messages) = soon(connections.recv()).await.unwrap();
        assert_eq!(soon(socket.upgraded()).await, Some(transport));
        socket.send("over the link").unwrap();
        assert_eq!(soon(messages.next()).await, Some("over the link".into()));
        assert_eq!(client.transport(), transport);
    }
}

#[tokio::test]
async fn a_peer_that_does_not_read_holds_the_sender_back_and_then_overflows_its_queue() {
    let ((socket, _messages), mut near) =
        raw(Server::builder().engine(|it| it.max_send_queue(200_000))).await;
    let (message, mut sent) = ("x".repeat(10_000), 0);
    while sent < 100 && socket.send_wait(message.clone()).now_or_never().is_some() {
        sent += 1;
        tokio::task::yield_now().await;
    }
    assert!(sent < 100, "it never had to wait");
    for _ in 0..sent {
        assert_eq!(soon(near.next()).await.unwrap().unwrap().len(), 10_001);
    }
    soon(socket.drained()).await;
    while socket.send(message.clone()).is_ok() {
        tokio::task::yield_now().await;
    }
    assert!(matches!(
        soon(socket.closed()).await,
        CloseReason::SendQueueFull { .. }
    ));
}

#[tokio::test]
async fn a_frame_above_the_limit_ends_the_session() {
    let ((socket, _messages), mut near) =
        raw(Server::builder().engine(|it| it.max_payload(100))).await;
    near.send("4".repeat(101).into()).await.unwrap();
    assert!(matches!(
        soon(socket.closed()).await,
        CloseReason::PayloadTooLarge { .. }
    ));
    assert!(soon(near.next()).await.is_none());
}

#[tokio::test]
async fn a_sink_that_fails_ends_the_session_after_what_had_come() {
    let ((socket, mut messages), mut near) = raw(Server::builder()).await;
    near.1.close();
    socket.send("lost").unwrap();
    near.send("4kept".into()).await.unwrap();
    assert_eq!(soon(messages.next()).await, Some("kept".into()));
    assert!(matches!(
        soon(socket.closed()).await,
        CloseReason::TransportError(_)
    ));
}

#[tokio::test]
async fn a_request_for_another_revision_or_an_unknown_session_is_refused() {
    let (server, _) = build(Server::builder());
    for (query, kind) in [
        ("EIO=3", RefusalKind::UnsupportedRevision),
        ("EIO=4&sid=none", RefusalKind::UnknownSession),
    ] {
        let head = http::Request::get(format!("/?{query}"))
            .body(())
            .unwrap()
            .into_parts()
            .0;
        let ((mut near, far), request) = (pair(), RequestInfo::new(&head, Peer::default()));
        let refusal = soon(server.serve_link(far, PLAIN, request))
            .await
            .unwrap_err();
        assert_eq!(refusal.kind(), kind);
        assert!(soon(near.next()).await.is_none());
    }
}
