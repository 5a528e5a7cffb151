//! What a handler may take and return, and how it is chosen.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use serde::{Deserialize, Serialize};
use serde_json::json;
use socketio_tokio::server::{Event, HandlerResult};
use socketio_tokio::{Bytes, Server, Socket};

use crate::support::{App, Client, TestLog};

#[derive(Serialize, Deserialize)]
struct File {
    name: String,
    content: Bytes,
}

#[tokio::test]
async fn parameters_are_the_arguments_and_the_result_is_the_ack() {
    let app = App::new().await;
    app.main
        .on("sum", async |_: Socket, a: i64, b: Option<i64>| {
            a + b.unwrap_or(100)
        })
        .on("list", async |_: Socket, list: Vec<u8>| list)
        .on("pair", async |_: Socket| (1, "a"))
        .on("none", async |_: Socket| None::<u8>)
        .on("5", async |_: Socket| "number")
        .on(
            "last",
            async |_: Socket, _: u8, _: u8, _: u8, _: u8, _: u8, _: u8, _: u8, last: u8| last,
        );
    let (mut client, _) = app.join().await;
    for (event, ack) in [
        (r#"["sum",1,2,"extra"]"#, "[3]"),
        (r#"["sum",1]"#, "[101]"),
        (r#"["list",[1,2]]"#, "[[1,2]]"),
        (r#"["pair"]"#, r#"[[1,"a"]]"#),
        (r#"["none"]"#, "[null]"),
        ("[5]", r#"["number"]"#),
        (r#"["last",1,2,3,4,5,6,7,8]"#, "[8]"),
    ] {
        assert_eq!(client.call(event).await, ack);
    }
    client
        .say_all([r#"42["sum",1]"#, r#"421["unhandled"]"#])
        .await;
    client.sync().await;
}

#[tokio::test]
async fn bytes_inside_a_struct_travel_as_attachments() {
    let app = App::new().await;
    app.main.on("file", async |_: Socket, file: File| file);
    let (mut client, _) = app.join().await;
    let file = r#"{"name":"a","content":{"_placeholder":true,"num":0}}"#;
    client.say(format!(r#"451-7["file",{file}]"#)).await;
    client.say(vec![1, 2]).await;
    assert_eq!(client.hear().await, format!("461-7[{file}]"));
    assert_eq!(client.hear().await, "[1, 2]");
}

#[tokio::test]
async fn every_kind_of_error_goes_to_the_hook_and_never_to_the_client() {
    async fn boxed(_: Socket, text: String) -> HandlerResult<u8> {
        Ok(text.parse()?)
    }
    let mut app = App::new().await;
    app.main
        .on("boxed", boxed)
        .on("std", async |_: Socket, text: String| text.parse::<u8>())
        .on("plain", async |_: Socket, text: String| {
            text.parse::<u8>().map_err(|error| error.to_string())
        });
    let (mut client, _) = app.join().await;
    for name in ["boxed", "std", "plain"] {
        assert_eq!(client.call(&format!(r#"["{name}","7"]"#)).await, "[7]");
        assert_eq!(
            client.call(&format!(r#"["{name}","x"]"#)).await,
            r#"["failed"]"#
        );
        client.say(format!(r#"42["{name}","x"]"#)).await;
        app.expect(&[format!("{name}: invalid digit found in string").as_str(); 2])
            .await;
    }
}

#[tokio::test]
async fn an_argument_that_does_not_decode_fails_its_event_and_keeps_the_session() {
    let mut app = App::new().await;
    app.main.on("chat", async |_: Socket, line: String| line);
    app.main.on(
        "lossy",
        async |_: Socket, mut event: Event| -> HandlerResult {
            let line: String = event.args().lossy().first()?;
            Ok(event.ack(&line)?)
        },
    );
    let (mut client, _) = app.join().await;
    for event in [r#"["chat",1]"#, r#"["chat"]"#, r#"["chat","\ud83d"]"#] {
        assert_eq!(client.call(event).await, r#"["failed"]"#);
        assert!(app.line().await.starts_with("chat: "));
    }
    assert_eq!(client.call(r#"["lossy","\ud83d"]"#).await, "[\"\u{fffd}\"]");
}

#[tokio::test]
async fn a_panic_anywhere_is_reported_and_the_socket_goes_on() {
    async fn bug<T>(_: Socket, _: T) {
        tokio::task::yield_now().await;
        panic!("bug");
    }
    let mut app = App::new().await;
    app.main
        .on_connect(|socket| bug(socket, ()))
        .on("late", bug::<Option<u8>>);
    app.main.on("early", |_: Socket| -> std::future::Ready<()> {
        panic!("bug")
    });
    app.main
        .on_any(|_, name, _| assert!(name != "watched", "bug"));
    app.main.on_disconnecting(bug).on_disconnect(bug);
    let (mut client, _) = app.join().await;
    assert_eq!(client.call(r#"["late"]"#).await, r#"["failed"]"#);
    assert_eq!(client.call(r#"["early"]"#).await, r#"["failed"]"#);
    client.say(r#"42["watched"]"#).await;
    client.sync().await;
    drop(client);
    for name in [
        "connect",
        "late",
        "early",
        "watched",
        "disconnecting",
        "disconnect",
    ] {
        assert_eq!(app.line().await, format!("{name}: panicked: bug"));
    }
    app.emptied().await;
}

#[tokio::test]
async fn an_error_hook_that_panics_is_contained_too() {
    let io = Server::builder()
        .on_error(|error| panic!("{error}"))
        .build();
    io.namespace("/")
        .on("sync", async |_: Socket, _: Option<u8>| ());
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move { io.serve(listener).await });
    let mut client = Client::open(address).await;
    client.enter("40").await;
    client.say(r#"42["sync","wrong"]"#).await;
    client.sync().await;
}

#[tokio::test]
async fn a_raw_handler_acks_with_several_values_late_or_never() {
    let app = App::new().await;
    app.main
        .on("echo", async |_: Socket, mut event: Event| {
            let args = event.args().clone();
            event.ack(args).and_then(|()| event.ack("a second time"))
        })
        .on("never", async |_: Socket, event: Event| {
            assert!(event.wants_ack())
        })
        .on("late", async |socket: Socket, mut event: Event| {
            let ack = event.take_ack().unwrap();
            tokio::spawn(async move {
                socket.wait().await;
                ack.send(())
            });
        });
    let (mut client, _) = app.join().await;
    assert_eq!(client.call(r#"["echo",1,[2]]"#).await, "[1,[2]]");
    client.say_all([r#"422["never"]"#, r#"423["late"]"#]).await;
    client.sync().await;
    app.release(1);
    assert_eq!(client.hear().await, "433[]");
}

#[tokio::test]
async fn a_sockets_own_handler_comes_first_until_it_is_used_up_or_removed() {
    let app = App::new().await;
    app.main
        .on("e", async |_: Socket| 1)
        .fallback(async |_: Socket| 0);
    let ((mut client, socket), (mut other, _)) = (app.join().await, app.join().await);
    socket.once("e", async |_: Socket| 2);
    client.say_all([r#"421["e"]"#; 2]).await;
    assert_eq!(
        [client.hear().await, client.hear().await],
        ["431[2]", "431[1]"]
    );
    socket
        .on("e", async |_: Socket| 3)
        .on("e", async |_: Socket| 4);
    assert_eq!(
        [client.call(r#"["e"]"#).await, other.call(r#"["e"]"#).await],
        ["[4]", "[1]"]
    );
    socket.off("e");
    assert_eq!(client.call(r#"["e"]"#).await, "[1]");
    app.main.off("e");
    assert_eq!(client.call(r#"["e"]"#).await, "[0]");
}

#[tokio::test]
async fn observers_see_every_event_in_and_out_until_they_are_removed() {
    let mut app = App::new().await;
    let (mut client, socket) = app.join().await;
    socket.on_any(|socket, name, args| socket.note(format!("in {name} {}", args.to_json())));
    app.main
        .on_any_outgoing(|socket, name, _| socket.note(format!("out {name}")));
    client.say(r#"42["unhandled",1]"#).await;
    app.expect(&["in unhandled [1]"]).await;
    socket.emit("direct", ()).unwrap();
    app.io.emit("shared", ()).unwrap();
    app.expect(&["out direct", "out shared"]).await;

    socket.off_any();
    app.main.off_any_outgoing();
    socket.emit("unseen", ()).unwrap();
    for _ in 0..3 {
        client.hear().await;
    }
    client.sync().await;
    app.assert_quiet();
}

#[tokio::test]
async fn state_is_shared_and_extensions_and_data_are_a_sockets_own() {
    let app = App::with(Server::builder().state(AtomicU32::new(0))).await;
    let ((_client, first), (_other, second)) = (app.join().await, app.join().await);
    first.state::<AtomicU32>().store(7, Ordering::Relaxed);
    first.set_extension("mine");
    first.set_data(&[1]).unwrap();
    assert_eq!(second.state::<AtomicU32>().load(Ordering::Relaxed), 7);
    assert_eq!(second.extension::<&str>(), None);
    assert_eq!(second.data(), Ok(serde_json::json!({})));
    assert_eq!(first.data(), Ok([1]));
    assert_eq!(first.remove_extension(), Some(Arc::new("mine")));
    assert_eq!(first.extension::<&str>(), None);
}

#[tokio::test]
async fn a_socket_that_has_gone_keeps_nothing_even_if_it_refers_to_itself() {
    let (app, token) = (App::new().await, Arc::new(()));
    let (client, socket) = app.join().await;
    let tie = || {
        let held = (socket.clone(), token.clone());
        socket.set_extension(held.clone());
        socket.on("e", async move |_: Socket| drop(held));
    };
    tie();
    drop(client);
    app.emptied().await;
    tie();
    socket.join("late");
    assert_eq!(Arc::strong_count(&token), 1);
    assert!(socket.rooms().is_empty() && !socket.is_connected());
}

#[tokio::test]
async fn the_error_hook_acks_for_a_raw_handler_only_if_that_has_not() {
    let mut app = App::new().await;
    app.main.on("fail", async |_: Socket, mut event: Event| {
        if event.args().first()? {
            event.ack("mine")?;
        }
        HandlerResult::Err("broken".into())
    });
    let (mut client, _) = app.join().await;
    assert_eq!(client.call(r#"["fail",false]"#).await, r#"["failed"]"#);
    assert_eq!(client.call(r#"["fail",true]"#).await, r#"["mine"]"#);
    client.sync().await;
    app.expect(&["fail: broken", "fail: broken"]).await;
}

#[tokio::test]
async fn middleware_that_acks_and_refuses_sends_one_ack() {
    let app = App::new().await;
    app.main
        .event_middleware(async |_, mut event: Event| match event.name() {
            "sync" => Ok(event),
            _ => event
                .ack("denied")
                .map_err(Into::into)
                .and(Err("denied".into())),
        });
    let (mut client, _) = app.join().await;
    assert_eq!(client.call(r#"["secret"]"#).await, r#"["denied"]"#);
    client.sync().await;
}

#[tokio::test]
async fn an_ack_that_cannot_be_serialised_can_be_tried_again() {
    let app = App::new().await;
    app.main.on("odd", async |_: Socket, mut event: Event| {
        let odd = std::collections::BTreeMap::from([([1], 2)]);
        event.ack(&odd).or_else(|_| event.ack("plain"))
    });
    let (mut client, _) = app.join().await;
    assert_eq!(client.call(r#"["odd"]"#).await, r#"["plain"]"#);
}

#[tokio::test]
async fn an_ack_that_the_codec_refuses_can_be_replaced() {
    let app = App::new().await;
    let odd = || (Bytes::from("x"), json!({ "_placeholder": true, "num": 0 }));
    app.main
        .on("typed", async move |_: Socket| odd())
        .on("raw", async move |_: Socket, mut event: Event| {
            event.ack(odd())
        })
        .on("again", async move |_: Socket, mut event: Event| {
            event.ack(odd()).or_else(|_| event.ack("plain"))
        });
    let (mut client, _) = app.join().await;
    assert_eq!(client.call(r#"["typed"]"#).await, r#"["failed"]"#);
    assert_eq!(client.call(r#"["raw"]"#).await, r#"["failed"]"#);
    assert_eq!(client.call(r#"["again"]"#).await, r#"["plain"]"#);
}

#[tokio::test]
async fn an_ack_that_overflows_is_reported_even_if_ignored() {
    let mut app = App::with(Server::builder().engine(|engine| engine.max_send_queue(100))).await;
    app.main
        .on("fill", async |socket: Socket, mut event: Event| {
            let large = "x".repeat(200);
            socket.emit("large", &large).unwrap();
            let _ = event.ack(&large);
        });
    let (mut client, _) = app.join().await;
    assert_eq!(client.ask(r#"421["fill"]"#).await, "close 1008");
    assert!(
        app.line()
            .await
            .starts_with("-: disconnected: send queue full")
    );
}
