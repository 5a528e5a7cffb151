use std::io::{BufRead, BufReader, Write};
use std::thread;
use std::time::Duration;

use serde_json::json;
use socketio_tokio::Server;

use crate::support::{App, Finished, Running, command, sio_reading};

#[test]
fn events_and_acks_go_both_ways() {
    let app = App::start();
    let mut sio = Running::start(&["connect", &app.url, "--wait", "0"]);
    sio.send(json!({"event": "shout", "args": ["news\n", {"a": {"$base64": "AQI="}}]}));
    let news = json!({"type": "event", "namespace": "/", "event": "news\n", "args": [{"a": {"$base64": "AQI="}}]});
    assert_eq!(sio.next(), news);

    sio.send(json!({"event": "ask", "id": 70}));
    let question = sio.next();
    assert_eq!(
        (&question["event"], &question["args"]),
        (&json!("question"), &json!(["why"]))
    );
    sio.send(json!({"id": question["id"], "args": ["because"]}));
    let ack = sio.next();
    assert_eq!(
        (&ack["id"], &ack["args"]),
        (&json!(70), &json!(["because"]))
    );
    assert_eq!(ack["answers"]["event"], "ask");
    sio.finish().complains(0, "connected to /");
}

#[test]
fn the_end_of_the_input_waits_for_acks() {
    let app = App::start();
    let input = r#"{"event":"stall","args":[300],"ack":true}"#;
    let run = sio_reading(&["connect", &app.url, "--wait", "0"], input).exits(0);
    assert_eq!(run.json()[0]["type"], "ack");
}

#[test]
fn the_events_before_the_last_ack_are_all_printed() {
    let app = App::start();
    let input = r#"{"event":"flood","args":[500],"ack":true}"#;
    let run = sio_reading(&["connect", &app.url, "--wait", "0"], input).exits(0);
    assert_eq!(run.json().len(), 501);
}

#[test]
fn a_bad_line_is_named_and_the_rest_are_sent() {
    let app = App::start();
    let lines: [&[u8]; 8] = [
        b"\xef\xbb\xbf{\"event\":\"log\",\"args\":[1]}",
        b"",
        b"log 2",
        br#"{"event":"log","arg":[2]}"#,
        br#"{"event":"log","args":2}"#,
        br#"{"id":9}"#,
        b"\xff",
        br#"{"event":"log","args":[3]}"#,
    ];
    let run = sio_reading(
        &["connect", &app.url, "--wait", "0"],
        lines.join(&b"\r\n"[..]),
    );
    run.complains(1, "line 3: invalid JSON")
        .complains(1, "line 4: unknown field \"arg\"")
        .complains(1, "line 5: \"args\" must be an array")
        .complains(1, "line 6: no such event")
        .complains(1, "line 7: it is not UTF-8");
    assert_eq!([app.logged(), app.logged()], ["[1]", "[3]"]);
}

#[test]
fn more_input_than_the_send_queue_holds_all_arrives() {
    let app = App::start();
    let text = "x".repeat(100_000);
    let line = |number| format!("{{\"event\":\"log\",\"args\":[{number},\"{text}\"]}}\n");
    let input: String = (0..200).map(line).collect();
    sio_reading(
        &["connect", &app.url, "--wait", "0", "--timeout", "60"],
        input,
    )
    .exits(0);
    (0..200).for_each(|number| assert!(app.logged().starts_with(&format!("[{number},"))));
}

#[test]
fn what_decode_prints_can_be_sent_again() {
    let app = App::start();
    let decoded = sio_reading(
        &["decode", "--json"],
        "↑ 451-[\"log\",{\"_placeholder\":true,\"num\":0}]\n↑ bAQ==",
    );
    sio_reading(
        &["connect", &app.url, "--wait", "0"],
        decoded.exits(0).stdout,
    )
    .exits(0);
    assert_eq!(app.logged(), r#"[{"_placeholder":true,"num":0}]"#);
}

#[test]
fn a_missing_ack_and_a_disconnection_have_their_exit_codes() {
    let app = App::start();
    let stall = r#"{"event":"stall","args":[600000],"ack":true}"#;
    sio_reading(
        &["connect", &app.url, "--timeout", "1", "--wait", "0"],
        stall,
    )
    .exits(5);
    sio_reading(&["connect", &app.url, "--listen"], r#"{"event":"kick"}"#)
        .complains(6, "io server disconnect");
}

#[test]
fn a_reader_that_stalls_loses_nothing_and_one_that_leaves_ends_it_quietly() {
    let heartbeat = Duration::from_millis(1500);
    let builder =
        Server::builder().engine(|it| it.ping_interval(heartbeat / 15).ping_timeout(heartbeat));
    let app = App::with(builder);
    let mut child = command(&["connect", &app.url, "--listen"]).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let flood = r#"{"event":"flood","args":[300]}"#;
    writeln!(stdin, "{flood}").unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    lines.next().unwrap().unwrap();
    // The stall itself: the pipe is full for longer than the server waits for a pong.
    thread::sleep(heartbeat * 2);
    writeln!(stdin, "{flood}").unwrap();
    assert_eq!(lines.take(400).count(), 400);
    let run = Finished::from(child.wait_with_output().unwrap()).exits(0);
    assert_eq!(run.stderr.lines().count(), 1, "{run:?}");
}
