use socketio_tokio::Payload;
use socketio_tokio::server::cluster::{Body, Reply};

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::fuzzing::{Format, decode_session, encode_session};

/// A record of version 1. Later versions of this crate must go on reading it.
const RECORD: &str = r#"{"sid":"S","pid":"P","rooms":["S","a"],"data":{"n":1},"version":1,"nsp":"/","journal":{"start":{"offset":"5-0","author":["n",2]},"blank":{"stale":"1-1"},"sent":["6-0","7-1"],"silences":[[null,"5-0"],["7-1","9-0"]],"changes":[[{"offset":"6-0","author":["n",3]},"a",true]],"forgotten":null}}"#;

fn stored(json: &'static str) -> String {
    BASE64_STANDARD.encode(
        Payload::from_json(json, Vec::new())
            .unwrap()
            .to_msgpack()
            .unwrap(),
    )
}

#[test]
fn a_stored_session_keeps_its_format() {
    for json in [RECORD, r#"{"sid":"S","pid":"P","rooms":["S"],"data":{}}"#] {
        let record = decode_session(stored(json).as_bytes()).unwrap();
        assert_eq!(record.private_id(), "P");
        assert_eq!(encode_session(&record), Some(stored(json)));
    }
}

#[test]
fn messages_are_written_as_they_are_read() {
    for (format, text) in [
        (
            Format::Request,
            r#"{"uid":"n","type":4,"opts":{"rooms":["a"],"except":[],"flags":{}},"close":true}"#,
        ),
        (
            Format::Request,
            r#"{"uid":"n","type":6,"requestId":"r","data":["e",1.50]}"#,
        ),
        (
            Format::Response,
            r#"{"uid":"n","type":9,"requestId":"r","packet":1,"args":[1,2]}"#,
        ),
        (
            Format::Typed,
            r#"{"uid":"n","nsp":"/","type":11,"data":{"requestId":"r","clientCount":2}}"#,
        ),
        (
            Format::Entry,
            "uid\nn\nnsp\n/\ntype\n9\ndata\n{\"packet\":[\"e\"]}\nseq\n4",
        ),
    ] {
        let message = format.decode(text.as_bytes()).expect(text);
        assert_eq!(
            String::from_utf8(format.encode(&message).unwrap()).unwrap(),
            text
        );
        for end in 0..text.len() - "\nseq\n4".len() {
            assert!(
                format.decode(&text.as_bytes()[..end]).is_none(),
                "{text} up to {end}"
            );
        }
    }
}

#[test]
fn a_command_without_a_target_is_not_for_everyone() {
    assert!(
        Format::Request
            .decode(br#"{"type":4,"sid":"S","close":true}"#)
            .is_none()
    );
}

#[test]
fn only_real_buffers_in_json_become_binary() {
    let first = |data: &str| {
        let text = format!(r#"{{"type":6,"requestId":"r","data":{data}}}"#);
        match Format::Response.decode(text.as_bytes()).unwrap().body {
            Body::Reply(.., Reply::ServerSideAck(args)) => args.attachments().to_vec(),
            other => panic!("{other:?}"),
        }
    };
    let buffers = r#"[{"type":"Buffer","data":[1,255]},{"type":"Buffer","data":[]}]"#;
    assert_eq!(first(buffers), [&[1, 255][..], &[]]);
    assert!(first(r#"{"type":"Buffer","data":[256]}"#).is_empty());
    assert!(first(&format!("{buffers:?}")).is_empty());
}
