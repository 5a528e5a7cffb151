//! HAR exports in shapes that a short recording does not have. interop/cli reads real ones.

use serde_json::{Value, json};

use crate::support::{Finished, sio_reading};

const OPEN: &str = r#"0{"sid":"ID","upgrades":[],"pingInterval":1,"pingTimeout":1}"#;

fn decode(entries: Value) -> Finished {
    sio_reading(
        &["decode", "--json"],
        json!({"log": {"entries": entries}}).to_string(),
    )
}

/// A request that starts `second`s after 1970 began, and is answered `millis` later.
fn poll(query: &str, second: u8, millis: u32, body: &str) -> Value {
    json!({
        "startedDateTime": format!("1970-01-01T01:00:{second:02}+01:00"),
        "time": millis,
        "request": {"method": "GET", "url": format!("http://localhost/socket.io/?EIO=4&{query}")},
        "response": {"status": 200, "content": {"text": body}},
    })
}

fn post(query: &str, second: u8, body: &str) -> Value {
    let mut entry = poll(query, second, 0, "ok");
    entry["request"]["method"] = json!("POST");
    entry["request"]["postData"] = json!({"text": body});
    entry
}

#[test]
fn a_poll_counts_from_its_answer_and_sessions_stay_apart() {
    let run = decode(json!([
        {"request": {"url": "http://localhost/app.js"}},
        poll("", 0, 0, &OPEN.replace("ID", "a")),
        poll("", 1, 0, &OPEN.replace("ID", "b")),
        poll("sid=a", 2, 3000, "430[1]"),
        post("sid=a", 3, r#"420["first"]"#),
        post("sid=b", 4, r#"420["second"]"#),
    ]));
    let packets = run.complains(0, "starting with second at entry 6").json();
    let ack = json!({"entry": 4, "time": 5.0, "session": 1, "from": "server", "type": "ack", "namespace": "/",
        "id": 0, "args": [1], "answers": {"event": "first", "ms": 2000.0}});
    assert_eq!((packets.len(), &packets[4]), (5, &ack));
}

#[test]
fn an_ack_that_was_timed_before_its_event_is_paired_and_one_without_an_event_is_shown() {
    let run = decode(json!([
        poll("sid=a", 1, 0, "437[]\u{1e}430[]"),
        post("sid=a", 2, r#"420["late"]"#),
        poll("sid=a", 3, 0, "438[]"),
    ]));
    let packets = run.exits(0).json();
    assert_eq!(
        Vec::from_iter(packets.iter().map(|it| &it["id"])),
        [7, 0, 0, 8]
    );
    assert_eq!(packets[2]["answers"], json!({"event": "late", "ms": 0.0}));
}

#[test]
fn what_is_odd_in_one_entry_spoils_no_other() {
    let (mut refused, mut odd, mut websocket) = (
        poll("", 0, 0, "Forbidden"),
        poll("", 0, 0, "2"),
        poll("", 3, 0, ""),
    );
    refused["response"]["status"] = json!(403);
    odd["time"] = json!("soon");
    websocket["response"]["status"] = json!(101);
    let bare = websocket.clone();
    websocket["_webSocketMessages"] = json!([
        {"type": "send", "time": 4, "opcode": 1, "data": "42["},
        {"type": "send", "time": 4, "opcode": 2, "data": "not base64"},
        {"type": "receive", "time": 4, "opcode": 1, "data": "42[\"last\"]"},
    ]);
    let run = decode(json!([
        refused,
        odd,
        null,
        poll("", 2, 0, ""),
        bare,
        websocket
    ]))
    .complains(1, "entry 2: invalid type")
    .complains(1, "entry 4: the export lacks this polling body")
    .complains(1, "entry 5: the export lacks this WebSocket's messages")
    .complains(1, "entry 6, message 1: invalid JSON")
    .complains(1, "entry 6, message 2: invalid base64");
    let packets = run.json();
    assert_eq!(
        packets[0]["data"],
        json!({"status": 403, "body": "Forbidden"})
    );
    assert_eq!((packets.len(), &packets[1]["event"]), (2, &json!("last")));
}

#[test]
fn half_an_emoji_does_not_spoil_the_export() {
    let har = json!({"log": {"entries": [poll("", 0, 0, "42[\"HALF\"]")]}}).to_string();
    let run = sio_reading(&["decode", "--json"], har.replace("HALF", "\\ud83d")).exits(0);
    assert_eq!(run.json()[0]["event"], "\u{fffd}");
}

#[test]
fn deep_call_stacks_are_skipped() {
    let mut entry = poll("", 0, 0, "2");
    entry["_initiator"] = json!("STACK");
    let stack = r#"{"parent":"#.repeat(50_000) + "null" + &"}".repeat(50_000);
    let har = json!({"log": {"entries": [entry]}})
        .to_string()
        .replace("\"STACK\"", &stack);
    assert_eq!(
        sio_reading(&["decode", "--json"], har).exits(0).json()[0]["type"],
        "ping"
    );
}

#[test]
fn json_that_is_no_use_is_refused_with_the_reason() {
    sio_reading(&["decode"], "{\n\"log\": {")
        .complains(2, "line 2: the HAR export is damaged or cut short");
    sio_reading(&["decode"], "{}").complains(2, "no HAR export");
    sio_reading(&["decode"], b"{\"caf\xe9\": 1}").complains(2, "line 1 is not Unicode");
    decode(json!([])).complains(2, "no Socket.IO traffic");
}
