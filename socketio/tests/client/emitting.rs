use std::time::Duration;

use socketio::client::SocketConfig;
use socketio::engineio::{Input, SendError};
use socketio::{Args, EmitError, Event, Flags};

use crate::script::{Script, config};

fn within_a_second() -> Flags {
    Flags::default().timeout(Duration::from_secs(1))
}

#[test]
fn an_ack_ends_exactly_once_by_reply_timeout_disconnect_or_cancel() {
    let mut script = Script::plain();
    script.ask("answered", within_a_second());
    let (id, _) = script.sent_question();
    for id in [&id, &id, "999"] {
        script.receive(&format!("43{id}[1,2]"));
    }
    script.expect_log(&["ack [1,2]"]);

    script.ask("ignored", within_a_second());
    let (id, _) = script.sent_question();
    let cancelled = script.ask("cancelled", within_a_second());
    script.client.cancel(script.socket, cancelled);
    script.ask("cut", Flags::default());
    script.wait(60_000);
    script.receive(&format!("43{id}[]"));
    script.expect_log(&["ack Timeout"]);
    script.cut();
    script.expect_log(&["~transport close", "ack Disconnected"]);
    assert_eq!(script.client.pending_acks(), 0);
}

#[test]
fn a_buffered_event_keeps_its_ack_across_attempts_and_is_not_sent_after_its_timeout() {
    let mut script = Script::plain();
    script.cut();
    script.ask("stale", within_a_second());
    script.ask("fresh", Flags::default());
    script.wait(1000);
    script.open();
    script.expect_sent(&["40"]);
    script.receive(r#"40{"sid":"b"}"#);
    let (id, name) = script.sent_question();
    script.receive(&format!("43{id}[]"));
    assert_eq!(name, "fresh");
    script.expect_log(&["~transport close", "ack Timeout", "connect b", "ack []"]);
}

#[test]
fn a_responder_from_an_old_connection_cannot_write_to_a_new_one() {
    let mut script = Script::plain();
    script.receive(r#"427["question"]"#);
    script.reopen();
    script.receive(r#"40{"sid":"b"}"#);
    script.receive(r#"427["question"]"#);
    script.log();
    let mut ack = |index: usize| {
        script
            .client
            .ack(script.now, script.responders[index], Args::default())
    };
    assert_eq!((ack(0), ack(1)), (Err(EmitError::Disconnected), Ok(())));
    script.expect_sent(&["40", "437[]"]);
}

#[test]
fn the_buffer_and_the_pending_acks_are_bounded() {
    let mut script = Script::start(
        config().max_pending_acks(1),
        SocketConfig::default().max_buffer(300),
    );
    script.ask("one", Flags::default());
    let event = Event::new("two", ()).unwrap();
    let refused = script
        .client
        .emit_with_ack(script.now, script.socket, event, Flags::default());
    assert_eq!(refused, Err(EmitError::TooManyAcks { limit: 1 }));
    script.say("two");
    assert!(!script.client.has_room(script.socket, 100));
    let refused = script.emit("three", Flags::default());
    assert!(matches!(
        refused,
        Err(EmitError::Send(SendError::QueueFull { limit: 300, .. }))
    ));
}

#[test]
fn an_event_above_the_servers_limit_is_reported_and_the_connection_stays() {
    let (mut script, large) = (
        Script::start(config(), SocketConfig::default()),
        "x".repeat(1000),
    );
    script.say(&large);
    script.say("small");
    script.open();
    script.receive(r#"40{"sid":"a"}"#);
    assert!(script.log()[1].contains("1006 bytes, and the peer's limit is 1000"));
    let refused = script.emit(&large, Flags::default());
    assert!(matches!(
        refused,
        Err(EmitError::Send(SendError::TooLarge { .. }))
    ));
    script.expect_sent(&["40", r#"42["small"]"#]);
}

#[test]
fn an_emit_after_a_suspend_is_kept_for_the_next_connection() {
    let mut script = Script::plain();
    script.now += Duration::from_secs(7200);
    script.say("kept");
    script.expect_log(&["~ping timeout"]);
    script.wait(1000);
    script.open();
    script.receive(r#"40{"sid":"b"}"#);
    script.expect_sent(&["40", r#"42["kept"]"#]);
}

#[test]
fn a_ping_may_come_between_attachments_and_a_reconnection_clears_them() {
    const HEAD: &str = r#"451-["file",{"_placeholder":true,"num":0}]"#;
    let mut script = Script::plain();
    script.receive(HEAD);
    script.receive("2");
    script
        .client
        .handle_input(script.now, script.link, Input::Frame(vec![4].into()));
    script.expect_log(&[&HEAD[4..]]);
    script.receive(HEAD);
    script.reopen();
    script.receive(r#"40{"sid":"b"}"#);
    script.expect_log(&["~transport close", "connect b"]);
}

#[test]
fn a_malformed_packet_ends_the_connection_after_the_events_before_it() {
    let mut script = Script::plain();
    for text in [r#"42["good"]"#, "42[{}]", r#"42["late"]"#] {
        script.receive(text);
    }
    script.expect_log(&[r#"["good"]"#, "~parse error"]);
}

#[test]
fn unread_events_stop_the_reading() {
    let config = config().engine(|engine| engine.max_receive_queue(1000));
    let mut script = Script::connected(config, SocketConfig::default());
    let mut taken = 0;
    while script.client.wants_input(script.link) {
        script.receive(r#"42["n"]"#);
        taken += 1;
    }
    assert!(taken < 10);
    assert_eq!(script.log().len(), taken);
    assert!(script.client.wants_input(script.link));
}
