use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;
use socketio_tokio::client::engine::ConnectErrorKind as Kind;
use socketio_tokio::client::{Attempt, ConnectError, ManagerEvent, Status};
use socketio_tokio::{Client, DisconnectReason, EmitError, Transport};
use tokio::runtime::{Builder, Handle};

use crate::support::{application, client, expect, piped, serve, soon, until};

fn kind<T: std::fmt::Debug>(outcome: Result<T, ConnectError>) -> Kind {
    match outcome {
        Err(ConnectError::Connection(error)) => error.kind(),
        other => panic!("{other:?}"),
    }
}

#[tokio::test]
async fn connect_fails_with_the_servers_message_and_data_and_new_auth_gets_in() {
    let url = serve(&application()).await;
    let (socket, _) = Client::builder(format!("{url}/private")).build().unwrap();
    let Err(ConnectError::Refused(refusal)) = socket.connect().await else {
        panic!()
    };
    assert_eq!(
        (refusal.message(), refusal.data().unwrap().json()),
        ("not authorized", "[1]")
    );
    assert!(!socket.is_active());
    socket.set_auth(&json!({ "token": "secret" })).unwrap();
    socket.connect().await.unwrap();
    assert_eq!(socket.upgraded().await, Some(Transport::WEBSOCKET));
}

#[tokio::test]
async fn the_first_failure_is_an_error_unless_it_is_to_be_retried() {
    let (io, attempts) = (application(), Arc::new(AtomicUsize::new(0)));
    let late = piped(move || (attempts.fetch_add(1, Ordering::Relaxed) >= 4).then(|| io.clone()));
    assert_eq!(kind(late.clone().connect().await), Kind::ConnectionRefused);
    let (_socket, mut events) = soon(late.retry_first_attempt(true).connect())
        .await
        .unwrap();
    expect(&mut events, "connect_error").await;
    expect(&mut events, "connect").await;

    let never = piped(|| None)
        .retry_first_attempt(true)
        .reconnection_attempts(2);
    assert_eq!(kind(soon(never.connect()).await), Kind::ConnectionRefused);
}

#[tokio::test]
async fn options_that_cannot_be_used_are_errors() {
    assert_eq!(
        kind(Client::builder("localhost").connect().await),
        Kind::Config
    );
    assert_eq!(
        kind(client(&application()).namespace("/a,comma").build()),
        Kind::Config
    );
    let (socket, _) = client(&application()).connect().await.unwrap();
    assert_eq!(kind(socket.client().socket("/").build()), Kind::Config);
}

#[tokio::test]
async fn auth_and_query_are_computed_for_each_attempt_and_a_panic_only_fails_one() {
    let calls = Arc::new(AtomicUsize::new(0));
    let next = move || {
        let number = calls.fetch_add(1, Ordering::Relaxed);
        async move {
            assert_ne!(number, 2, "this is planned");
            number
        }
    };
    let next_too = next.clone();
    let builder = Client::builder(serve(&application()).await)
        .reconnection_delay(Default::default())
        .before_attempt(move || {
            let number = next();
            async { Ok(Attempt::default().query("ticket", number.await.to_string())) }
        })
        .auth_with(move || {
            let number = next_too();
            async { Ok(json!({ "n": number.await })) }
        });
    let (socket, _) = builder.connect().await.unwrap();
    for expected in [r#"{"n":1} 0"#, r#"{"n":4} 3"#] {
        assert_eq!(
            soon(socket.emit_with_ack::<String>("whoami", ()))
                .await
                .unwrap(),
            expected
        );
        socket.client().drop_connection();
    }
}

#[tokio::test]
async fn the_events_end_when_the_server_disconnects_the_socket_and_go_on_after_connect() {
    let (socket, mut events) = client(&application()).connect().await.unwrap();
    for _ in 0..2 {
        socket.emit("kick", ()).unwrap();
        expect(&mut events, "connect").await;
        let event = expect(&mut events, "disconnect").await;
        let Some(Status::Disconnected {
            reason, retrying, ..
        }) = event.status()
        else {
            panic!("{event:?}")
        };
        assert_eq!(*reason, DisconnectReason::IoServerDisconnect);
        assert!(!retrying);
        assert!(soon(events.next()).await.is_none());
        assert_eq!(socket.send(()), Err(EmitError::Disconnected));
        drop(socket.connect());
    }
}

#[tokio::test]
async fn reconnection_can_be_turned_on_and_off_while_connected() {
    let builder = client(&application()).reconnection(false);
    let (socket, mut events) = builder.connect().await.unwrap();
    for enabled in [true, false] {
        expect(&mut events, "connect").await;
        socket.client().set_reconnection(enabled);
        socket.client().drop_connection();
        expect(&mut events, "disconnect").await;
    }
    assert!(soon(events.next()).await.is_none());
}

#[tokio::test]
async fn namespaces_share_a_connection_and_leave_it_one_by_one() {
    let io = application();
    let (main, mut main_events) = client(&io).connect().await.unwrap();
    let private = main
        .client()
        .socket("/private")
        .auth(&json!({ "token": "secret" }));
    let (private, mut events) = private.connect().await.unwrap();
    assert_eq!(io.client_count(), 1);
    drop(main);
    private.emit("emit", "hello").unwrap();
    expect(&mut events, "connect").await;
    expect(&mut events, "hello").await;
    expect(&mut main_events, "connect").await;
    expect(&mut main_events, "disconnect").await;
    private.disconnect();
    soon(private.closed()).await;
    until(|| io.client_count() == 0).await;
}

#[tokio::test]
async fn the_managers_events_tell_of_a_reconnection() {
    let (socket, _) = client(&application()).build().unwrap();
    let mut events = socket.client().events();
    for _ in 0..2 {
        socket.client().drop_connection();
        while socket.connect().await.is_err() {}
    }
    drop(socket);
    let mut seen = Vec::new();
    while let Some(event) = soon(events.next()).await {
        seen.push(event);
    }
    use ManagerEvent::{Close, Open, Reconnect, ReconnectAttempt};
    let expected = matches!(
        seen[..],
        [
            Open(_),
            Close(_),
            ReconnectAttempt(1),
            Open(_),
            Reconnect(1),
            Close(_)
        ]
    );
    assert!(expected, "{seen:?}");
}

#[test]
fn dropping_the_last_handle_ends_every_task_on_each_transport() {
    let server_runtime = Builder::new_multi_thread().enable_all().build().unwrap();
    let io = server_runtime.block_on(async { application() });
    let url = server_runtime.block_on(serve(&io));
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let (polling, websocket) = (Transport::POLLING, Transport::WEBSOCKET);
        for transports in [vec![polling], vec![websocket], vec![polling, websocket]] {
            let builder = Client::builder(&url).engine(|engine| engine.transports(transports));
            let (socket, _events) = builder.connect().await.unwrap();
            drop(socket.clone());
            assert_eq!(socket.emit_with_ack("sum", (1, 2)).await, Ok(3));
        }
        until(|| Handle::current().metrics().num_alive_tasks() == 0 && io.client_count() == 0)
            .await;
    });
}

#[test]
fn a_socket_that_outlives_its_runtime_fails_in_place_of_hanging() {
    let runtime = || Builder::new_current_thread().enable_all().build().unwrap();
    let (socket, _) = runtime().block_on(async { client(&application()).connect().await.unwrap() });
    assert_eq!(socket.send(()), Err(EmitError::Disconnected));
    assert_eq!(
        kind(runtime().block_on(soon(socket.connect()))),
        Kind::Cancelled
    );
}
