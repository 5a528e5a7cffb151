use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use socketio_tokio::{AckError, Binary, Client, EmitError, SendError, Server, Socket};
use tokio::sync::mpsc;

use crate::support::{application, client, expect, piped, serve, soon, until};

#[tokio::test]
async fn an_ack_gives_its_first_argument_or_all_or_why_there_is_none() {
    let url = serve(&application()).await;
    let (socket, _events) = Client::builder(url).connect().await.unwrap();
    assert_eq!(socket.emit_with_ack("sum", (1, 2)).await, Ok(3));
    assert_eq!(
        socket
            .emit_with_ack("sum", (1, 2))
            .args()
            .await
            .unwrap()
            .to_json(),
        "[3]"
    );
    let mistyped = socket.emit_with_ack::<String>("sum", (1, 2)).await;
    assert!(matches!(mistyped, Err(AckError::Args(_))));
    let reserved = socket.emit_with_ack::<()>("disconnect", ()).await;
    assert!(matches!(
        reserved,
        Err(AckError::Emit(EmitError::Encode(_)))
    ));

    let unanswered = socket
        .timeout(Duration::from_millis(1))
        .emit_with_ack::<()>("mute", ());
    assert_eq!(unanswered.await, Err(AckError::Timeout));
    let cut = socket.emit_with_ack::<()>("mute", ());
    socket.client().drop_connection();
    assert_eq!(cut.await, Err(AckError::Disconnected));
}

#[tokio::test]
async fn dropping_an_ack_future_frees_its_place() {
    let (socket, _) = client(&application())
        .max_pending_acks(1)
        .connect()
        .await
        .unwrap();
    drop(socket.emit_with_ack::<()>("mute", ()));
    assert_eq!(socket.emit_with_ack("sum", (1, 2)).await, Ok(3));
}

#[tokio::test]
async fn an_event_is_acked_once_and_not_after_a_reconnection() {
    let io = application();
    let (socket, mut events) = client(&io).connect().await.unwrap();
    expect(&mut events, "connect").await;
    let theirs = io.namespace("/").socket(socket.id().unwrap()).unwrap();
    let bytes = Binary(vec![4, 0].into());

    let answer = theirs.emit_with_ack::<Binary>("say \"é\"", &bytes);
    let mut event = expect(&mut events, "say \"é\"").await;
    event.ack(event.args().clone()).unwrap();
    assert!(!event.wants_ack());
    assert_eq!(soon(answer).await, Ok(bytes));

    let _answer = theirs.emit_with_ack::<()>("late", ());
    let ack = expect(&mut events, "late").await.take_ack().unwrap();
    socket.client().drop_connection();
    expect(&mut events, "disconnect").await;
    expect(&mut events, "connect").await;
    assert_eq!(ack.send(()), Err(EmitError::Disconnected));
}

#[tokio::test]
async fn an_emit_above_the_limit_fails_here_or_reaches_the_hook_and_the_connection_stays() {
    let ((report, mut reports), outgoing) =
        (mpsc::unbounded_channel(), Arc::new(AtomicUsize::new(0)));
    let counter = outgoing.clone();
    let builder = client(&application())
        .on_any_outgoing(move |_, _| _ = counter.fetch_add(1, Ordering::Relaxed))
        .on_undelivered(move |lost| report.send(lost.name().to_owned()).unwrap());
    let ((socket, _), large) = (builder.build().unwrap(), "x".repeat(1_000_000));
    socket.emit("buffered", &large).unwrap();
    socket.connect().await.unwrap();
    assert_eq!(soon(reports.recv()).await.unwrap(), "buffered");
    assert!(matches!(
        socket.send(&large),
        Err(EmitError::Send(SendError::TooLarge { .. }))
    ));
    assert_eq!(socket.emit_with_ack("sum", (1, 2)).await, Ok(3));
    assert_eq!(outgoing.load(Ordering::Relaxed), 3);
}

#[tokio::test(start_paused = true)]
async fn a_slow_consumer_holds_the_server_back_for_many_heartbeats_and_loses_nothing() {
    let io = Server::builder()
        .engine(|engine| engine.max_send_queue(10_000))
        .build();
    io.namespace("/");
    let builder = client(&io).engine(|engine| engine.max_receive_queue(10_000));
    let (socket, mut events) = builder.connect().await.unwrap();
    let theirs = io.namespace("/").socket(socket.id().unwrap()).unwrap();
    let sent = Arc::new(AtomicUsize::new(0));
    let counter = sent.clone();
    tokio::spawn(async move {
        for number in 0..5000 {
            theirs
                .emit_wait("n", (number, "x".repeat(100)))
                .await
                .unwrap();
            counter.store(number, Ordering::Relaxed);
        }
    });
    tokio::time::sleep(Duration::from_secs(600)).await;
    assert!(sent.load(Ordering::Relaxed) < 500);
    expect(&mut events, "connect").await;
    for number in 0..5000 {
        assert_eq!(expect(&mut events, "n").await.args().first(), Ok(number));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn with_retries_every_event_arrives_in_order_across_restarts() {
    let log = Arc::new(Mutex::new(Vec::new()));
    let start = || {
        let (io, log) = (Server::builder().build(), log.clone());
        io.namespace("/").on("log", move |_: Socket, number: u32| {
            log.lock().unwrap().push(number);
            async {}
        });
        io
    };
    let current = Arc::new(Mutex::new(Some(start())));
    let server = current.clone();
    let builder = piped(move || server.lock().unwrap().clone())
        .retries(5)
        .max_buffer(2000);
    let (socket, _) = builder.connect().await.unwrap();
    let emitter = tokio::spawn(async move {
        for number in 0..2000 {
            socket.emit_wait("log", &number).await.unwrap();
        }
        socket.drained().await;
    });
    for count in [100, 600] {
        until(|| log.lock().unwrap().len() >= count).await;
        let old = current.lock().unwrap().take().unwrap();
        old.shutdown(Duration::ZERO).await;
        *current.lock().unwrap() = Some(start());
    }
    soon(emitter).await.unwrap();
    let mut log = log.lock().unwrap();
    log.dedup();
    assert!(log.iter().copied().eq(0..2000));
}
