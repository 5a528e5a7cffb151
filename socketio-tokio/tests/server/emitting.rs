//! Emits to one socket, and their acks.

use socketio_tokio::{AckError, Bytes, EmitError, Server, Socket};

use crate::support::{App, BRIEF, in_time};

#[tokio::test]
async fn a_reference_is_one_argument_and_a_tuple_is_the_list() {
    let app = App::new().await;
    let (mut client, socket) = app.join().await;
    socket.emit("e", ()).unwrap();
    socket.emit("e", &[1, 2]).unwrap();
    socket.compress(false).emit("e", (1, 2)).unwrap();
    socket.volatile().send("hi").unwrap();
    for list in [
        r#"["e"]"#,
        r#"["e",[1,2]]"#,
        r#"["e",1,2]"#,
        r#"["message","hi"]"#,
    ] {
        assert_eq!(client.hear().await, format!("42{list}"));
    }
}

#[tokio::test]
async fn reserved_names_are_refused() {
    let app = App::new().await;
    let (mut client, socket) = app.join().await;
    for name in ["connect", "connect_error", "disconnect", "disconnecting"] {
        assert!(matches!(socket.emit(name, ()), Err(EmitError::Encode(_))));
        assert!(matches!(app.io.emit(name, ()), Err(EmitError::Encode(_))));
    }
    client.sync().await;
}

#[tokio::test]
async fn an_ack_ends_with_a_reply_a_wrong_type_a_timeout_or_a_disconnect() {
    let app = App::new().await;
    let (mut client, socket) = app.join().await;
    let (first, wrong) = (
        socket.emit_with_ack::<u8>("q", ()),
        socket.emit_with_ack::<u8>("q", ()),
    );
    let all = socket.emit_with_ack("q", ()).args();
    for list in ["[1,2]", r#"["one"]"#, "[1,2]"] {
        client.answer(list).await;
    }
    assert_eq!(first.await, Ok(1));
    assert!(matches!(wrong.await, Err(AckError::Args(_))));
    assert_eq!(all.await.unwrap().to_json(), "[1,2]");

    let unanswered = socket.emit_with_ack::<u8>("q", ());
    let hurried = socket.timeout(BRIEF).emit_with_ack::<u8>("q", ());
    assert_eq!(in_time(hurried).await, Err(AckError::Timeout));
    drop(client);
    assert_eq!(in_time(unanswered).await, Err(AckError::Disconnected));
    assert_eq!(
        socket.emit_with_ack::<u8>("q", ()).await,
        Err(EmitError::Disconnected.into())
    );
}

#[tokio::test]
async fn dropping_the_future_frees_its_place_among_the_pending_acks() {
    let mut app = App::with(Server::builder().max_pending_acks(1).ack_timeout(BRIEF)).await;
    let (_client, socket) = app.join().await;
    let first = socket.emit_with_ack::<u8>("q", ());
    let full = EmitError::TooManyAcks { limit: 1 };
    assert_eq!(
        socket.emit_with_ack::<u8>("more", ()).await,
        Err(full.into())
    );
    drop(first);
    assert_eq!(
        in_time(socket.emit_with_ack::<u8>("q", ())).await,
        Err(AckError::Timeout)
    );
    assert!(
        app.line()
            .await
            .starts_with("more: 1 acks are pending, which is the limit")
    );
}

#[tokio::test]
async fn a_handler_may_ask_again_on_getting_an_ack() {
    let app = App::new().await;
    app.main.on("quiz", async |socket: Socket| {
        let first: u8 = socket.emit_with_ack("q", ()).await?;
        Ok::<_, AckError>(first + socket.emit_with_ack::<u8>("q", ()).await?)
    });
    let (mut client, _) = app.join().await;
    client.say(r#"427["quiz"]"#).await;
    client.answer("[1]").await;
    client.answer("[2]").await;
    assert_eq!(client.hear().await, "437[3]");
}

#[tokio::test]
async fn an_emit_that_overflows_closes_the_client_and_is_reported_even_if_ignored() {
    let mut app = App::with(Server::builder().engine(|engine| engine.max_send_queue(1000))).await;
    app.main.on("burst", async |socket: Socket| {
        (0..100).for_each(|_| _ = socket.emit("tick", ()))
    });
    let (mut client, _) = app.join().await;
    assert_eq!(client.ask(r#"42["burst"]"#).await, "close 1008");
    assert!(
        app.line()
            .await
            .starts_with("tick: the send queue would hold")
    );
    app.assert_quiet();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn emitters_that_wait_never_overflow_and_keep_their_attachments() {
    let app = App::with(Server::builder().engine(|engine| engine.max_send_queue(10))).await;
    let (mut client, socket) = app.join().await;
    for number in 0..4 {
        let socket = socket.clone();
        tokio::spawn(async move {
            for _ in 0..250 {
                socket
                    .emit_wait(&number.to_string(), &Bytes::from(vec![number]))
                    .await
                    .unwrap();
            }
        });
    }
    for _ in 0..1000 {
        let head = client.hear().await;
        let number = head.split('"').nth(1).expect(&head);
        assert_eq!(client.hear().await, format!("[{number}]"));
    }
}
