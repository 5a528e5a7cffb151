use std::time::Duration;

use engineio_parser::DecodeErrorKind::InvalidHandshake;
use engineio_parser::{DecodeError, Frame, Handshake, Packet, StreamOpen};

use crate::{V3, V4, binary, fault};

fn decode(wire: &str) -> Result<Handshake, DecodeError> {
    Packet::decode(wire.into(), V4.revision).map(|packet| match packet {
        Packet::Open(handshake) => *handshake,
        other => panic!("{other:?} is not an open packet"),
    })
}

#[test]
fn an_absent_max_payload_is_left_out() {
    let mut handshake = Handshake::new("a\"b");
    handshake.max_payload = None;
    let wire = r#"0{"sid":"a\"b","upgrades":[],"pingInterval":25000,"pingTimeout":20000}"#;
    assert_eq!(decode(wire).as_ref(), Ok(&handshake));
    assert_eq!(Packet::Open(handshake.into()).encode(V3), wire.into());
}

#[test]
fn whatever_number_a_server_was_configured_with_is_read() {
    let handshake =
        decode(r#"0{"sid":"a","pingInterval":2.5e4,"pingTimeout":300.9,"maxPayload":1e+30}"#)
            .unwrap();
    assert_eq!(handshake.ping_interval, Duration::from_secs(25));
    assert_eq!(handshake.ping_timeout, Duration::from_millis(300));
    assert_eq!(handshake.max_payload, Some(u64::MAX));
}

#[test]
fn numbers_from_environment_variables_come_in_quotes() {
    let wire = r#"0{"sid":"a","upgrades":null,"pingInterval":"25000","pingTimeout":" 2e4\r","maxPayload":"1000000.0"}"#;
    assert_eq!(decode(wire), Ok(Handshake::new("a")));
}

#[test]
fn a_field_that_cannot_be_read_is_named() {
    for (field, value) in [
        ("sid", "null"),
        ("upgrades", r#""websocket""#),
        ("pingInterval", r#""15s""#),
        ("pingInterval", "null"),
        ("pingTimeout", r#""""#),
        ("pingTimeout", r#""NaN""#),
        ("maxPayload", r#""-1""#),
    ] {
        let error = decode(&format!(r#"0{{"{field}":{value}}}"#)).unwrap_err();
        assert!(
            error.to_string().contains(&format!("`{field}`: ")),
            "{error}"
        );
    }
}

#[test]
fn unknown_fields_and_an_infinite_max_payload_are_accepted() {
    let wire = r#"0{"new":[{}],"sid":"a","pingInterval":1,"pingTimeout":1,"maxPayload":null}"#;
    assert_eq!(decode(wire).unwrap().max_payload, None);
}

#[test]
fn a_bad_handshake_names_its_cause_and_place() {
    for (wire, offset, cause) in [
        ("0", 1, "expected a JSON object"),
        (r#"0["a",[],1,1,1]"#, 1, "expected a JSON object"),
        (
            r#"0{"sid":"a","pingTimeout":1}"#,
            27,
            "missing field `pingInterval`",
        ),
        (r#"0{"sid":5}"#, 8, "expected a string"),
        ("0{\n\"sid\":\n?}", 10, "expected value"),
        (r#"0{"pingInterval":-1}"#, 19, "negative"),
    ] {
        assert_eq!(fault(decode(wire)), (InvalidHandshake, offset), "{wire}");
        let message = decode(wire).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_stream_opens_with_or_without_a_session_id() {
    for (wire, open) in [
        ("0", StreamOpen::New),
        (r#"0{"sid":"a"}"#, StreamOpen::Upgrade("a".into())),
    ] {
        assert_eq!(open.encode(), wire.into());
        assert_eq!(StreamOpen::decode(&wire.into()), Ok(open));
    }
}

#[test]
fn no_other_frame_opens_a_stream() {
    for frame in [
        Frame::from(""),
        "4".into(),
        "0{}".into(),
        r#"0["a"]"#.into(),
        binary(b"0"),
    ] {
        assert_eq!(
            fault(StreamOpen::decode(&frame)).0,
            InvalidHandshake,
            "{frame:?}"
        );
    }
}
