//! Arguments that stay in MessagePack behave as their JSON does.

use std::collections::BTreeMap;

use bytes::Bytes;
use proptest::{collection::vec, prelude::*};
use serde::{Serialize, Serializer, de::IgnoredAny, ser::SerializeSeq};
use serde_json::{json, value::RawValue};
use socketio_parser::{
    Args, Body, Codec, DecodeError, DecodeErrorKind, Event, Frame, Limits, MsgpackCodec, Namespace,
    Packet, Payload, Revision, Value,
};

use crate::{
    properties::{config, edited, edits, value},
    support::{args, emit, event_of, head_of, through_msgpack, transmit},
};

/// An ack's frame, up to its list.
const ACK: &[u8] = b"\x84\xa4type\x03\xa3nsp\xa1/\xa2id\x01\xa4data";

fn receive_ack(list: &[u8], limits: Limits) -> Result<Args, DecodeError> {
    let frame = Frame::Binary([ACK, list].concat().into());
    let packet = MsgpackCodec.decoder(Revision::V5, limits).decode(frame)?;
    match packet.unwrap().body {
        Body::Ack { args, .. } => Ok(args),
        other => panic!("not an ack: {other:?}"),
    }
}

fn send_ack(args: Args) -> Bytes {
    let packet = Packet::new(Namespace::ROOT, Body::Ack { id: 1, args });
    let encoded = MsgpackCodec.encode(packet, Revision::V5, b"").unwrap();
    encoded.head.into_bytes().slice(ACK.len()..)
}

fn packed(args: impl socketio_parser::IntoArgs) -> Args {
    Args::new_in(args, MsgpackCodec.encoding()).unwrap()
}

fn assert_alike(kept: &Args, json: &Args) {
    assert_eq!((kept, kept.len()), (json, json.len()));
    assert_eq!(format!("{kept:?}"), format!("{json:?}"));
    assert_eq!(kept.to_json(), json.to_json());
    assert_eq!(kept.to_payload(), json.to_payload());
    assert_eq!(kept.attachments(), json.attachments());
    assert_eq!(kept.decode::<Vec<Value>>(), json.decode());
    assert_eq!(kept.decode::<Vec<Payload>>(), json.decode());
    assert_eq!(&kept.iter().collect::<Args>(), json);
    for (index, (kept_part, json_part)) in kept.iter().zip(json).enumerate() {
        let describe = |it: &Payload| {
            let kinds = [it.is_object(), it.is_array(), it.is_string(), it.is_null()];
            (it.json().to_owned(), it.size(), it.depth(), kinds)
        };
        assert_eq!(describe(&kept_part), describe(&json_part));
        assert_eq!(packed(&kept_part), packed(&json_part));
        assert_eq!(Args::new(&kept_part), Args::new(&json_part));
        // Most of these fail, and must do so with the same words and offset.
        macro_rules! read_as {
            ($($type:ty),*) => {$(assert_eq!(kept.get::<$type>(index), json.get(index));)*};
        }
        read_as!(bool, u8, i64, u128, f64, String, Bytes, Option<u64>, ());
        read_as!(Vec<u8>, Vec<i128>, BTreeMap<String, bool>, Vec<IgnoredAny>);
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn a_list_and_what_is_made_from_it_match_the_json(
        values in vec(value(true), 0..4),
        from in 0..4_usize,
        len in 0..4_usize,
    ) {
        let (mut json, mut kept) = (Args::default(), packed(("dropped",)));
        for value in &values {
            json.push(value).unwrap();
            kept.push(value).unwrap();
        }
        assert_alike(&kept.skip(1), &json);
        prop_assert_eq!(kept.skip(1).to_msgpack(), json.to_msgpack());

        let received = through_msgpack(&json);
        assert_alike(&received, &json);
        assert_alike(&received.slice(from..from + len), &json.slice(from..from + len));

        let event = Event::new_in("e", &received, MsgpackCodec.encoding()).unwrap().detached();
        assert_alike(event.args(), &json);
        prop_assert_eq!(&event, &Event::new("e", &received).unwrap());
        let as_text = |event| emit(event).encode(Revision::V5);
        prop_assert_eq!(as_text(event), as_text(Event::new("e", json).unwrap()));
    }

    #[test]
    fn damaged_msgpack_gets_the_verdict_and_the_values_of_the_transcoder(
        values in vec(value(true), 0..4),
        edits in edits(),
    ) {
        let list = edited(&Payload::new(&values).unwrap().to_msgpack().unwrap(), &edits);
        let limits = Limits::new().max_attachments(usize::MAX).max_elements(usize::MAX);
        let (kept, transcoded) = (receive_ack(&list, limits), Args::from_msgpack(list));
        prop_assert_eq!(kept.is_ok(), transcoded.is_ok());
        if let (Ok(kept), Ok(transcoded)) = (kept, transcoded) {
            assert_alike(&kept, &transcoded);
        }
    }
}

#[test]
fn a_forwarded_argument_keeps_its_bytes() {
    // A 1 in three bytes and a float of 32 bits, which a transcoder would write otherwise.
    let list = b"\x91\x81\xa1a\x92\xcd\0\x01\xca\x3f\xc0\0\0".as_slice();
    let received = receive_ack(list, Limits::new()).unwrap();
    assert_eq!(received.to_json(), r#"[{"a":[1,1.5]}]"#);
    assert_eq!(received.size(), list.len());
    assert_eq!(send_ack(received.clone()), list);
    let argument: Payload = received.first().unwrap();
    assert_eq!(send_ack(packed(&argument)), list);
}

#[test]
fn what_json_lacks_is_not_forwarded_as_it_came() {
    let cases: [(&[u8], &[u8]); 7] = [
        (b"\x91\xd4\0\0", b"\x91\xc0"),
        (b"\x91\x81\x01\x02", b"\x91\x81\xa11\x02"),
        (b"\x91\xca\x7f\x80\0\0", b"\x91\xc0"),
        (b"\x91\xa1\xff", b"\x91\xa3\xef\xbf\xbd"),
        (b"\x91\x81\xa1\xff\0", b"\x91\x81\xa3\xef\xbf\xbd\0"),
        (b"\x91\xc7\x01\0a", b"\x91\xc4\x01a"),
        (b"\x91\xd4\x05a", b"\x91\x92\x05\xc4\x01a"),
    ];
    for (list, sent) in cases {
        assert_eq!(send_ack(receive_ack(list, Limits::new()).unwrap()), sent);
    }
}

#[test]
fn broken_utf8_is_found_at_every_place_in_a_string() {
    for len in 1..70 {
        for at in 0..len {
            let mut text = vec![b'a'; len];
            text[at] = 0xff;
            let list = [&[0x91, 0xd9, len as u8], &text[..]].concat();
            let received = receive_ack(&list, Limits::new()).unwrap();
            assert_eq!(received.first(), Ok(&*String::from_utf8_lossy(&text)));
        }
    }
}

#[test]
fn the_depth_limit_is_exact_at_every_depth() {
    for limit in 0..40 {
        let nested = |depth: usize| [vec![0x91; depth - 1], vec![0x90]].concat();
        let limits = Limits::new().max_depth(limit);
        assert!(limit == 0 || receive_ack(&nested(limit), limits).is_ok());
        let error = receive_ack(&nested(limit + 1), limits).unwrap_err();
        assert_eq!(error.kind(), &DecodeErrorKind::TooDeep { limit });
    }
}

#[test]
fn binary_in_an_unknown_field_counts_towards_the_limits() {
    let frame = b"\x85\xa1x\x91\xc4\0\xa4type\x03\xa3nsp\xa1/\xa2id\x01\xa4data\x91\xc4\0";
    let mut decoder = MsgpackCodec.decoder(Revision::V5, Limits::new().max_attachments(1));
    let error = decoder.decode(Frame::Binary(frame[..].into())).unwrap_err();
    let expected = DecodeErrorKind::TooManyAttachments { limit: 1 };
    assert_eq!(error.kind(), &expected);
}

#[test]
fn an_event_name_is_checked_and_may_be_a_number() {
    let event = |name| Event::try_from(packed((name, 1)));
    assert_eq!(event(json!(4.5)).unwrap().name(), "4.5");
    assert_eq!(event(json!("a\n")).unwrap().name(), "a\n");
    assert_eq!(head_of(emit(event(json!("a\n")).unwrap())), r#"2["a\n",1]"#);
    assert!(event(json!("disconnect")).is_err() && event(json!(null)).is_err());
}

#[test]
fn a_raw_value_is_borrowed_at_any_depth_and_reading_goes_on_after_it() {
    let list = through_msgpack((1, json!({"a": [[], {"b": 1.5}], "c": [true]}), "end"));
    let (first, raw, last): (u8, BTreeMap<&str, Vec<&RawValue>>, &str) = list.decode().unwrap();
    let texts: Vec<_> = raw.values().flatten().map(|raw| raw.get()).collect();
    assert_eq!(texts, ["[]", r#"{"b":1.5}"#, "true"]);
    assert_eq!((first, last), (1, "end"));
    assert_eq!(packed((first, raw, last)), list);
}

#[test]
fn the_json_kept_for_a_read_does_not_outlive_a_change_to_the_list() {
    let list = packed(("name", 7));
    assert_eq!(list.first::<&RawValue>().unwrap().get(), r#""name""#);
    let event = Event::try_from(list).unwrap();
    assert_eq!(event.args().first::<&RawValue>().unwrap().get(), "7");
    assert!(event.into_list().first::<u128>().is_err());
}

#[test]
fn a_missing_or_wrong_length_from_serde_is_corrected() {
    struct Zeros(Option<usize>, usize);
    impl Serialize for Zeros {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let mut list = serializer.serialize_seq(self.0)?;
            (0..self.1).try_for_each(|_| list.serialize_element(&0))?;
            list.end()
        }
    }
    for declared in [None, Some(0), Some(15), Some(16), Some(usize::MAX)] {
        for len in [0, 15, 16, 65_536] {
            let written = packed((Zeros(declared, len), 1)).to_msgpack();
            assert_eq!(written, Args::new((vec![0; len], 1)).unwrap().to_msgpack());
        }
    }
}

#[test]
fn a_json_payload_with_attachments_can_be_written_into_msgpack() {
    let json = args(
        r#"[{"a":[#0,{ "_placeholder":true,"num":0}]},#1]"#,
        &["x", "y"],
    );
    let parts: Vec<Payload> = json.iter().collect();
    let list = packed((Bytes::from("w"), &parts, f64::NAN, f32::NAN));
    assert_eq!(list.attachments(), ["w", "x", "y"]);
    assert_eq!(list.get::<Vec<Value>>(1), json.decode());
    assert_eq!(list.skip(2).to_json(), "[null,null]");
}

#[test]
fn a_kept_payload_can_be_sent_in_a_json_packet() {
    let auth = packed(&json!({"token": 1})).iter().next().unwrap();
    let connect = Packet::new(Namespace::ROOT, Body::Connect(Some(auth.clone())));
    assert_eq!(head_of(connect), r#"0{"token":1}"#);
    let event = event_of(transmit(emit(Event::new("e", &auth).unwrap())));
    assert_eq!(event.args().first(), Ok(auth));
}

#[test]
fn a_detached_event_lets_go_of_its_frame() {
    let frame = Bytes::from(b"\x83\xa4type\x02\xa3nsp\xa1/\xa4data\x92\xa1e\xc4\x02xy".to_vec());
    let mut decoder = MsgpackCodec.decoder(Revision::V5, Limits::new());
    let packet = decoder.decode(Frame::Binary(frame.clone())).unwrap();
    let event = event_of(packet.unwrap()).detached();
    assert!(frame.is_unique());
    assert_eq!(event.args().first(), Ok(b"xy".as_slice()));
}
