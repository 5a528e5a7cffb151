//! Clients of version 2.x.

use bytes::Bytes;
use socketio::server::Config;
use socketio::{Event, Flags, Refusal};

use crate::app::{App, everyone};

fn legacy() -> App {
    App::new(Config::default().engine(|engine| engine.allow_eio3(true)))
}

#[test]
fn the_main_namespace_is_joined_without_asking_and_a_query_is_auth() {
    let mut app = legacy();
    let link = app.open_revision(3);
    app.say(link, "40/chat?t=a%20b,");
    app.say(link, r#"42/chat,["hi"]"#);
    assert_eq!(app.heard(link), ["40", "40/chat,"]);
    assert_eq!(
        app.log(),
        ["connect / {}", r#"connect /chat {"t":"a b"}"#, "hi []"]
    );
}

#[test]
fn a_refusal_is_its_data_or_else_its_message() {
    let error = Refusal::new("no");
    for (error, expected) in [
        (error.clone(), r#"44"no""#),
        (error.with_data(&[1]), "44[1]"),
    ] {
        let mut app = legacy();
        app.middleware = true;
        let link = app.open_revision(3);
        app.server.hub_mut().reject(app.socket.unwrap(), error);
        assert_eq!(app.heard(link), [expected]);
    }
}

#[test]
fn one_broadcast_reaches_each_revision_in_its_own_framing() {
    let mut app = legacy();
    let (old, (new, _)) = (app.open_revision(3), app.client());
    let event = Event::new("b", &Bytes::from_static(&[4])).unwrap();
    app.broadcast(&everyone(), event, Flags::default());
    assert_eq!(app.heard(old).pop().unwrap(), "[4, 4]");
    assert_eq!(app.heard(new).pop().unwrap(), "[4]");
}
