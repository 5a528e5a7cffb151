//! How connections and servers end.

use std::sync::mpsc;
use std::time::Duration;

use engineio_tokio::server::{Direction, Messages, Peer, Server, Socket};
use engineio_tokio::{CloseReason, Packet, SendError};
use tokio::io::AsyncWriteExt;

use crate::support::{POLLING, Running, soon, until};

#[tokio::test]
async fn a_handler_that_ends_or_panics_closes_after_what_it_sent() {
    for panics in [false, true] {
        let server = Server::builder().build(move |socket: Socket, _: Messages| async move {
            socket.send("last").unwrap();
            assert!(!panics, "a bug in the handler");
        });
        let running = Running::of(server).await;
        let mut client = running.site.websocket().await;
        assert_eq!(client.text().await, "4last");
        assert_eq!(client.close_frame().await, (1000, "forced close".into()));
        let url = running.site.polling().await;
        assert_eq!(running.site.get(&url).await.1, "4last");
        assert_eq!(running.site.get(&url).await.1, "1");
        drop(client);
        running.until_idle().await;
    }
}

#[tokio::test]
async fn messages_outlive_their_connection_and_the_socket_is_then_inert() {
    let mut running = Running::with(|config| config).await;
    let mut client = running.site.websocket().await;
    let (socket, mut messages) = running.accept().await;
    client.send("4last").await;
    client.0.close(None).await.unwrap();
    assert_eq!(client.close_frame().await.0, 1000);
    assert_eq!(soon(socket.closed()).await, CloseReason::TransportClose);
    assert_eq!(messages.next().await, Some("last".into()));
    assert_eq!(messages.next().await, None);
    assert_eq!(socket.send_wait("late").await, Err(SendError::Closed));
}

#[tokio::test]
async fn an_abort_wakes_everyone_who_waits() {
    let mut running = Running::with(|config| config.max_send_queue(10)).await;
    running.site.polling().await;
    let (socket, mut messages) = running.accept().await;
    socket.send("unsent").unwrap();
    let waits = async {
        tokio::join!(
            socket.upgraded(),
            socket.send_wait("more"),
            socket.drained(),
            messages.next()
        )
    };
    let (outcomes, ()) = tokio::join!(biased; soon(waits), async { socket.abort() });
    assert_eq!(outcomes, (None, Err(SendError::Closed), (), None));
}

#[tokio::test]
async fn a_tap_sees_packets_and_may_hold_its_socket() {
    let mut running = Running::with(|config| config).await;
    let mut client = running.site.websocket().await;
    let ((socket, _), (sender, tapped)) = (running.accept().await, mpsc::channel());
    socket.clone().tap(move |direction, packet| {
        sender.send((direction, packet.clone())).unwrap();
        if direction == Direction::In {
            socket.send("out").unwrap();
        }
    });
    assert_eq!(client.ask("4in").await, "4out");
    drop(client);
    running.until_idle().await;
    let message = |text: &str| Packet::Message(text.into());
    let expected = [
        (Direction::In, message("in")),
        (Direction::Out, message("out")),
    ];
    assert_eq!(Vec::from_iter(tapped.try_iter()), expected);
    assert_eq!(tapped.try_recv(), Err(mpsc::TryRecvError::Disconnected));
}

#[tokio::test]
async fn stats_count_connections_and_return_to_zero() {
    let mut running = Running::with(|config| config).await;
    let url = running.site.polling().await;
    let (polled, _) = running.accept().await;
    let client = running.site.websocket().await;
    polled.send("four").unwrap();
    let stats = running.server.stats();
    assert_eq!(stats.connections, [("polling", 1), ("websocket", 1)].into());
    assert_eq!((stats.queued_bytes, polled.queued_bytes()), (5, 5));

    running.site.post(&url, "1").await;
    drop(client);
    running.until_idle().await;
    let stats = running.server.stats();
    assert_eq!((stats.connections.len(), stats.queued_bytes), (0, 0));
    assert_eq!(stats.closes, [("transport close", 2)].into());
}

#[tokio::test]
async fn a_shutdown_refuses_newcomers_and_delivers_every_queue() {
    let mut running = Running::with(|config| config).await;
    let site = running.site;
    let (idle, behind) = (site.polling().await, site.polling().await);
    let mut client = site.websocket().await;
    let sockets = [
        running.accept().await,
        running.accept().await,
        running.accept().await,
    ];
    let mut parked = site.start_get(&idle).await;
    for (socket, _) in &sockets[1..] {
        socket.send("unsent").unwrap();
    }
    let clients = async {
        assert_eq!(site.get(POLLING).await.0, 503);
        assert_eq!(parked.reply().await.1, "1");
        assert_eq!(site.get(&behind).await.1, "4unsent");
        assert_eq!(site.get(&behind).await.1, "1");
        assert_eq!(client.text().await, "4unsent");
        assert_eq!(
            client.close_frame().await,
            (1001, "server shutting down".into())
        );
        drop(client);
    };
    tokio::join!(biased; soon(running.server.shutdown(Duration::from_secs(600))), clients);
    soon(running.serving).await.unwrap();
}

#[tokio::test]
async fn a_shutdown_cuts_peers_that_ignore_it() {
    let mut running = Running::with(|config| config.close_timeout(Duration::MAX)).await;
    let _closed_earlier = running.site.websocket().await;
    drop(running.accept().await);
    until(|| running.server.client_count() == 0).await;
    let _silent = (running.site.websocket().await, running.site.polling().await);
    soon(running.server.shutdown(Duration::from_millis(20))).await;
    running.until_idle().await;
    soon(running.serving).await.unwrap();
}

#[tokio::test]
async fn a_shutdown_finishes_though_its_caller_stops_waiting() {
    let running = Running::with(|config| config).await;
    let _silent = running.site.websocket().await;
    let shutdown = running.server.shutdown(Duration::ZERO);
    assert!(futures_util::FutureExt::now_or_never(shutdown).is_none());
    soon(running.serving).await.unwrap();
}

#[test]
fn a_connection_ends_with_the_runtime_that_ran_it() {
    let (sender, accepted) = mpsc::channel();
    let server = Server::builder().build(move |socket, _| {
        sender.send(socket).unwrap();
        async {}
    });
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let (mut client, io) = tokio::io::duplex(4096);
    runtime.block_on(client.write_all(b"\x010")).unwrap();
    runtime
        .block_on(server.serve_stream(io, Peer::default()))
        .unwrap();
    let socket = accepted.recv().unwrap();
    drop(runtime);
    assert_eq!(socket.close_reason(), Some(CloseReason::ServerShuttingDown));
    assert_eq!(server.client_count(), 0);
}
