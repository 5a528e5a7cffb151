use serde_json::json;
use socketio_tokio::{MsgpackCodec, Server, Transport};

use crate::support::{App, file, sio, sio_reading};

#[test]
fn an_argument_is_json_if_it_parses_and_else_a_string() {
    let app = App::start();
    let args = [
        "-1",
        "007",
        "a b",
        "",
        "@",
        r#""@me""#,
        "{\"z\": 1.50,\n\"a\": [12345678901234567890123]}",
        "{oops",
    ];
    let run = sio(&[&["emit", &app.url, "echo"][..], &args, &["--ack"]].concat()).exits(0);
    let expected =
        r#"[-1,"007","a b","","@","@me",{"z":1.50,"a":[12345678901234567890123]},"{oops"]"#;
    assert_eq!((run.stdout.trim_end(), &*run.stderr), (expected, ""));
}

#[test]
fn binary_comes_from_a_file_from_standard_input_or_from_base64() {
    let app = App::start();
    let photo = format!("@{}", file("photo", [0xff, 0, 1]));
    let args = [
        "emit",
        &app.url,
        "echo",
        &photo,
        "@-",
        r#"{"a": {"$base64": "AQ=="}}"#,
        "--ack",
    ];
    let expected = json!([{"$base64": "/wAB"}, {"$base64": "aGk="}, {"a": {"$base64": "AQ=="}}]);
    assert_eq!(sio_reading(&args, "hi").exits(0).json(), [expected]);
}

#[test]
fn a_file_that_fits_only_a_websocket_waits_for_the_upgrade() {
    let app = App::start();
    let large = format!("@{}", file("large", vec![7; 900_000]));
    sio(&["emit", &app.url, "log", &large]).exits(0);
    assert_eq!(app.logged(), r#"[{"_placeholder":true,"num":0}]"#);
    sio(&["emit", &app.url, "log", &large, "--transport", "polling"])
        .complains(2, "limit is 1000000");
}

#[test]
fn an_event_without_an_ack_arrives_before_the_process_ends() {
    let app = App::start();
    for transports in ["polling", "websocket", "polling,websocket"] {
        let run = sio(&[
            "emit",
            &app.url,
            "log",
            transports,
            "--transport",
            transports,
        ])
        .exits(0);
        assert_eq!(
            (run.stdout, app.logged()),
            (String::new(), format!("[\"{transports}\"]"))
        );
    }
}

#[test]
fn an_ack_gets_past_events_that_nobody_prints() {
    let app = App::start();
    assert_eq!(
        sio(&["emit", &app.url, "flood", "3000", "--ack"])
            .exits(0)
            .json()
            .len(),
        1
    );
}

#[test]
fn the_flags_and_the_query_reach_the_server() {
    let builder = Server::builder().codec(MsgpackCodec);
    let app = App::with(builder.engine(|it| it.path("/live")));
    let url = format!("{}/private?a=b+c", app.url.trim_start_matches("http://"));
    let flags = [
        "--auth",
        r#"{"token": "secret"}"#,
        "-H",
        "X-Test: a: b",
        "--path",
        "live/",
        "--msgpack",
    ];
    let run = sio(&[&["emit", &url, "request", "--ack"][..], &flags].concat()).exits(0);
    let request = &run.json()[0][0];
    assert_eq!(request["header"], "a: b");
    assert!(
        request["url"].as_str().unwrap().contains("a=b%2Bc"),
        "{request}"
    );
}

#[test]
fn a_url_copied_from_a_browser_names_the_path() {
    let app = App::with(Server::builder().engine(|it| it.path("/live")));
    let url = app.url.replace("http", "ws") + "/live/?EIO=4&transport=websocket&sid=old";
    assert_eq!(
        sio(&["emit", &url, "echo", "1", "--ack"]).exits(0).stdout,
        "[1]\n"
    );
}

#[test]
fn a_server_without_polling_needs_no_flag() {
    let app = App::with(Server::builder().engine(|it| it.transports([Transport::WEBSOCKET])));
    sio(&["emit", &app.url, "echo", "--ack"]).exits(0);
    sio(&["emit", &app.url, "echo", "--transport", "polling"]).complains(3, "--transport");
}

#[test]
fn the_next_transport_is_tried_when_websocket_fails() {
    let app = App::with(Server::builder().engine(|it| it.transports([Transport::POLLING])));
    sio(&[
        "emit",
        &app.url,
        "echo",
        "--ack",
        "--transport",
        "websocket,polling",
    ])
    .exits(0);
}

#[test]
fn each_failure_has_its_exit_code() {
    let app = App::start();
    let private = format!("{}/private", app.url);
    sio(&["emit", &app.url, "connect"]).complains(2, "reserved");
    sio(&["emit", &app.url, "echo", "@no-such-file"]).complains(2, "cannot read no-such-file");
    sio(&["emit", &app.url, "echo", "--path", "/other"]).complains(3, "--path");
    sio(&["emit", &format!("{}/socket.io/", app.url), "echo"]).complains(4, "own path is --path");
    sio(&["emit", &private, "echo"]).complains(4, r#"no\u001b[2J entry {"retry":false}"#);
    sio(&[
        "emit",
        &app.url,
        "stall",
        "600000",
        "--ack",
        "--timeout",
        "1",
    ])
    .exits(5);
    sio(&["emit", &app.url, "kick", "--ack"]).complains(6, "io server disconnect");
}

#[test]
fn an_ack_cannot_drive_the_terminal() {
    let app = App::start();
    let text = "\x1b]0;x\x07\x7f\u{9b}2J\u{202e}\u{2028}é";
    let run = sio(&["emit", &app.url, "echo", text, "--ack"]).exits(0);
    assert_eq!(
        run.stdout,
        "[\"\\u001b]0;x\\u0007\\u007f\\u009b2J\\u202e\\u2028é\"]\n"
    );
    assert_eq!(run.json(), [json!([text])]);
}
