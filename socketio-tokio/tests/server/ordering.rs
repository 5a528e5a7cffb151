//! When handlers run.

use std::future::pending;

use socketio_tokio::engineio_tokio::__private::server::with_session;
use socketio_tokio::server::concurrent;
use socketio_tokio::{DisconnectReason, Server, Socket};

use crate::support::{App, BRIEF, TestLog};

async fn slow(socket: Socket, number: u32) {
    socket.note(format!("start {number}"));
    socket.wait().await;
    socket.note(format!("end {number}"));
}

async fn note_reason(socket: Socket, reason: DisconnectReason) {
    socket.note(reason);
}

#[tokio::test]
async fn the_first_event_waits_for_the_connect_handler_whose_acks_pass_it() {
    let app = App::new().await;
    app.main.on_connect(async |socket: Socket| {
        let word: String = socket.emit_with_ack("word?", ()).await.unwrap();
        socket.on("login", async move |_: Socket| word);
    });
    let mut client = app.open().await;
    client.enter("40").await;
    client.say(r#"421["login"]"#).await;
    client.answer(r#"["open"]"#).await;
    assert_eq!(client.hear().await, r#"431["open"]"#);
}

#[tokio::test]
async fn handlers_run_one_at_a_time_with_the_disconnect_last() {
    let mut app = App::new().await;
    app.main.on("n", slow).on_disconnect(note_reason);
    let (mut client, socket) = app.join().await;
    client.say_all([r#"42["n",1]"#, r#"42["n",2]"#]).await;
    drop(client);
    socket.connection().closed().await;
    app.release(2);
    app.expect(&["start 1", "end 1", "start 2", "end 2", "transport close"])
        .await;
    app.emptied().await;
}

#[tokio::test]
async fn heartbeats_and_other_namespaces_do_not_wait_behind_a_handler() {
    let mut app = App::with(Server::builder().engine(|engine| engine.ping_interval(BRIEF))).await;
    app.main.on("n", slow);
    app.io
        .namespace("/other")
        .on_connect(async |socket: Socket| socket.note("other"));
    let mut client = app.open().await;
    client.say_all(["40", r#"42["n",1]"#, "40/other,"]).await;
    app.expect(&["start 1", "other"]).await;
    for _ in 0..3 {
        while client.hear().await != "2" {}
        client.say("3").await;
    }
}

#[tokio::test]
async fn concurrent_handlers_overlap_up_to_their_limit_and_the_disconnect_is_still_last() {
    let mut app = App::with(Server::builder().max_concurrent_handlers(2)).await;
    app.main
        .on("n", concurrent(slow))
        .on_disconnect(note_reason);
    let (mut client, _) = app.join().await;
    client
        .say_all([r#"42["n",1]"#, r#"42["n",2]"#, r#"42["n",3]"#, "41"])
        .await;
    app.expect(&["start 1", "start 2"]).await;
    app.release(1);
    app.expect(&["end 1", "start 3"]).await;
    app.release(2);
    app.expect(&["end 2", "end 3", "client namespace disconnect"])
        .await;
}

#[tokio::test]
async fn the_events_of_a_socket_that_was_put_out_are_dropped() {
    for waits_first in [false, true] {
        let mut app = App::new().await;
        app.main.on("n", slow).on_disconnect(note_reason);
        app.main.on("cheat", async move |socket: Socket| {
            if waits_first {
                tokio::task::yield_now().await;
            }
            socket.disconnect(false);
        });
        let (mut client, _) = app.join().await;
        client.say_all([r#"42["cheat"]"#, r#"42["n",1]"#]).await;
        assert_eq!(client.hear().await, "41");
        app.expect(&["server namespace disconnect"]).await;
    }
}

#[tokio::test]
async fn a_handler_that_outlives_its_socket_is_cancelled() {
    let mut app = App::with(Server::builder().disconnect_timeout(BRIEF)).await;
    app.main
        .on("stuck", |_: Socket| pending::<()>())
        .on_disconnect(note_reason);
    let (mut client, _) = app.join().await;
    client.say_all([r#"42["stuck"]"#; 3]).await;
    drop(client);
    assert!(
        app.line()
            .await
            .contains("cancelled, with 2 events behind it")
    );
    app.expect(&["transport close"]).await;
    app.emptied().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_flood_behind_a_slow_handler_pauses_reading_and_is_handled_in_order() {
    let builder = Server::builder()
        .max_event_queue(1000)
        .engine(|engine| engine.max_receive_queue(1000));
    let mut app = App::with(builder).await;
    app.main.on("n", async |socket: Socket, number: u32| {
        socket.wait().await;
        socket.note(number);
    });
    let (mut client, socket) = app.join().await;
    client
        .say_all((0..2000).map(|number| format!(r#"42["n",{number}]"#)))
        .await;
    while with_session(socket.connection(), |session| session.wants_input()) {
        tokio::task::yield_now().await;
    }
    for number in 0..2000 {
        app.release(1);
        assert_eq!(app.line().await, number.to_string());
    }
    client.sync().await;
}

#[tokio::test]
async fn a_handler_that_emits_for_ever_starves_nobody() {
    let builder = Server::builder().engine(|engine| engine.max_send_queue(10_000));
    let mut app = App::with(builder).await;
    app.main.on(
        "loop",
        async |socket: Socket| while socket.emit_wait("again", ()).await.is_ok() {},
    );
    let (mut looping, _) = app.join().await;
    assert_eq!(looping.ask(r#"42["loop"]"#).await, r#"42["again"]"#);
    drop((app.join().await, looping));
    app.emptied().await;
    app.assert_quiet();
}

#[tokio::test]
async fn rooms_are_known_while_disconnecting_and_gone_at_the_disconnect() {
    let mut app = App::new().await;
    let count = async |socket: Socket, reason: DisconnectReason| {
        socket.note(format!("{reason} {}", socket.rooms().len()))
    };
    app.main.on_disconnecting(count).on_disconnect(count);
    let (mut client, socket) = app.join().await;
    socket
        .on_disconnect(async |socket: Socket, _| socket.note("own"))
        .join("room");
    socket.disconnect(true);
    assert_eq!(
        [client.hear().await, client.hear().await],
        ["41", "close 1000"]
    );
    app.expect(&[
        "server namespace disconnect 2",
        "server namespace disconnect 0",
        "own",
    ])
    .await;
}
