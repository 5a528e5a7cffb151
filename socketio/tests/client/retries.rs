use std::time::Duration;

use socketio::Flags;
use socketio::client::SocketConfig;

use crate::script::{Script, config};

fn with_retries(retries: u32) -> Script {
    let socket = SocketConfig::default().retries(retries);
    Script::connected(config(), socket.ack_timeout(Duration::from_secs(5)))
}

#[test]
fn each_event_waits_for_the_ack_of_the_one_before() {
    let mut script = with_retries(1);
    script.say("one");
    script.ask("two", Flags::default());
    for expected in ["one", "two"] {
        let (id, name) = script.sent_question();
        assert_eq!(name, expected);
        script.receive(&format!(r#"43{id}["{name}"]"#));
    }
    script.expect_log(&[r#"ack ["two"]"#]);
    assert_eq!(script.client.socket(script.socket).unwrap().buffered(), 0);
}

#[test]
fn an_event_is_given_up_after_its_retries_and_the_next_goes_on() {
    let mut script = with_retries(2);
    script.say("one");
    script.say("two");
    for expected in ["one", "one", "one", "two"] {
        assert_eq!(script.sent_question().1, expected);
        script.wait(5000);
    }
    script.expect_log(&["lost one: no ack came in time (`ack_timeout`, or the emit's `timeout`)"]);
}

#[test]
fn a_late_ack_of_an_earlier_try_counts() {
    let mut script = with_retries(2);
    script.ask("one", Flags::default());
    let (first, _) = script.sent_question();
    script.wait(5000);
    script.receive(&format!("43{first}[]"));
    script.wait(60_000);
    script.expect_log(&["ack []"]);
}

#[test]
fn an_unacked_event_is_sent_again_after_a_reconnection_and_an_outage_costs_one_try() {
    let mut script = with_retries(1);
    script.ask("one", Flags::default());
    script.say("two");
    script.cut();
    script.wait(1000);
    script.open();
    script.wait(15_000);
    script.expect_sent(&["40"]);
    script.receive(r#"40{"sid":"b"}"#);
    let (id, name) = script.sent_question();
    script.receive(&format!("43{id}[]"));
    assert_eq!([name, script.sent_question().1], ["one", "two"]);
    script.expect_log(&["~transport close", "connect b", "ack []"]);
}

#[test]
fn a_volatile_event_skips_the_queue_and_a_cancelled_one_keeps_its_place() {
    let mut script = with_retries(1);
    let request = script.ask("one", Flags::default());
    let (id, _) = script.sent_question();
    script.client.cancel(script.socket, request);
    script.say("two");
    script.emit("now", Flags::default().volatile()).unwrap();
    script.expect_sent(&[r#"42["now"]"#]);
    script.receive(&format!("43{id}[]"));
    assert_eq!(script.sent_question().1, "two");
    script.expect_log(&[]);
}
