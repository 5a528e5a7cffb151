use std::io;

use engineio::client::ClientEvent;
use engineio::client::ConnectErrorKind as Kind;
use engineio::{CloseReason, Input, Transport};

use crate::script::{HANDSHAKE, Script, config, only};

#[test]
fn each_wrong_answer_to_a_poll_names_its_likely_cause() {
    let old = format!("{}:{HANDSHAKE}2:40", HANDSHAKE.len());
    for (status, body, kind, words) in [
        (404, "Not here", Kind::WrongPath, "/engine.io/ answered 404"),
        (200, "<!doctype html>", Kind::WrongPath, "<!doctype html>"),
        (200, &old, Kind::VersionMismatch, "2.x server"),
        (
            426,
            "Upgrade Required",
            Kind::PlainWebSocket,
            "plain WebSocket server",
        ),
        (
            403,
            r#"{"code":4,"message":"no ticket"}"#,
            Kind::Rejected,
            "no ticket",
        ),
        (502, &"x".repeat(100_000), Kind::Rejected, "502 Bad Gateway"),
    ] {
        let mut script = Script::connect(config());
        let handshake = script.get();
        script.respond(handshake, status, body);
        let error = script.failure();
        assert_eq!(error.kind(), kind, "{error}");
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn a_server_that_refuses_revision_3_is_a_version_mismatch() {
    let mut script = Script::connect(only(Transport::WEBSOCKET).revision(engineio::Revision::V3));
    let link = script.link().0;
    script.respond(
        link,
        400,
        r#"{"code":5,"message":"Unsupported protocol version"}"#,
    );
    let error = script.failure();
    assert_eq!(error.kind(), Kind::VersionMismatch);
    assert_eq!(error.status().unwrap(), 400);
}

#[test]
fn a_refusal_is_understood_in_each_servers_words() {
    let python =
        r#""The client is using an unsupported version of the Socket.IO or Engine.IO protocols""#;
    for (body, kind, words) in [
        (python, Kind::VersionMismatch, "`revision`"),
        (
            r#"{"code":"5","message":"?"}"#,
            Kind::VersionMismatch,
            "`revision`",
        ),
        (
            "Unsupported protocol version",
            Kind::VersionMismatch,
            "`revision`",
        ),
        (
            r#"{"code":0,"message":"Transport unknown"}"#,
            Kind::Rejected,
            "`transports`",
        ),
        ("Transport unknown", Kind::Rejected, "`transports`"),
        (r#""Invalid transport""#, Kind::Rejected, "`transports`"),
        (
            r#"{"code":"3","message":"Bad request"}"#,
            Kind::Rejected,
            "`transports`",
        ),
        (
            r#""Not an accepted origin.""#,
            Kind::Rejected,
            r#"saying "Not an"#,
        ),
    ] {
        let mut script = Script::connect(config());
        let handshake = script.get();
        script.respond(handshake, 400, body);
        let error = script.failure();
        assert_eq!(error.kind(), kind, "{error}");
        assert!(error.to_string().contains(words), "{error}");
        assert_eq!(error.is_transport_refused(), words == "`transports`");
    }
}

#[test]
fn a_handshake_with_a_bad_field_names_the_field_and_blames_no_path() {
    let handshake = HANDSHAKE.replace("25000", r#""25s""#);
    let (mut polling, mut framed) = (
        Script::connect(config()),
        Script::connect(only(Transport::WEBSOCKET)),
    );
    let (request, link) = (polling.get(), framed.link().0);
    polling.ok(request, &handshake);
    framed.frame(link, &handshake);
    for error in [polling.failure(), framed.failure()] {
        assert_eq!(error.kind(), Kind::Transport);
        assert!(error.to_string().contains("`pingInterval`"), "{error}");
    }
}

#[test]
fn a_websocket_that_brings_no_handshake_is_a_plain_one() {
    for speaks in [true, false] {
        let mut script = Script::connect(only(Transport::WEBSOCKET));
        let link = script.link().0;
        script.head(link, 101, &[]);
        match speaks {
            true => script.frame(link, "welcome"),
            false => script.wait(20),
        }
        assert_eq!(script.failure().kind(), Kind::PlainWebSocket);
    }
}

#[test]
fn a_refused_connection_a_silent_server_and_no_transport_are_told_apart() {
    let mut script = Script::connect(config());
    let (handshake, refused) = (
        script.get(),
        io::Error::from(io::ErrorKind::ConnectionRefused),
    );
    script.input(
        handshake,
        Input::Failed(CloseReason::transport_error(refused)),
    );
    assert_eq!(script.failure().kind(), Kind::ConnectionRefused);

    script.client.connect(script.now);
    script.wait(20);
    assert_eq!(script.failure().kind(), Kind::Timeout);
    assert_eq!(
        Script::connect(config().transports([])).failure().kind(),
        Kind::Config
    );
}

#[test]
fn an_unknown_session_hints_at_the_load_balancer() {
    for body in [
        r#"{"code":1}"#,
        r#"{"code":"1"}"#,
        r#""Invalid session s1""#,
    ] {
        let mut script = Script::polling(only(Transport::POLLING));
        let poll = script.get();
        script.respond(poll, 400, body);
        let events = script.events();
        assert!(
            matches!(&events[..], [ClientEvent::Closed(why)] if why.to_string().contains("load balancer"))
        );
    }
}
