use std::time::Duration;

use engineio::client::ClientEvent;
use engineio::{CloseReason, Input, Revision, SendError, Transport};

use crate::script::{Script, config, message, only};

const TIMED_OUT: ClientEvent = ClientEvent::Closed(CloseReason::PingTimeout);

#[test]
fn a_silent_server_is_given_up_after_the_interval_plus_the_timeout() {
    let (mut script, link) = Script::framed(config());
    script.wait(25);
    script.frame(link, "2");
    assert_eq!(script.output(), ["3"]);
    script.wait(44);
    assert_eq!(script.events(), [ClientEvent::Heartbeat]);
    script.assert_silent();
    script.wait(1);
    assert_eq!(script.events(), [TIMED_OUT]);
    assert_eq!(script.output(), ["close"]);
    assert!(script.client.is_idle());
}

#[test]
fn a_send_after_a_suspend_finds_the_connection_dead() {
    let (mut script, _) = Script::framed(config());
    let later = script.now + Duration::from_secs(3600);
    assert_eq!(script.client.send(later, "x"), Err(SendError::Closed));
    assert_eq!(script.events(), [TIMED_OUT]);
}

#[test]
fn a_pong_goes_ahead_of_queued_messages() {
    let (mut script, link) = Script::framed(config());
    script.input(link, Input::Blocked);
    script.send("bulk");
    script.frame(link, "2");
    script.input(link, Input::Unblocked);
    assert_eq!(script.output(), ["3", "4bulk"]);
}

#[test]
fn a_ping_that_is_behind_arriving_data_is_waited_for() {
    let (mut script, link) = Script::framed(config());
    for _ in 0..4 {
        script.wait(40);
        script.frame(link, "4bulk");
    }
    assert!(script.client.is_open());
}

#[test]
fn a_slow_application_stops_the_reading_and_neither_side_times_out() {
    let (mut script, link) = Script::framed(config().max_receive_queue(10));
    script.frame(link, "4unread");
    assert!(!script.client.wants_input(link));
    for _ in 0..5 {
        script.wait(35);
        assert_eq!(script.output(), ["3"]);
    }
    assert_eq!(script.events(), [message("unread")]);
    assert!(script.client.wants_input(link));
    script.wait(100);
    assert_eq!(script.events(), [TIMED_OUT]);
}

#[test]
fn a_slow_application_holds_the_next_poll_back() {
    let mut script = Script::polling(only(Transport::POLLING).max_receive_queue(60));
    let poll = script.get();
    script.ok(poll, "4a\x1e4b");
    script.assert_silent();
    script.events();
    script.get();
}

#[test]
fn in_revision_3_the_client_pings_and_does_not_catch_up_after_a_stall() {
    let (mut script, link) = Script::framed(config().revision(Revision::V3));
    script.wait(25);
    assert_eq!(script.output(), ["2"]);
    script.now += Duration::from_secs(300);
    script.frame(link, "3");
    script.client.handle_timeout(script.now);
    assert_eq!(script.output(), ["2"]);
    script.wait(45);
    assert_eq!(script.events(), [ClientEvent::Heartbeat, TIMED_OUT]);
}
