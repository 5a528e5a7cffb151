use std::collections::BTreeMap;

use socketio::client::{ClientEvent, Config, ConnectError, SocketConfig, SocketEvent};
use socketio::engineio::{Cause, Revision, Transport};
use socketio::{EmitError, Flags, Namespace, Payload};

use crate::script::{Script, config};

fn token(value: &str) -> Payload {
    Payload::new(&BTreeMap::from([("token", value)])).unwrap()
}

fn joining() -> Script {
    let mut script = Script::start(config(), SocketConfig::default());
    script.open();
    script.expect_sent(&["40"]);
    script
}

#[test]
fn the_urls_path_is_the_namespace_and_auth_goes_with_the_connect() {
    let config = Config::new("http://a/admin?x=1").unwrap();
    let config = config.engine(|engine| engine.transports([Transport::WEBSOCKET]));
    let mut script = Script::start(config, SocketConfig::default().auth(token("t")));
    script.open();
    assert_eq!(
        script.uri,
        "ws://a/socket.io/?x=1&EIO=4&transport=websocket"
    );
    script.expect_sent(&[r#"40/admin,{"token":"t"}"#]);
}

#[test]
fn emits_wait_for_the_acceptance_and_go_first_and_once() {
    let mut script = joining();
    script.say("one");
    script.emit("dropped", Flags::default().volatile()).unwrap();
    script.say("two");
    script.expect_sent(&[]);
    script.receive(r#"40{"sid":"a"}"#);
    script.say("three");
    script.expect_sent(&[r#"42["one"]"#, r#"42["two"]"#, r#"42["three"]"#]);
    script.reopen();
    script.receive(r#"40{"sid":"b"}"#);
    script.expect_sent(&["40"]);
}

#[test]
fn events_that_come_before_the_acceptance_wait_for_it_and_go_with_a_refusal() {
    let mut script = joining();
    script.receive(r#"42["hi"]"#);
    script.expect_log(&[]);
    script.receive(r#"40{"sid":"a"}"#);
    script.expect_log(&["connect a", r#"["hi"]"#]);

    let mut script = joining();
    script.receive(r#"42["hi"]"#);
    script.receive(r#"44{"message":"no"}"#);
    script.expect_log(&["error: no"]);
}

#[test]
fn events_before_the_acceptance_are_bounded() {
    let mut script = Script::start(config(), SocketConfig::default().max_buffer(1000));
    script.open();
    (0..20).for_each(|_| script.receive(r#"42["hi"]"#));
    assert!(
        matches!(&script.log()[..], [line] if line.contains("the limit is 1000 (`max_buffer`)"))
    );
}

#[test]
fn a_refusal_has_the_servers_message_and_data_and_is_not_retried() {
    let mut script = joining();
    script.receive(r#"44{"message":"not authorized","data":{"retry":false}}"#);
    let refusal = std::iter::from_fn(|| script.client.poll_event()).find_map(|event| match event {
        ClientEvent::Socket(_, SocketEvent::ConnectFailed { error, .. }) => Some(error),
        _ => None,
    });
    let Some(ConnectError::Refused(refusal)) = refusal else {
        panic!("{refusal:?}")
    };
    assert_eq!(refusal.message(), "not authorized");
    assert_eq!(refusal.data().unwrap().json(), r#"{"retry":false}"#);
    script.expect_sent(&["close"]);
    assert!(script.client.is_idle());
    assert_eq!(
        script.emit("x", Flags::default()),
        Err(EmitError::Disconnected)
    );
}

#[test]
fn namespaces_share_a_connection_that_closes_with_the_last() {
    let mut script = Script::plain();
    let admin = script.add("/admin", SocketConfig::default());
    assert_eq!(
        script
            .client
            .add_socket(Namespace::ROOT, SocketConfig::default()),
        None
    );
    script.receive(r#"40/admin,{"sid":"b"}"#);
    script.client.disconnect(script.now, script.socket);
    script.receive(r#"42["late"]"#);
    script.receive(r#"42/admin,["here"]"#);
    script.expect_sent(&["40/admin,", "41"]);
    script.receive("41/admin");
    script.expect_log(&[
        "connect b",
        "io client disconnect",
        r#"["here"]"#,
        "io server disconnect",
    ]);
    script.expect_sent(&["close"]);
    assert!(script.client.is_idle() && !script.client.socket(admin).unwrap().is_active());
}

#[test]
fn a_disconnect_stays_behind_the_events_before_it() {
    let mut script = Script::plain();
    script.say("last");
    script.client.disconnect(script.now, script.socket);
    script.expect_sent(&[r#"42["last"]"#]);
    script.wait(50);
    script.expect_sent(&[]);
    script.wait(50);
    script.expect_sent(&["41", "close"]);
}

#[test]
fn a_socket_that_left_before_the_answer_is_taken_out_before_it_joins_again() {
    let mut script = Script::plain();
    let admin = script.add("/admin", SocketConfig::default().auth(token("old")));
    script.client.disconnect(script.now, admin);
    script.client.set_auth(admin, Some(token("new")));
    script.client.connect(script.now, admin);
    script.expect_sent(&[r#"40/admin,{"token":"old"}"#]);
    script.receive(r#"40/admin,{"sid":"old"}"#);
    script.expect_sent(&["41/admin,", r#"40/admin,{"token":"new"}"#]);
    script.receive(r#"40/admin,{"sid":"new"}"#);
    script.expect_log(&["connect new"]);
}

#[test]
fn a_namespace_that_never_answers_times_out_and_is_retried() {
    let mut script = joining();
    script.wait(21_000);
    script.expect_log(&[
        "~error: timeout: the namespace did not answer within 20s (`connect_timeout`)",
    ]);
    script.expect_sent(&["close", "open"]);
}

#[test]
fn a_namespace_that_fails_leaves_the_others_connected() {
    let mut script = Script::plain();
    script.add("/admin", SocketConfig::default().ask_for_auth(true));
    script.log();
    script
        .client
        .authenticate(script.now, script.requests[0], Err(Cause::new("offline")));
    script.wait(5000);
    script.expect_log(&["~error: the credentials could not be prepared: offline"]);
    script
        .client
        .authenticate(script.now, script.requests[1], Ok(token("t")));
    script.expect_sent(&[r#"40/admin,{"token":"t"}"#]);
}

#[test]
fn auth_that_is_no_object_is_an_error_for_good() {
    let auth = Payload::new("token").unwrap();
    let mut script = Script::start(config(), SocketConfig::default().auth(auth));
    script.open();
    script.expect_log(&["error: the credentials could not be prepared: auth must be an object"]);
}

#[test]
fn an_acceptance_without_an_id_names_a_2x_server() {
    let mut script = joining();
    script.receive("40");
    assert!(matches!(&script.log()[..], [line] if line.starts_with("error: version mismatch")));
}

#[test]
fn a_2x_server_joins_the_main_namespace_unasked_and_takes_auth_as_a_query() {
    let config = config().engine(|engine| engine.revision(Revision::V3));
    let mut script = Script::start(config, SocketConfig::default());
    script.add("/admin", SocketConfig::default().auth(token("a,b")));
    script.open();
    script.expect_sent(&["40/admin?token=a%2Cb,"]);
    script.receive("40");
    script.receive("40/admin");
    script.expect_log(&["connect e1", "connect /admin#e1"]);
}

#[test]
fn a_namespace_is_not_asked_again_until_it_has_answered() {
    let mut script = Script::plain();
    script.add("/admin", SocketConfig::default());
    script.expect_sent(&["40/admin,"]);
    script.wait(200_000);
    script.expect_sent(&[]);
}

#[test]
fn an_unknown_namespace_is_named_with_where_it_came_from() {
    let pasted = Config::new("ws://a/socket.io/?EIO=4&transport=websocket").unwrap();
    let pasted = pasted.engine(|engine| engine.transports([Transport::WEBSOCKET]));
    for message in ["Invalid namespace", "Unable to connect"] {
        let mut script = Script::start(pasted.clone(), SocketConfig::default());
        script.add("/admn", SocketConfig::default());
        script.open();
        for namespace in ["/socket.io/", "/admn"] {
            script.receive(&format!(r#"44{namespace},{{"message":"{message}"}}"#));
        }
        let log = script.log();
        let start = format!("error: {message}: the client asked for");
        let from_url = format!(r#"{start} "/socket.io/", because the URL's path is the namespace"#);
        assert!(log[0].starts_with(&from_url), "{log:?}");
        assert_eq!(log[1], format!(r#"{start} "/admn""#));
    }
}
