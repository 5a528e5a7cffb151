use std::collections::BTreeMap;

use bytes::Bytes;
use serde_json::json;
use socketio_parser::{
    Args, Body, Codec, DecodeError, DecodeErrorKind::*, Event, Frame, Limits, MsgpackCodec,
    Namespace, Packet, Payload, Revision,
};

use crate::support::{args, decode, emit, fault, text};

fn unpack(frame: impl Into<Bytes>, limits: Limits) -> Result<Packet, DecodeError> {
    let mut decoder = MsgpackCodec.decoder(Revision::V5, limits);
    Ok(decoder.decode(Frame::Binary(frame.into()))?.unwrap())
}

fn pack(packet: Packet) -> Bytes {
    let encoded = MsgpackCodec.encode(packet, Revision::V5, b"4").unwrap();
    assert!(matches!(encoded.head, Frame::Binary(_)) && encoded.attachments.is_empty());
    encoded.head.into_bytes()
}

#[test]
fn a_packet_is_one_map_with_its_binary_inline() {
    let packet = decode(r#"51-/a,7["e",#0]"#, &["xy"]);
    let frame = b"\x84\xa4type\x02\xa3nsp\xa2/a\xa2id\x07\xa4data\x92\xa1e\xc4\x02xy".as_slice();
    assert_eq!(pack(packet.clone()), frame);
    assert_eq!(unpack(frame, Limits::new()), Ok(packet));
}

#[test]
fn unknown_undefined_and_nil_fields_are_ignored() {
    let frame = b"\x85\xa4type\0\xa4data\xd4\0\0\xa2id\xc0\xa7options\x81\xa1c\xc3\xa3nsp\xa1/";
    assert_eq!(unpack(&frame[..], Limits::new()), Ok(decode("0", &[])));
}

#[test]
fn numbers_and_lengths_take_their_shortest_form() {
    let markers = [
        (json!(127), 0x7f),
        (json!(128), 0xcc),
        (json!(256), 0xcd),
        (json!(65_536), 0xce),
        (json!(u64::MAX), 0xcf),
        (json!(-32), 0xe0),
        (json!(-128), 0xd0),
        (json!(-129), 0xd1),
        (json!(-32_769), 0xd2),
        (json!(i64::MIN), 0xd3),
        (json!(0.5), 0xcb),
        (json!("x".repeat(31)), 0xbf),
        (json!("x".repeat(32)), 0xd9),
        (json!("x".repeat(256)), 0xda),
        (json!("x".repeat(65_536)), 0xdb),
        (json!(vec![0; 15]), 0x9f),
        (json!(vec![0; 16]), 0xdc),
        (json!(vec![0; 65_536]), 0xdd),
        (json!(BTreeMap::from_iter((0..16).zip(0..))), 0xde),
    ];
    for (value, marker) in markers {
        let payload = Payload::new(&value).unwrap();
        let packed = payload.to_msgpack().unwrap();
        assert_eq!(packed[0], marker);
        assert_eq!(Payload::from_msgpack(packed), Ok(payload));
    }
}

#[test]
fn what_json_lacks_reads_as_javascript_would_stringify_it() {
    let cases: [(&[u8], _); 10] = [
        (b"\x91\xd4\0\0", "[null]"),
        (b"\x83\xa1a\xd4\0\0\x01\xc2\xa1c\xd4\0\0", r#"{"1":false}"#),
        (b"\xca\x3f\xc0\0\0", "1.5"),
        (b"\xca\x7f\x80\0\0", "null"),
        (b"\xa2a\xff", "\"a\u{fffd}\""),
        (b"\xd6\xff\x38\xbb\x0c\0", r#""2000-02-29T00:00:00.000Z""#),
        (
            b"\xd7\xff\0\x3d\x09\0\0\0\0\x01",
            r#""1970-01-01T00:00:01.001Z""#,
        ),
        (
            b"\xc7\x0c\xff\0\0\0\0\xff\xff\xff\xff\xff\xff\xff\xff",
            r#""1969-12-31T23:59:59.000Z""#,
        ),
        (
            b"\xd7\0\0\x1e\xb2\x08\xc2\xdc\0\0",
            r#""+275760-09-13T00:00:00.000Z""#,
        ),
        (b"\xd7\0\x80\0\0\0\0\0\0\0", "null"),
    ];
    for (packed, json) in cases {
        assert_eq!(Payload::from_msgpack(packed).unwrap().json(), json);
    }
    let extensions = Args::from_msgpack(&b"\x92\xc7\x01\0a\xd5\x05bc"[..]);
    assert_eq!(extensions, Ok(args("[#0,[5,#1]]", &["a", "bc"])));
}

#[test]
fn it_carries_what_the_json_format_cannot() {
    let auth = Payload::new(&BTreeMap::from([("key", Bytes::from("a"))])).unwrap();
    let lookalike = json!({"_placeholder": true, "num": 0});
    for packet in [
        Packet::new(Namespace::ROOT, Body::Connect(Some(auth))),
        emit(Event::new("e", (lookalike, Bytes::from("a"))).unwrap()),
    ] {
        assert_eq!(unpack(pack(packet.clone()), Limits::new()), Ok(packet));
    }
}

#[test]
fn a_malformed_frame_is_refused_with_its_cause_and_offset() {
    let cut_short = InvalidMsgpack("value is cut short");
    let cases: [(&[u8], _, _); 13] = [
        (b"", cut_short.clone(), 0),
        (b"\xdf\xff\xff\xff\xff", cut_short.clone(), 5),
        (b"\x81\xa1x\xc6\xff\xff\xff\xff", cut_short, 3),
        (b"\x90", InvalidMsgpack("packet is not a map"), 0),
        (b"\x80\0", InvalidMsgpack("bytes after the value"), 1),
        (b"\x81\xa1x\xc1", InvalidMsgpack("unknown marker"), 3),
        (b"\x81\xa4type\x05", UnknownType, 6),
        (b"\x81\xa4type\0", InvalidNamespace, 0),
        (b"\x81\xa3nsp\xa2/,", InvalidNamespace, 5),
        (b"\x81\xa2id\xff", InvalidAckId, 4),
        (b"\x83\xa4type\x03\xa3nsp\xa1/\xa4data\x90", MissingAckId, 0),
        (
            b"\x83\xa4type\x02\xa3nsp\xa1/\xa4data\x90",
            InvalidEventName,
            18,
        ),
        (
            b"\x83\xa4type\0\xa3nsp\xa1/\xa4data\xc4\0",
            InvalidPayload("an object"),
            18,
        ),
    ];
    for (frame, kind, offset) in cases {
        assert_eq!(
            fault(unpack(frame, Limits::new())),
            (kind, offset),
            "{frame:x?}"
        );
    }
    let mut decoder = MsgpackCodec.decoder(Revision::V5, Limits::new());
    assert_eq!(fault(decoder.decode(text("0"))), (UnexpectedText, 0));
}

#[test]
fn the_same_limits_apply() {
    let frame = pack(decode(r#"52-["e",#0,[#1]]"#, &["ab", "cd"]));
    let limits = Limits::new();
    for (limits, kind) in [
        (limits.max_attachments(1), TooManyAttachments { limit: 1 }),
        (
            limits.max_attachment_bytes(3),
            AttachmentsTooLarge { limit: 3 },
        ),
        (limits.max_elements(2), TooManyElements { limit: 2 }),
        (limits.max_depth(1), TooDeep { limit: 1 }),
    ] {
        assert_eq!(fault(unpack(frame.clone(), limits)).0, kind);
    }
    let endless = Payload::from_msgpack(vec![0x91; 100_000]);
    assert_eq!(fault(endless), (TooDeep { limit: 128 }, 128));
}
