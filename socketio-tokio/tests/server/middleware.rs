use std::future::pending;
use std::sync::Arc;

use socketio_tokio::server::Event;
use socketio_tokio::{EmitError, Refusal, Server, Socket};

use crate::support::{App, BRIEF, TestLog};

#[tokio::test]
async fn checks_run_in_order_until_one_refuses_and_the_socket_is_then_in_no_room() {
    let mut app = App::new().await;
    app.main
        .middleware(async |socket: Socket| {
            socket.join("members");
            match socket.handshake().auth().json() {
                r#"{"token":"good"}"# => Ok(()),
                r#"{"token":"bomb"}"# => panic!("bug"),
                _ => Err(Refusal::new("no").with_data(&[1])),
            }
        })
        .middleware(async |socket: Socket| {
            socket.note("second");
            Ok(())
        })
        .on_connect(async |socket: Socket| socket.note(socket.rooms().len()));
    let mut client = app.open().await;
    assert_eq!(client.ask("40").await, r#"44{"message":"no","data":[1]}"#);
    assert_eq!(
        client.ask(r#"40{"token":"bomb"}"#).await,
        r#"44{"message":"Internal error"}"#
    );
    assert!(app.main.rooms().is_empty());
    client.enter(r#"40{"token":"good"}"#).await;
    app.expect(&["-: panicked: bug", "second", "2"]).await;
}

#[tokio::test]
async fn the_connect_reply_is_written_first_and_early_events_are_handled_after_it() {
    let mut app = App::new().await;
    app.main
        .middleware(async |socket: Socket| {
            assert_eq!(socket.emit("too soon", ()), Err(EmitError::Disconnected));
            socket.note("checking");
            socket.wait().await;
            Ok(())
        })
        .on_connect(async |socket: Socket| socket.emit("hi", ()));
    let mut client = app.open().await;
    client.say_all(["40", r#"421["sync"]"#, "40"]).await;
    app.expect(&["checking"]).await;
    app.release(1);
    assert!(client.hear().await.starts_with("40{"));
    assert_eq!(
        [client.hear().await, client.hear().await],
        [r#"42["hi"]"#, "431[null]"]
    );
    app.assert_quiet();
}

#[tokio::test]
async fn a_connect_handler_that_puts_its_socket_out_stops_the_early_events() {
    let mut app = App::new().await;
    app.main
        .middleware(async |_: Socket| {
            tokio::task::yield_now().await;
            Ok(())
        })
        .on_connect(async |socket: Socket| socket.disconnect(false))
        .on("e", async |socket: Socket| socket.note("handled"))
        .on_disconnect(async |socket: Socket, _| socket.note("gone"));
    let mut client = app.open().await;
    client.say_all(["40", r#"42["e"]"#]).await;
    app.expect(&["gone"]).await;
}

#[tokio::test]
async fn a_check_is_cancelled_when_its_client_leaves_or_its_time_is_up() {
    for (builder, leaves) in [
        (Server::builder(), true),
        (Server::builder().connect_timeout(BRIEF), false),
    ] {
        let (mut app, token) = (App::with(builder).await, Arc::new(()));
        let weak = Arc::downgrade(&token);
        app.main.middleware(async move |socket: Socket| {
            let _held = weak.upgrade();
            socket.join("members");
            socket.note("checking");
            pending().await
        });
        let mut client = app.open().await;
        client.say("40").await;
        if leaves {
            app.expect(&["checking"]).await;
        } else {
            while !client.hear().await.starts_with("close") {}
        }
        drop(client);
        app.emptied().await;
        assert_eq!(Arc::strong_count(&token), 1);
    }
}

#[tokio::test]
async fn event_middleware_passes_changes_answers_or_stops_an_event() {
    let mut app = App::new().await;
    app.main
        .on("double", async |_: Socket, number: u32| number * 2);
    let (mut client, socket) = app.join().await;
    app.main
        .event_middleware(async |_: Socket, mut event: Event| {
            tokio::task::yield_now().await;
            match event.name() {
                "alias" => event.replace("double", &21)?,
                "cached" => event.ack("hit")?,
                "forbidden" => return Err("not you".into()),
                _ => {}
            }
            Ok(event)
        });
    socket.event_middleware(async |socket: Socket, event: Event| {
        socket.note(event.name());
        Ok(event)
    });
    let events = [
        r#"421["double",1]"#,
        r#"422["alias"]"#,
        r#"423["forbidden"]"#,
        r#"424["cached"]"#,
    ];
    client.say_all(events).await;
    for ack in ["431[2]", "432[42]", r#"433["failed"]"#, r#"434["hit"]"#] {
        assert_eq!(client.hear().await, ack);
    }
    app.expect(&["double", "double", "forbidden: not you", "cached"])
        .await;
}

#[tokio::test]
async fn an_event_is_not_handled_once_its_middleware_or_observer_has_put_the_socket_out() {
    for by_middleware in [true, false] {
        let mut app = App::new().await;
        let (mut client, socket) = app.join().await;
        socket
            .on("e", async |socket: Socket| socket.note("handled"))
            .on_disconnect(async |socket: Socket, _| socket.note("gone"));
        if by_middleware {
            socket.event_middleware(async |socket: Socket, event: Event| {
                socket.disconnect(false);
                Ok(event)
            });
        } else {
            socket.on_any(|socket, _, _| socket.disconnect(false));
        }
        assert_eq!(client.ask(r#"42["e"]"#).await, "41");
        app.expect(&["gone"]).await;
    }
}
