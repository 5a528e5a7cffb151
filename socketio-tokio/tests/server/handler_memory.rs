//! What a client can make its waiting events and running handlers hold.

use std::future::pending;
use std::time::Duration;

use socketio_tokio::engineio_tokio::__private::server::with_session;
use socketio_tokio::server::{Event, Handler, concurrent};
use socketio_tokio::{Payload, Server, Socket};
use tokio::runtime::Builder;

use crate::support::{App, TestLog, in_time, until};

const LIMIT: usize = 200_000;
const PADDING: usize = 50_000;
const EVENTS: usize = 200;

fn padded(form: &str) -> String {
    form.replace("PADDING", &"x".repeat(PADDING))
        .replace("SPACES", &" ".repeat(PADDING))
}

async fn small_queues() -> App {
    let builder = Server::builder().max_event_queue(LIMIT);
    App::with(builder.engine(|engine| engine.max_receive_queue(1000))).await
}

fn is_reading(socket: &Socket) -> bool {
    with_session(socket.connection(), |session| session.wants_input())
}

/// The heap that stays in use after a flood of events, all of which the server reads.
fn bytes_held<S>(form: &str, handler: impl Handler<S>) -> usize {
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let app = runtime.block_on(small_queues());
    app.main.on("work", handler);
    app.io.namespace("/other");
    let ((mut client, _), event) = (runtime.block_on(app.join()), padded(form));
    let flood = async {
        for _ in 0..EVENTS {
            client.say(event.as_str()).await;
        }
        client.enter("40/other,").await;
    };
    let held = allocation_counter::measure(|| runtime.block_on(in_time(flood)));
    held.bytes_current.try_into().unwrap_or(0)
}

async fn hold<T>(_: Socket, _argument: T) {
    pending::<()>().await
}

#[test]
fn running_handlers_and_waiting_events_hold_nothing_that_is_not_counted() {
    let ignored = r#"42["work",1,"PADDING"]"#;
    let held = [
        bytes_held(ignored, concurrent(hold::<u32>)),
        bytes_held(ignored, concurrent(hold::<Payload>)),
        bytes_held(r#"42[SPACES"work",1]"#, concurrent(hold::<Event>)),
        // All but the first of these wait for their turn.
        bytes_held(r#"42[SPACES"work",1]"#, hold::<u32>),
    ];
    assert!(
        held.iter().all(|&bytes| bytes < EVENTS * PADDING / 10),
        "{held:?}"
    );
}

#[tokio::test]
async fn what_running_handlers_have_taken_pauses_reading_until_they_end() {
    async fn work<T>(socket: Socket, _taken: T) {
        socket.note("start");
        socket.wait().await;
    }

    for name in ["argument", "whole"] {
        let mut app = small_queues().await;
        app.main
            .on("argument", concurrent(work::<String>))
            .on("whole", concurrent(work::<Event>));
        let (mut client, socket) = app.join().await;
        let event = padded(&format!(r#"42["{name}","PADDING"]"#));
        let flood = tokio::spawn(async move {
            client.say_all(vec![event; EVENTS]).await;
            client.sync().await;
        });
        app.expect(&["start"; LIMIT / PADDING]).await;
        until(|| !is_reading(&socket)).await;
        app.assert_quiet();
        app.release(EVENTS);
        app.expect(&["start"; EVENTS - LIMIT / PADDING]).await;
        in_time(flood).await.unwrap();
    }
}

#[tokio::test]
async fn a_handler_that_asks_while_reading_is_paused_gets_its_ack() {
    let mut app = small_queues().await;
    let ask = async |socket: Socket, _taken: String| {
        socket.wait().await;
        let answer = socket.emit_with_ack::<String>("sure?", ()).await;
        socket.note(answer.unwrap());
    };
    app.main.on("work", concurrent(ask));
    let (mut client, socket) = app.join().await;
    let count = LIMIT / PADDING + 1;
    client
        .say_all(vec![padded(r#"42["work","PADDING"]"#); count])
        .await;
    until(|| !is_reading(&socket)).await;
    for _ in 0..count {
        app.release(1);
        client.answer(r#"["yes"]"#).await;
        app.expect(&["yes"]).await;
    }
}

#[tokio::test]
async fn a_connection_that_closes_while_reading_is_paused_ends_its_sockets() {
    let builder = Server::builder()
        .max_event_queue(LIMIT)
        .disconnect_timeout(Duration::ZERO);
    let mut app = App::with(builder.engine(|engine| engine.max_receive_queue(1000))).await;
    app.main
        .on("work", concurrent(hold::<String>))
        .on_disconnect(async |socket: Socket, reason| socket.note(reason));
    let (mut client, socket) = app.join().await;
    client
        .say_all(vec![padded(r#"42["work","PADDING"]"#); LIMIT / PADDING + 1])
        .await;
    until(|| !is_reading(&socket)).await;
    socket.connection().abort();
    assert!(app.line().await.contains("was cancelled"));
    app.expect(&["forced close"]).await;
    drop(client);
    app.emptied().await;
}
