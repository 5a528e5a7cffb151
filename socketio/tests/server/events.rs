use bytes::Bytes;
use socketio::parser::Limits;
use socketio::server::Config;
use socketio::{Args, Event, Flags};

use crate::app::{App, event, everyone, secs};

fn placeholder(number: usize) -> String {
    format!(r#"{{"_placeholder":true,"num":{number}}}"#)
}

#[test]
fn an_array_is_one_argument_and_a_name_may_be_a_number() {
    let (mut app, link, socket) = App::joined(Config::default());
    for packet in [r#"42["e",[1,2]]"#, r#"42["e",1,2]"#, "42[5]"] {
        app.say(link, packet);
    }
    assert_eq!(app.log(), ["e [[1,2]]", "e [1,2]", "5 []"]);
    app.emit(socket, Event::new("e", &vec![1, 2]).unwrap())
        .unwrap();
    app.emit(socket, Event::new("e", (1, 2)).unwrap()).unwrap();
    assert_eq!(app.heard(link), [r#"42["e",[1,2]]"#, r#"42["e",1,2]"#]);
}

#[test]
fn a_binary_event_with_an_ack_id_is_an_event_and_heartbeats_may_split_it() {
    let (mut app, link, socket) = App::joined(Config::default());
    let args = format!(r#"{},{{"k":{}}}"#, placeholder(0), placeholder(1));
    app.say(link, &format!(r#"452-7["e",{args}]"#));
    app.say_binary(link, &[1]);
    app.say(link, "3");
    assert!(app.log().is_empty());
    app.say_binary(link, &[]);
    assert_eq!(app.log(), [format!("e [{args}]")]);
    app.answer(socket, Args::new(&Bytes::from_static(&[9])).unwrap())
        .unwrap();
    assert_eq!(
        app.heard(link),
        [format!("461-7[{}]", placeholder(0)), "[9]".into()]
    );
}

#[test]
fn half_an_emoji_does_not_end_the_session() {
    let (mut app, link, _) = App::joined(Config::default());
    app.say(link, r#"421["chat","\ud83d"]"#);
    assert_eq!(app.log(), [r#"chat ["\ud83d"]"#]);
}

#[test]
fn a_malformed_packet_ends_only_its_own_connection() {
    let (mut app, healthy, _) = App::joined(Config::default());
    let out_of_range = format!(r#"451-["a",{}]"#, placeholder(1));
    let deep = format!(r#"42["a",{}{}]"#, "[".repeat(100_000), "]".repeat(100_000));
    for packet in [
        "4",
        "45",
        "49",
        r#"45999999-["a"]"#,
        "42[{}]",
        "42{}",
        r#"42["disconnect"]"#,
        "40[]",
        &out_of_range,
        &deep,
    ] {
        let (link, _) = app.client();
        app.say(link, r#"42["before"]"#);
        app.say(link, packet);
        app.say_binary(link, &[0]);
        app.say(healthy, r#"42["other"]"#);
        let log = app.log();
        assert!(
            matches!(&log[..], [a, end, b] if a == "before []" && end.starts_with("parse error") && b == "other []"),
            "{log:?}"
        );
        assert_eq!(app.closes[&link].as_str(), "parse error");
    }
    app.assert_leaves_nothing();
}

#[test]
fn each_limit_on_a_packet_is_named_when_it_is_passed() {
    let two = format!(r#"452-["a",{},{},[[]]]"#, placeholder(0), placeholder(1));
    for (limits, cause) in [
        (Limits::new().max_attachments(1), "more than 1 attachments"),
        (
            Limits::new().max_attachment_bytes(5),
            "more than 5 bytes of attachments",
        ),
        (Limits::new().max_elements(3), "more than 3 elements"),
        (Limits::new().max_depth(2), "more than 2 deep"),
    ] {
        let (mut app, link, _) = App::joined(Config::default().packet_limits(limits));
        app.say(link, &two);
        app.say_binary(link, &[0; 3]);
        app.say_binary(link, &[0; 3]);
        assert!(app.log()[0].contains(cause), "{cause}");
    }
}

#[test]
fn attachments_have_one_deadline_for_all_of_them() {
    let (mut app, link, _) = App::joined(Config::default().attachment_timeout(secs(5)));
    app.say(
        link,
        &format!(r#"452-["a",{},{}]"#, placeholder(0), placeholder(1)),
    );
    app.advance(secs(4));
    app.say_binary(link, &[0]);
    app.advance(secs(1));
    assert_eq!(
        app.log(),
        ["parse error: attachments took more than 5s (`attachment_timeout`)"]
    );
}

#[test]
fn outgoing_events_are_reported_while_they_are_watched() {
    let (mut app, _, socket) = App::joined(Config::default());
    app.emit(socket, event("unseen")).unwrap();
    app.hub().watch_outgoing(socket, true);
    app.emit(socket, event("direct")).unwrap();
    app.broadcast(&everyone(), event("shared"), Flags::default());
    assert_eq!(app.log(), ["outgoing direct", "outgoing shared"]);
}
