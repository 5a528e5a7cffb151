use bytes::Bytes;
use engineio_parser::DecodeErrorKind::*;
use engineio_parser::{DecodeError, Format, Frame, Message, Packet, Text};

use crate::{FORMATS, V3, V3_BASE64, V4, V4_BASE64, binary, fault, message};

fn decode(frame: impl Into<Frame>, format: Format) -> Result<Packet, DecodeError> {
    Packet::decode(frame.into(), format.revision)
}

#[test]
fn a_text_packet_is_its_type_digit_and_its_text() {
    for (wire, packet) in [
        ("1", Packet::Close),
        ("2", Packet::Ping(Text::default())),
        ("2probe", Packet::Ping("probe".into())),
        ("3", Packet::Pong(Text::default())),
        ("3probe", Packet::Pong("probe".into())),
        ("4", message("")),
        ("44€\x1e😀", message("4€\x1e😀")),
        ("5", Packet::Upgrade),
        ("6", Packet::Noop),
    ] {
        for format in FORMATS {
            assert_eq!(packet.clone().encode(format), wire.into());
            assert_eq!(decode(wire, format).as_ref(), Ok(&packet));
        }
    }
}

#[test]
fn binary_framing_depends_on_the_format_and_never_on_the_content() {
    // Empty; starting as a revision 3 type byte; as a type digit; with base64 that starts with `4`.
    for (bytes, base64) in [
        (&b""[..], ""),
        (b"\x04\x01", "BAE="),
        (b"4a", "NGE="),
        (b"\xe0", "4A=="),
    ] {
        let packet = message(bytes.to_vec());
        for (format, wire) in [
            (V4, binary(bytes)),
            (V4_BASE64, format!("b{base64}").into()),
            (V3, binary(&[b"\x04", bytes].concat())),
            (V3_BASE64, format!("b4{base64}").into()),
        ] {
            assert_eq!(packet.clone().encode(format), wire);
            assert_eq!(decode(wire, format).as_ref(), Ok(&packet));
        }
    }
}

#[test]
fn text_after_a_type_that_has_none_is_ignored() {
    assert_eq!(decode("1bye", V4), Ok(Packet::Close));
    assert_eq!(decode("5x", V4), Ok(Packet::Upgrade));
    assert_eq!(decode("6€", V3), Ok(Packet::Noop));
}

#[test]
fn base64_may_be_unpadded_wrapped_or_url_safe() {
    for wire in [
        "b+/8BAg==",
        "b+/8BAg",
        "b+/8B\r\nAg==\n",
        "b-_8BAg",
        "b+/8BAh==",
    ] {
        assert_eq!(
            decode(wire, V4),
            Ok(message(vec![0xfb, 0xff, 1, 2])),
            "{wire:?}"
        );
    }
}

#[test]
fn a_bad_packet_names_its_cause_and_place() {
    for (frame, format, expected) in [
        (Frame::from(""), V4, (Empty, 0)),
        ("7".into(), V4, (UnknownType(b'7'), 0)),
        ("€".into(), V3, (UnknownType(0xe2), 0)),
        ("bAQ*D".into(), V4, (InvalidBase64, 3)),
        ("bA\nQ*D".into(), V4, (InvalidBase64, 4)),
        ("bAQIDA".into(), V4, (InvalidBase64, 6)),
        ("b4AQ*D".into(), V3, (InvalidBase64, 4)),
        ("b".into(), V3, (Empty, 1)),
        ("bAQID".into(), V3, (UnknownType(b'A'), 1)),
        ("b2AQID".into(), V3, (BinaryControl, 1)),
        (binary(b""), V3, (Empty, 0)),
        (binary(b"\x02a"), V3, (BinaryControl, 0)),
        (binary(b"4a"), V3, (UnknownType(b'4'), 0)),
    ] {
        assert_eq!(fault(decode(frame.clone(), format)), expected, "{frame:?}");
    }
}

#[test]
fn text_must_be_utf8() {
    let lone_surrogate = Bytes::from_static(b"4a\xed\xa0\xbd");
    assert_eq!(fault(Text::try_from(lone_surrogate)), (InvalidUtf8, 2));
}

#[test]
fn decoded_text_shows_nothing_of_the_type_it_came_under() {
    let Ok(Packet::Message(Message::Text(text))) = decode("42é", V4) else {
        panic!("not a text message");
    };
    assert_eq!(
        (text.as_str(), text.len(), text.to_string()),
        ("2é", 3, "2é".into())
    );
    assert_eq!(text.clone().into_bytes(), "2é");
    assert_eq!(Packet::Pong(text.clone()).encode(V4), "32é".into());
    assert_eq!(decode(text, V4), Ok(Packet::Ping("é".into())));
}
