use engineio_parser::DecodeErrorKind::*;
use engineio_parser::{EncodeError, Frame, Packet, PayloadEncoder, Text, decode_payload};

use crate::{
    FORMATS, V3, V3_BASE64, V4, V4_BASE64, binary, fault, message, read_payload, write_payload,
};

#[test]
fn each_format_has_its_layout() {
    let packets = [message("€"), message(vec![1, 2, 3, 4]), Packet::Noop];
    for (format, wire) in [
        (V4, Frame::from("4€\x1ebAQIDBA==\x1e6")),
        (V4_BASE64, "4€\x1ebAQIDBA==\x1e6".into()),
        (V3_BASE64, "2:4€10:b4AQIDBA==1:6".into()),
        (
            V3,
            binary(b"\0\x04\xff4\xe2\x82\xac\x01\x05\xff\x04\x01\x02\x03\x04\0\x01\xff6"),
        ),
    ] {
        assert_eq!(write_payload(&packets, format), wire);
        assert_eq!(read_payload(wire, format).unwrap(), packets);
    }
}

#[test]
fn revision_3_stays_text_without_a_binary_packet_and_counts_utf16_units() {
    let packets = [message("😀é"), message("1:2")];
    assert_eq!(write_payload(&packets, V3), "4:4😀é4:41:2".into());
    assert_eq!(read_payload("4:4😀é4:41:2", V3).unwrap(), packets);
}

#[test]
fn a_body_may_hold_any_number_of_packets() {
    let packets = vec![message("x"); 10_000];
    for format in FORMATS {
        assert_eq!(
            read_payload(write_payload(&packets, format), format).unwrap(),
            packets
        );
    }
}

#[test]
fn a_payload_of_nothing_can_still_be_decoded() {
    assert_eq!(
        read_payload(write_payload(&[], V4), V4),
        Ok(vec![Packet::Noop])
    );
    assert_eq!(read_payload(write_payload(&[], V3), V3), Ok(vec![]));
    assert_eq!(read_payload(binary(b""), V3), Ok(vec![]));
    assert_eq!(read_payload("0:1:60:", V3), Ok(vec![Packet::Noop]));
}

#[test]
fn the_packet_limit_ends_a_body() {
    let mut encoder = PayloadEncoder::new(V4).max_packets(16);
    let taken = (0..17)
        .filter(|_| encoder.push(&Packet::Noop).unwrap())
        .count();
    assert_eq!(taken, 16);
}

#[test]
fn the_byte_limit_counts_base64_and_separators() {
    for (limit, fits) in [(10, false), (11, true)] {
        let mut encoder = PayloadEncoder::new(V4).max_bytes(limit);
        assert_eq!(encoder.push(&Packet::Noop), Ok(true));
        assert_eq!(encoder.push(&message(vec![0; 6])), Ok(fits));
    }
}

#[test]
fn the_first_packet_fits_whatever_the_limits() {
    for format in FORMATS {
        let mut encoder = PayloadEncoder::new(format).max_bytes(0).max_packets(0);
        assert!(encoder.is_empty());
        assert_eq!(encoder.push(&message("hello")), Ok(true));
        assert!(!encoder.is_empty());
        assert_eq!(encoder.push(&Packet::Noop), Ok(false));
    }
}

#[test]
fn revision_4_refuses_the_separator_in_text_and_keeps_what_it_has() {
    let text = Text::from("a\x1e1");
    assert!(text.has_separator() && !Text::from("a1").has_separator());
    let mut encoder = PayloadEncoder::new(V4);
    assert_eq!(encoder.push(&message(vec![0x1e])), Ok(true));
    for packet in [message(text.clone()), Packet::Pong(text.clone())] {
        assert_eq!(
            encoder.push(&packet),
            Err(EncodeError::Separator { offset: 1 })
        );
    }
    assert_eq!(encoder.finish(), "bHg==".into());
    assert_eq!(write_payload(&[message(text)], V3), "4:4a\x1e1".into());
}

#[test]
fn packets_before_a_fault_are_yielded_and_none_after() {
    let mut packets = decode_payload("4a\x1e9\x1e4b".into(), V4.revision);
    assert_eq!(packets.next(), Some(Ok(message("a"))));
    assert_eq!(fault(packets.next().unwrap()), (UnknownType(b'9'), 3));
    assert_eq!((packets.next(), packets.next()), (None, None));
}

#[test]
fn a_bad_payload_names_its_cause_and_place() {
    for (body, format, expected) in [
        (Frame::from(""), V4, (Empty, 0)),
        ("6\x1e".into(), V4, (Empty, 2)),
        ("6\x1e\x1e6".into(), V4, (Empty, 2)),
        ("6\x1ebA*AA".into(), V4, (InvalidBase64, 4)),
        (binary(b"6"), V4, (BinaryPayload, 0)),
        ("".into(), V3, (Empty, 0)),
        ("1:6x".into(), V3, (InvalidLength, 3)),
        ("1:612".into(), V3, (InvalidLength, 5)),
        ("-1:6".into(), V3, (InvalidLength, 0)),
        ("99999999999999999999999:4".into(), V3, (InvalidLength, 0)),
        ("2:4😀".into(), V3, (InvalidLength, 3)),
        ("4:4é".into(), V3, (Truncated, 5)),
        ("999999999:4".into(), V3, (Truncated, 11)),
        ("1:61:9".into(), V3, (UnknownType(b'9'), 5)),
        (binary(b"\x02\x01\xff6"), V3, (InvalidLength, 0)),
        (binary(b"\0\xff"), V3, (InvalidLength, 1)),
        (binary(b"\0\x01\x0a\xff6"), V3, (InvalidLength, 2)),
        (binary(b"\0\x02\xff6"), V3, (Truncated, 4)),
        (binary(b"\x01\0\xff"), V3, (Empty, 3)),
        (binary(b"\0\x02\xff4\xc3"), V3, (InvalidUtf8, 4)),
    ] {
        assert_eq!(
            fault(read_payload(body.clone(), format)),
            expected,
            "{body:?}"
        );
    }
}
