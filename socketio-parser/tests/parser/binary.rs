use bytes::Bytes;
use serde_json::json;
use socketio_parser::{
    Args, Binary, DecodeErrorKind::*, Decoder, EncodeError, Event, Frame, Limits, Payload,
    Revision, Value,
};

use crate::support::{args, decode, emit, event_of, expand, fault, feed, text, transmit};

#[test]
fn an_attachment_reads_as_any_binary_type_but_not_as_text() {
    let list = args("[#0]", &["abc"]);
    assert_eq!(list.first(), Ok(Bytes::from("abc")));
    assert_eq!(list.first(), Ok(Binary("abc".into())));
    assert_eq!(list.first(), Ok(b"abc".as_slice()));
    assert_eq!(list.first(), Ok(b"abc".to_vec()));
    assert_eq!(list.first(), Ok(*b"abc"));
    assert!(list.first::<[u8; 2]>().is_err());
    let error = list.first::<String>().unwrap_err();
    assert_eq!(error.cause(), "invalid type: binary, expected a string");
    assert!(list.first::<serde_json::Value>().is_err());
}

#[test]
fn placeholders_are_found_however_they_are_spelled() {
    for placeholder in [
        r#"{"num":0,"_placeholder":true}"#,
        r#"{ "_placeholder" : true , "num" : 0.0 }"#,
        r#"{"\u005fplaceholder":true,"num":-0,"extra":[#5]}"#,
        r#"{"_placeholder":false,"num":9,"_placeholder":true,"num":0}"#,
    ] {
        let event = event_of(decode(&format!(r#"51-["e",{placeholder}]"#), &["a"]));
        assert_eq!(event.args(), &args("[#0]", &["a"]), "{placeholder}");
    }
}

#[test]
fn attachments_may_be_reordered_repeated_or_unused() {
    let event = event_of(decode(r#"53-["e",#1,#0,#1]"#, &["a", "b", "c"]));
    assert_eq!(event.args(), &args("[#0,#1,#2]", &["b", "a", "b"]));
    assert_eq!(decode(r#"51-["e"]"#, &["a"]), decode(r#"2["e"]"#, &[]));
}

#[test]
fn a_placeholder_that_names_no_attachment_fails_before_any_is_buffered() {
    for num in ["1", "-1", "0.5", "\"0\"", "null", "99999999999999999999"] {
        let head = format!(r#"51-["e",{{"_placeholder":true,"num":{num}}}]"#);
        let mut decoder = Decoder::default();
        assert_eq!(fault(decoder.decode(text(&head))), (InvalidPlaceholder, 8));
        assert!(!decoder.is_assembling());
    }
}

#[test]
fn attachments_are_limited_in_count_and_total_size_and_repeats_count() {
    let limits = Limits::new().max_attachments(2).max_attachment_bytes(5);
    let run = |head, attachments| feed(Decoder::new(Revision::V5, limits), head, attachments);
    let (too_many, too_large) = (
        TooManyAttachments { limit: 2 },
        AttachmentsTooLarge { limit: 5 },
    );
    assert!(run("62-1[#0,#1]", &["abc", "de"]).is_ok());
    assert_eq!(
        fault(run("62-1[#0,#1]", &["abc", "def"])),
        (too_large.clone(), 2)
    );
    assert_eq!(fault(run("61-1[#0,#0]", &["abc"])).0, too_large);
    assert_eq!(fault(run("63-1[#0]", &[])).0, too_many);
    assert_eq!(fault(run("61-1[#0,#0,#0]", &[])).0, too_many);
}

#[test]
fn a_frame_of_the_wrong_kind_fails_and_discards_the_partial_packet() {
    let mut decoder = Decoder::default();
    assert_eq!(decoder.decode(text(&expand("61-1[#0]"))), Ok(None));
    assert_eq!(fault(decoder.decode(text("1"))), (UnexpectedText, 0));
    let stray = decoder.decode(Frame::Binary("a".into()));
    assert_eq!(fault(stray), (UnexpectedBinary, 0));
    assert!(decoder.decode(text("1")).unwrap().is_some());
}

#[test]
fn without_attachments_a_placeholder_is_data() {
    let lookalike = json!({"_placeholder": true, "num": 0});
    let event = event_of(transmit(emit(Event::new("e", &lookalike).unwrap())));
    assert_eq!(event.args().first(), Ok(lookalike));
    assert!(event.args().first::<Bytes>().is_err());
}

#[test]
fn beside_attachments_a_lookalike_stays_data_and_is_refused_for_the_wire() {
    let secret = Bytes::from("secret");
    for lookalike in [
        json!({"_placeholder": true, "num": 0}),
        json!([{"_placeholder": true}]),
        json!({"a": 1, "_placeholder": true, "num": 0}),
    ] {
        let payload = Payload::new(&lookalike).unwrap();
        let mut pushed = Args::new(&lookalike).unwrap();
        pushed.push(&secret).unwrap();
        for list in [
            Args::new((&lookalike, &secret)).unwrap(),
            Args::new((&payload, &secret)).unwrap(),
            Args::from_iter([payload, secret.clone().into()]),
            pushed,
        ] {
            assert_eq!(list.decode(), Ok((lookalike.clone(), secret.clone())));
            let rebuilt = Args::from_json(list.to_json(), list.attachments().to_vec());
            assert_eq!(rebuilt.as_ref(), Ok(&list));
            let refused = emit(Event::new("e", list).unwrap()).encode(Revision::V5);
            assert_eq!(refused, Err(EncodeError::PlaceholderLookalike));
        }
    }
}

#[test]
fn what_only_resembles_a_placeholder_travels_beside_attachments() {
    let harmless = json!([expand("#0"), {"_placeholder": "true", "num": 0}, {"num": 0}]);
    let sent = Event::new("e", (&harmless, Bytes::from("a"))).unwrap();
    let received = event_of(transmit(emit(sent))).into_args();
    assert_eq!(received.decode(), Ok((harmless, Value::Binary("a".into()))));

    let overridden = r#"51-["e",{"_placeholder":true,"num":0,"_placeholder":0},#0]"#;
    let received = event_of(decode(overridden, &["a"])).into_args();
    assert_eq!(received.first(), Ok(json!({"_placeholder": 0, "num": 0})));
}
