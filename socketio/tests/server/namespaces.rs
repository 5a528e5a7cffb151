use bytes::Bytes;
use socketio::engineio::{Frame, Input};
use socketio::server::Config;
use socketio::{EmitError, Flags, Refusal};

use crate::app::{App, ROOT, event, everyone, name, secs};

fn guarded(config: Config) -> App {
    let mut app = App::new(config);
    app.middleware = true;
    app
}

#[test]
fn a_namespace_may_be_spelled_in_several_ways_and_is_answered_with_a_comma() {
    let mut app = App::new(Config::default());
    let link = app.open();
    for (connect, disconnect) in [
        ("40/chat", "41/chat"),
        ("40/chat,", "41/chat,"),
        ("40/chat,{}", "41/chat"),
    ] {
        app.say(link, connect);
        let id = app.server.hub().id(app.socket.unwrap()).unwrap().clone();
        assert_eq!(app.heard(link), [format!(r#"40/chat,{{"sid":"{id}"}}"#)]);
        app.say(link, disconnect);
        assert_eq!(
            app.log(),
            ["connect /chat {}", "client namespace disconnect"]
        );
    }
}

#[test]
fn the_handshake_has_the_auth_payload_and_the_request() {
    let mut app = App::new(Config::default());
    let link = app.open();
    app.advance(secs(2));
    let socket = app.connect(link, r#"40{"token":"t"}"#);
    let handshake = app.hub().handshake(socket).unwrap();
    assert_eq!(handshake.auth().json(), r#"{"token":"t"}"#);
    assert_eq!(handshake.query("q").unwrap(), "1");
    assert_eq!(handshake.issued().since_epoch(), secs(2));
    assert!(!handshake.is_cross_domain() && !format!("{handshake:?}").contains("token"));
}

#[test]
fn a_sockets_public_id_is_never_the_sessions_secret() {
    for revision in [3, 4] {
        let mut app = App::new(Config::default().engine(|engine| engine.allow_eio3(true)));
        let link = app.open_revision(revision);
        let socket = app.connect(link, "40/chat,");
        let secret = app
            .hub()
            .with_connection(socket, |_, session| session.id().clone());
        assert!(
            !app.hub()
                .id(socket)
                .unwrap()
                .as_str()
                .contains(secret.unwrap().as_str())
        );
    }
}

#[test]
fn an_unknown_namespace_is_refused_and_the_connection_goes_on() {
    let mut app = App::new(Config::default());
    let link = app.open();
    app.say(link, "40/nowhere,");
    app.say(link, r#"42/nowhere,["crossed"]"#);
    assert_eq!(
        app.heard(link),
        [r#"44/nowhere,{"message":"Invalid namespace"}"#]
    );
    app.connect(link, "40");
}

#[test]
fn the_main_namespace_is_not_joined_without_asking() {
    let mut app = App::new(Config::default());
    let link = app.open();
    app.connect(link, "40/chat,");
    app.broadcast(&everyone(), event("news"), Flags::default());
    app.say(link, r#"42["x"]"#);
    assert!(app.heard(link).is_empty() && app.closes.contains_key(&link));
    assert_eq!(app.log(), ["forced server close"]);
}

#[test]
fn connecting_again_makes_no_second_socket() {
    let mut app = guarded(Config::default());
    let (link, socket) = app.client();
    app.say(link, "40");
    assert!(app.hub().accept(socket) && !app.hub().accept(socket));
    app.say(link, "40");
    assert_eq!(app.heard(link).len(), 1);
    assert!(app.log().is_empty() && app.closes.is_empty());
}

#[test]
fn packets_that_cross_a_disconnect_are_dropped_and_the_client_may_return() {
    let (mut app, link, old) = App::joined(Config::default());
    app.hub().disconnect(old);
    for late in [r#"42["late"]"#, "430[]", "41"] {
        app.say(link, late);
    }
    assert_eq!(app.heard(link), ["41"]);
    assert_eq!(app.log(), ["server namespace disconnect"]);
    let new = app.connect(link, "40");
    assert_eq!(app.emit(old, event("stale")), Err(EmitError::Disconnected));
    app.hub().join(old, "room");
    app.hub().disconnect(old);
    assert_eq!(app.emit(new, event("fresh")), Ok(()));
    assert_eq!(app.hub().room_count(), 1);
}

#[test]
fn nothing_passes_either_way_before_middleware_accepts() {
    let mut app = guarded(Config::default());
    let (link, socket) = app.client();
    app.hub().join(socket, "room");
    app.say(link, r#"42["a"]"#);
    app.say(link, r#"42["b"]"#);
    app.broadcast(&everyone().to("room"), event("secret"), Flags::default());
    assert_eq!(
        app.emit(socket, event("early")),
        Err(EmitError::Disconnected)
    );
    assert!(app.log().is_empty() && app.heard(link).is_empty());

    app.hub().accept(socket);
    app.broadcast(&everyone().to("room"), event("news"), Flags::default());
    assert_eq!(app.log(), ["a []", "b []"]);
    let heard = app.heard(link);
    assert!(heard[0].starts_with("40{"));
    assert_eq!(heard[1..], [r#"42["news"]"#]);
}

#[test]
fn a_socket_that_is_put_out_at_once_has_none_of_its_early_events_handled() {
    let mut app = guarded(Config::default());
    let (link, socket) = app.client();
    app.say(link, r#"42["early"]"#);
    app.hub().accept(socket);
    app.hub().disconnect(socket);
    assert_eq!(app.log(), ["server namespace disconnect"]);
}

#[test]
fn what_may_be_sent_before_middleware_accepts_is_bounded() {
    let mut app = guarded(Config::default());
    let (link, _) = app.client();
    for _ in 0..5 {
        assert!(app.closes.is_empty());
        app.say(link, &format!(r#"42["{}"]"#, "x".repeat(900_000)));
    }
    assert!(app.server.is_idle());
}

#[test]
fn a_refused_socket_is_told_why_and_is_in_no_room() {
    let mut app = guarded(Config::default());
    let (link, socket) = app.client();
    app.hub().join(socket, "room");
    app.say(link, r#"42["early"]"#);
    app.hub().reject(socket, Refusal::new("no").with_data(&[1]));
    assert_eq!(app.heard(link), [r#"44{"message":"no","data":[1]}"#]);
    assert!(app.log().is_empty() && app.hub().is_idle() && app.hub().rooms(ROOT).is_empty());
}

#[test]
fn a_client_that_leaves_during_middleware_leaves_nothing() {
    for leave in [Input::Closed, Input::Frame("41".into())] {
        let mut app = guarded(Config::default());
        let (link, socket) = app.client();
        app.hub().join(socket, "room");
        app.input(link, leave);
        assert!(!app.hub().accept(socket));
        assert!(app.log().is_empty() && app.hub().is_idle());
        app.assert_leaves_nothing();
    }
}

#[test]
fn joining_and_middleware_have_a_deadline() {
    let (mut app, link, _) = App::joined(Config::default().connect_timeout(secs(3)));
    let silent = app.open();
    app.middleware = true;
    app.connect(link, "40/chat,");
    app.advance(secs(2));
    assert!(app.closes.is_empty());
    app.advance(secs(1));
    assert_eq!(Vec::from_iter(app.closes.keys()), [&silent]);
    assert_eq!(
        app.heard(link),
        [r#"44/chat,{"message":"Connection timed out"}"#]
    );
}

#[test]
fn dynamic_namespaces_go_with_their_last_socket_even_a_refused_one() {
    let mut app = guarded(Config::default());
    app.server.ask_about_namespaces(true);
    let (first, second) = (app.open(), app.open());
    let kept = app.connect(first, "40/t-0,");
    app.hub().accept(kept);
    for number in 0..50 {
        let socket = app.connect(second, &format!("40/t-{number},"));
        app.hub().reject(socket, "no".into());
    }
    app.say(second, "40/other,");
    assert!(
        app.heard(second)
            .pop()
            .unwrap()
            .contains("Invalid namespace")
    );
    assert_eq!(app.hub().namespaces(), ["/", "/chat", "/t-0"].map(name));
    app.assert_leaves_nothing();
    assert_eq!(app.hub().namespaces().len(), 2);
}

#[test]
fn namespaces_are_limited_in_number_and_in_length() {
    let long = format!("40/t-{},", "x".repeat(1024));
    for (config, packet, refusal) in [
        (
            Config::default().max_dynamic_namespaces(1),
            "40/t-2,",
            "Too many dynamic namespaces: the limit is 1",
        ),
        (
            Config::default().max_namespaces_per_connection(1),
            "40",
            "the limit for a connection is 1",
        ),
        (Config::default(), &long, "Invalid namespace"),
    ] {
        let mut app = App::new(config);
        app.server.ask_about_namespaces(true);
        let link = app.open();
        app.connect(link, "40/t-1,");
        app.say(link, packet);
        assert!(app.heard(link)[0].contains(refusal));
        app.say(link, "41/t-1,");
        app.connect(link, "40/t-2,");
    }
}

#[test]
fn removing_a_namespace_disconnects_its_sockets_and_refuses_new_ones() {
    let (mut app, link, _) = App::joined(Config::default());
    app.connect(link, "40/chat,");
    app.hub().remove_namespace(&name("/chat"));
    app.say(link, "40/chat,");
    assert_eq!(
        app.heard(link),
        ["41/chat,", r#"44/chat,{"message":"Invalid namespace"}"#]
    );
    assert_eq!(app.hub().socket_count(), 1);
}

#[test]
fn a_close_says_goodbye_in_every_namespace_and_a_shutdown_in_none() {
    let (mut app, closed, socket) = App::joined(Config::default());
    app.connect(closed, "40/chat,");
    let (other, survivor) = app.client();
    app.server.hub_mut().close(app.now, socket);
    assert_eq!(app.heard(closed), ["41", "41/chat,"]);
    assert_eq!(app.log(), ["server namespace disconnect"; 2]);

    app.emit(survivor, event("last")).unwrap();
    app.server.shutdown(app.now, secs(1));
    assert_eq!(app.heard(other), [r#"42["last"]"#]);
    assert_eq!(app.log(), ["server shutting down"]);
    assert!(app.server.is_idle());
}

#[test]
fn what_a_socket_keeps_is_copied_out_of_the_read_buffer() {
    let mut app = App::new(Config::default());
    app.server.ask_about_namespaces(true);
    let (link, buffer) = (app.open(), Bytes::from(br#"40/t-1,{"token":"t"}"#.to_vec()));
    let frame = Frame::Text(buffer.clone().try_into().unwrap());
    app.input(link, Input::Frame(frame));
    assert_eq!(app.hub().socket_count(), 1);
    assert!(buffer.is_unique());
}
