use socketio::engineio::{ChannelId, Input};
use socketio::server::{Config, HubEvent};
use socketio::{AckError, Args, EmitError, Flags};

use crate::app::{App, ROOT, event, everyone, secs};

/// The packet that acks the one question that a client has been sent.
fn reply(app: &mut App, link: ChannelId, args: &str) -> String {
    let [question] = &app.heard(link)[..] else {
        panic!("expected one question")
    };
    question.replacen("42", "43", 1).replace(r#"["q"]"#, args)
}

fn ask_everyone(app: &mut App) {
    let flags = Flags::default().timeout(secs(5));
    app.server
        .hub_mut()
        .broadcast_with_ack(app.now, ROOT, &everyone(), event("q"), flags)
        .unwrap();
}

fn outcome(app: &mut App) -> (Vec<String>, Option<AckError>) {
    app.run();
    let Some(HubEvent::Acks(_, replies)) = app.hub_events.pop() else {
        panic!("no outcome")
    };
    (
        replies.values.iter().map(Args::to_json).collect(),
        replies.missing,
    )
}

#[test]
fn an_ack_ends_once_whichever_of_reply_timeout_and_disconnect_comes_first() {
    for (first, expected) in ["ack []", "ack Timeout", "ack Disconnected"]
        .into_iter()
        .enumerate()
    {
        let (mut app, link, socket) = App::joined(Config::default());
        app.ask(socket, Flags::default()).unwrap();
        let reply = reply(&mut app, link, "[]");
        for step in first..first + 6 {
            match step % 3 {
                0 => app.say(link, &reply),
                1 => app.advance(secs(60)),
                _ => app.say(link, "41"),
            }
        }
        assert_eq!(app.log(), [expected, "client namespace disconnect"]);
        app.assert_leaves_nothing();
    }
}

#[test]
fn acks_are_matched_by_id_and_by_socket() {
    let (mut app, link, socket) = App::joined(Config::default());
    app.connect(link, "40/chat,");
    let replies = ["[1]", "[2]"].map(|args| {
        app.ask(socket, Flags::default()).unwrap();
        reply(&mut app, link, args)
    });
    for packet in [
        "43999[0]",
        &replies[0].replacen("43", "43/chat,", 1),
        &replies[1],
        &replies[0],
    ] {
        app.say(link, packet);
    }
    assert_eq!(app.log(), ["ack [2]", "ack [1]"]);
}

#[test]
fn an_emits_own_timeout_replaces_the_servers() {
    let (mut app, _, socket) = App::joined(Config::default().ack_timeout(secs(2)));
    app.ask(socket, Flags::default().timeout(secs(4))).unwrap();
    app.ask(socket, Flags::default()).unwrap();
    for _ in 0..2 {
        app.advance(secs(2));
        assert_eq!(app.log(), ["ack Timeout"]);
    }
}

#[test]
fn pending_acks_are_limited_and_a_cancelled_one_frees_its_place() {
    let (mut app, link, socket) = App::joined(Config::default().max_pending_acks(1));
    let request = app.ask(socket, Flags::default()).unwrap();
    let full = EmitError::TooManyAcks { limit: 1 };
    assert_eq!(app.ask(socket, Flags::default()), Err(full.clone()));
    ask_everyone(&mut app);
    assert_eq!(outcome(&mut app).1, Some(full.into()));

    let late = reply(&mut app, link, "[]");
    app.hub()
        .with_connection(socket, |connection, _| connection.cancel(request));
    app.ask(socket, Flags::default()).unwrap();
    app.say(link, &late);
    assert!(app.log().is_empty());
}

#[test]
fn an_old_socket_cannot_ack_on_behalf_of_a_new_one() {
    let (mut app, link, old) = App::joined(Config::default());
    app.say(link, r#"427["slow"]"#);
    app.say(link, "41");
    app.connect(link, "40");
    assert_eq!(
        app.answer(old, Args::default()),
        Err(EmitError::Disconnected)
    );
    assert!(app.heard(link).is_empty());
}

#[test]
fn a_broadcast_gives_the_acks_that_came_and_why_the_rest_did_not() {
    for missing in [None, Some(AckError::Disconnected), Some(AckError::Timeout)] {
        let (mut app, first, _) = App::joined(Config::default());
        let (second, _) = app.client();
        ask_everyone(&mut app);
        let (one, two) = (
            reply(&mut app, first, "[1]"),
            reply(&mut app, second, "[2]"),
        );
        app.say(first, &one);
        app.say(first, &one);
        assert!(app.hub_events.is_empty());
        match missing {
            None => app.say(second, &two),
            Some(AckError::Timeout) => app.advance(secs(5)),
            _ => app.input(second, Input::Closed),
        }
        let (values, cause) = outcome(&mut app);
        assert_eq!(
            values,
            ["[1]", "[2]"][..if missing.is_none() { 2 } else { 1 }]
        );
        assert_eq!(cause, missing);
        app.assert_leaves_nothing();
        assert!(app.hub_events.is_empty());
    }
}

#[test]
fn a_broadcast_to_nobody_is_complete_at_once() {
    let mut app = App::new(Config::default());
    ask_everyone(&mut app);
    assert_eq!(outcome(&mut app), (Vec::new(), None));
}
