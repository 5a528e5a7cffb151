use std::collections::BTreeMap;

use socketio::client::{Attempt, Config, ManagerEvent, SocketConfig};
use socketio::engineio::{CloseReason, Input, Transport};
use socketio::{Flags, Payload};

use crate::script::{Script, config};

/// The waits, in milliseconds, after each of `count` attempts that fail at once.
fn waits(config: Config, count: usize) -> Vec<u128> {
    let mut script = Script::start(config, SocketConfig::default());
    let fail = |_| {
        script.cut();
        script.log();
        let (before, next) = (script.now, script.client.poll_timeout()?);
        script.now = next;
        script.client.handle_timeout(next);
        Some((next - before).as_millis())
    };
    (0..count).map_while(fail).collect()
}

#[test]
fn the_wait_doubles_up_to_its_cap_from_the_very_first_failure() {
    assert_eq!(waits(config(), 5), [1000, 2000, 4000, 5000, 5000]);
    assert_eq!(waits(config(), 2000).last(), Some(&5000));
}

#[test]
fn jitter_spreads_the_wait_by_half_either_way() {
    let hour = std::time::Duration::from_secs(3600);
    let waits = waits(
        config()
            .randomization_factor(0.5)
            .reconnection_delay_max(hour),
        10,
    );
    let shares: Vec<_> = (0..).zip(waits).map(|(n, wait)| wait >> n).collect();
    assert!(
        shares.iter().all(|share| (500..=1500).contains(share)),
        "{shares:?}"
    );
    assert!(shares.iter().any(|&share| share < 900) && shares.iter().any(|&share| share > 1100));
}

#[test]
fn the_attempts_can_be_limited_or_turned_off_and_never_spin() {
    assert_eq!(waits(config().reconnection_attempts(2), 9), [1000, 2000]);
    assert_eq!(waits(config().reconnection(false), 9), []);
    assert_eq!(
        waits(config().reconnection_delay(Default::default()), 2),
        [1, 1]
    );
}

#[test]
fn the_manager_reports_each_step_and_a_success_resets_the_wait() {
    use ManagerEvent::*;

    let mut script = Script::plain();
    script.cut();
    script.wait(1000);
    script.cut();
    script.wait(2000);
    script.open();
    script.log();
    assert!(matches!(
        script.manager[..],
        [
            Open(Transport::WEBSOCKET),
            Close(CloseReason::TransportClose),
            ReconnectAttempt(1),
            Error(_),
            ReconnectError(_),
            ReconnectAttempt(2),
            Open(_),
            Reconnect(2)
        ]
    ));
    script.reopen();
}

#[test]
fn giving_up_fails_the_acks_that_were_waiting() {
    let mut script = Script::connected(config().reconnection_attempts(1), SocketConfig::default());
    script.cut();
    script.ask("buffered", Flags::default());
    script.wait(1000);
    script.cut();
    assert_eq!(script.log().last().unwrap(), "ack Disconnected");
    assert_eq!(script.manager.last(), Some(&ManagerEvent::ReconnectFailed));
    script.expect_sent(&["close"]);
    assert!(script.client.is_idle());
}

#[test]
fn a_disconnect_during_the_wait_is_final() {
    let mut script = Script::plain();
    script.cut();
    script.client.disconnect(script.now, script.socket);
    script.wait(60_000);
    script.expect_sent(&["close"]);
    assert_eq!(script.client.poll_timeout(), None);
}

#[test]
fn news_of_an_old_link_does_not_touch_the_new_one() {
    let mut script = Script::plain();
    let old = script.link;
    script.client.drop_connection(script.now);
    script.wait(1000);
    script.open();
    script.receive(r#"40{"sid":"b"}"#);
    script.client.handle_input(script.now, old, Input::Closed);
    script.expect_log(&["~forced close", "connect b"]);
}

#[test]
fn the_query_and_the_auth_are_asked_for_each_attempt_and_stale_answers_are_ignored() {
    let socket = SocketConfig::default().ask_for_auth(true);
    let mut script = Script::start(config().prepare_attempts(true), socket);
    for round in ["1", "2"] {
        script.log();
        for (request, value) in script
            .requests
            .clone()
            .into_iter()
            .rev()
            .zip([round, "stale"])
            .rev()
        {
            script.client.prepare(
                script.now,
                request,
                Ok(Attempt::default().query("n", value)),
            );
        }
        script.open();
        assert!(script.uri.contains(&format!("?n={round}&")));
        script.log();
        let auth = Payload::new(&BTreeMap::from([("n", round)])).unwrap();
        script
            .client
            .authenticate(script.now, script.requests.pop().unwrap(), Ok(auth));
        script.expect_sent(&[&format!(r#"40{{"n":"{round}"}}"#)]);
        script.cut();
        script.wait(1000);
    }
}

#[test]
fn credentials_that_never_come_use_up_the_attempts() {
    let config = config().prepare_attempts(true).reconnection_attempts(1);
    let mut script = Script::start(config, SocketConfig::default());
    script.wait(60_000);
    let error =
        "error: the credentials could not be prepared: they took more than 20s (`connect_timeout`)";
    script.expect_log(&[&format!("~{error}"), error]);
}

#[test]
fn recovery_sends_the_private_id_and_the_last_offset_with_the_auth() {
    let auth = Payload::new(&BTreeMap::from([("token", 1)])).unwrap();
    let mut script = Script::start(config(), SocketConfig::default().auth(auth));
    script.open();
    script.receive(r#"40{"sid":"a","pid":"p"}"#);
    script.reopen();
    script.expect_sent(&[r#"40{"pid":"p","token":1}"#]);
    script.log();

    script.receive(r#"42["missed","o1"]"#);
    script.receive(r#"40{"sid":"a","pid":"p"}"#);
    script.receive(r#"421["question","no offset"]"#);
    assert_eq!(script.log()[..2], ["recover a", r#"["missed","o1"]"#]);
    script.reopen();
    script.expect_sent(&[r#"40{"offset":"o1","pid":"p","token":1}"#]);

    script.receive(r#"40{"sid":"b","pid":"q"}"#);
    assert_eq!(script.log()[1], "connect b");
    script.reopen();
    script.expect_sent(&[r#"40{"pid":"q","token":1}"#]);
}
