//! Peers and applications that are too fast or too slow.

use bytes::Bytes;
use engineio_tokio::__private::server::with_session;
use engineio_tokio::{CloseReason, Parcel, SendError};
use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::tungstenite::Message;

use crate::support::{Running, soon, until};

#[tokio::test]
async fn a_stalled_reader_is_closed_and_delays_nobody() {
    let mut running = Running::with(|config| config.max_send_queue(1 << 20)).await;
    let _stalled_client = running.site.websocket().await;
    let (stalled, _) = running.accept().await;
    let mut client = running.site.websocket().await;
    let (healthy, _) = running.accept().await;
    let parcel = Parcel::from(Bytes::from(vec![7; 100_000]));
    let error = loop {
        healthy.send(parcel.clone()).unwrap();
        assert_eq!(client.next().await.len(), 100_000);
        assert!(stalled.queued_bytes() <= (1 << 20) + 100_000);
        if let Err(error) = stalled.send(parcel.clone()) {
            break error;
        }
    };
    assert!(matches!(error, SendError::QueueFull { .. }));
    assert!(matches!(
        stalled.close_reason(),
        Some(CloseReason::SendQueueFull { .. })
    ));
}

#[tokio::test]
async fn a_close_delivers_more_than_the_socket_holds() {
    let mut running = Running::with(|config| config.max_send_queue(1000)).await;
    let mut client = running.site.websocket().await;
    let (socket, _) = running.accept().await;
    socket.send(vec![7; 12 << 20]).unwrap();
    socket.send("last").unwrap();
    socket.close();
    client.send("4unread").await;
    assert_eq!(client.next().await.len(), 12 << 20);
    assert_eq!(client.text().await, "4last");
    assert_eq!(client.close_frame().await.0, 1000);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_flood_through_small_queues_is_echoed_in_order() {
    const COUNT: usize = 20_000;
    let running = Running::echo(|config| config.max_receive_queue(500).max_send_queue(500)).await;
    let (mut sink, mut stream) = running.site.websocket().await.0.split();
    let mut other = running.site.websocket().await;
    let text = |number| Message::text(format!("4{number}"));
    tokio::spawn(async move {
        let mut flood = futures_util::stream::iter((0..COUNT).map(text).map(Ok));
        sink.send_all(&mut flood).await.unwrap();
    });
    for number in 0..COUNT {
        assert_eq!(soon(stream.next()).await.unwrap().unwrap(), text(number));
        if number % 2000 == 0 {
            assert_eq!(other.ask("4a").await, "4a");
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn reading_pauses_for_a_slow_application_and_resumes() {
    let mut running = Running::with(|config| config.max_receive_queue(100)).await;
    let mut client = running.site.websocket().await;
    let (socket, mut messages) = running.accept().await;
    for number in 0..500 {
        client.send(format!("4{number}")).await;
    }
    until(|| with_session(&socket, |session| !session.wants_input())).await;
    for number in 0..500 {
        assert_eq!(soon(messages.next()).await, Some(number.to_string().into()));
    }
}

#[tokio::test]
async fn reading_resumes_when_the_news_of_an_upgrade_was_all_that_filled_the_queue() {
    // No heartbeat may wake the connection's task.
    let never = std::time::Duration::from_secs(3600);
    let mut running = Running::with(|it| it.max_receive_queue(1).ping_interval(never)).await;
    let mut client = running.site.link(&running.site.polling().await).await;
    let (socket, mut messages) = running.accept().await;
    client.send("5").await;
    // Not `upgraded`, which would wake the task too.
    until(|| socket.transport().is_framed()).await;
    client.send("4a").await;
    assert_eq!(soon(messages.next()).await, Some("a".into()));
}

#[tokio::test]
async fn messages_that_nobody_will_read_are_discarded() {
    let mut running = Running::with(|config| config.max_receive_queue(1)).await;
    let url = running.site.polling().await;
    let (_socket, _) = running.accept().await;
    for _ in 0..3 {
        assert_eq!(running.site.post(&url, "4a\x1e4b").await.0, 200);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn concurrent_senders_never_split_a_message_from_its_attachments() {
    let mut running = Running::with(|config| config.max_send_queue(2000)).await;
    let mut client = running.site.websocket().await;
    let (socket, _) = running.accept().await;
    for name in ["a", "b", "c", "d"] {
        let (socket, parcel) = (
            socket.clone(),
            Parcel::from(name).attachments(vec![name.into(); 2]),
        );
        tokio::spawn(async move {
            for _ in 0..250 {
                socket.send_wait(parcel.clone()).await.unwrap();
            }
        });
    }
    for _ in 0..1000 {
        let attachment = Message::binary(client.text().await.split_off(1));
        assert_eq!(client.next().await, attachment);
        assert_eq!(client.next().await, attachment);
    }
}
