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
            Format::Response,
            r#"{"uid":"n","type":103,"tooLarge":["r",30,20]}"#,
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

#[test]
fn flags_of_any_type_mean_what_they_do_in_node() {
    let read = |flags: &str| {
        let packet = r#""packet":{"type":2,"data":["e"]}"#;
        let text = format!(
            r#"{{"uid":"n","nsp":"/","type":3,"data":{{{packet},"opts":{{"flags":{flags}}}}}}}"#
        );
        match Format::Typed.decode(text.as_bytes()).expect(flags).body {
            Body::Broadcast(it) => (
                it.volatile,
                it.compress,
                it.timeout.map(|it| it.as_millis()),
            ),
            other => panic!("{other:?}"),
        }
    };
    for (flags, expected) in [
        (
            r#"{"compress":0,"timeout":"500"}"#,
            (false, true, Some(500)),
        ),
        (
            r#"{"compress":false,"timeout":-1}"#,
            (false, false, Some(0)),
        ),
        (r#"{"volatile":1,"timeout":"soon"}"#, (true, true, None)),
        (
            r#"{"volatile":"","compress":[],"timeout":{}}"#,
            (false, true, None),
        ),
        (
            r#"{"volatile":null,"compress":null,"timeout":null}"#,
            (false, true, None),
        ),
    ] {
        assert_eq!(read(flags), expected, "{flags}");
    }
}

#[test]
fn a_handshake_that_the_application_has_changed_costs_no_socket() {
    for handshake in [
        "null",
        "7",
        r#"{"headers":null,"secure":"yes","issued":"now"}"#,
    ] {
        let socket = format!(r#"{{"id":"S","rooms":["S",null],"handshake":{handshake}}}"#);
        let text = format!(r#"{{"requestId":"r","sockets":[{socket}]}}"#);
        match Format::Response
            .decode(text.as_bytes())
            .expect(handshake)
            .body
        {
            Body::Reply(.., Reply::Sockets(sockets)) => assert_eq!(sockets[0].rooms, ["S"]),
            other => panic!("{other:?}"),
        }
    }
}
