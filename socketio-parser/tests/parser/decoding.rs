use socketio_parser::{
    Args, Body, DecodeErrorKind::*, Decoder, Frame, Limits, Namespace, PacketType, Payload,
    Revision, Value,
};

use crate::support::{decode, event_of, fault, feed, head_of, text};

#[test]
fn all_seven_types_decode_and_encode_to_the_same_text() {
    let cases: [(_, &[_], _); 11] = [
        ("0", &[], PacketType::Connect),
        (r#"0/admin,{"token":"123"}"#, &[], PacketType::Connect),
        ("1/admin,", &[], PacketType::Disconnect),
        (r#"2["foo"]"#, &[], PacketType::Event),
        (r#"2/admin,0["foo",{"a":[1]}]"#, &[], PacketType::Event),
        ("37[]", &[], PacketType::Ack),
        ("318446744073709551615[1]", &[], PacketType::Ack),
        (r#"4{"message":"no"}"#, &[], PacketType::ConnectError),
        (r#"4/é,"no""#, &[], PacketType::ConnectError),
        (
            r#"52-7["e",#0,{"k":#1}]"#,
            &["a", ""],
            PacketType::BinaryEvent,
        ),
        ("61-/admin,15[#0]", &["a"], PacketType::BinaryAck),
    ];
    for (head, attachments, packet_type) in cases {
        let packet = decode(head, attachments);
        assert_eq!(packet.packet_type(), packet_type, "{head}");
        assert_eq!(head_of(packet), crate::support::expand(head));
    }
}

#[test]
fn a_namespace_ends_at_a_comma_or_at_the_end() {
    for head in [
        "0/chat",
        "0/chat,",
        "0/chat,{}",
        "1/chat",
        r#"2/chat,1["a,b"]"#,
    ] {
        assert_eq!(decode(head, &[]).namespace.as_str(), "/chat", "{head}");
    }
    for head in ["0", "0/", "0/,", r#"2["/a,"]"#] {
        assert_eq!(decode(head, &[]).namespace, Namespace::ROOT, "{head}");
    }
}

#[test]
fn a_namespace_of_any_length_equals_the_one_made_by_hand() {
    for len in 0..64 {
        let name = format!("/{}", "x".repeat(len));
        let decoded = decode(&format!("1{name},"), &[]).namespace;
        assert_eq!(decoded.to_string(), name);
        let set = std::collections::HashSet::from([decoded]);
        assert!(set.contains(&Namespace::new(&name).unwrap()) && set.contains(name.as_str()));
    }
}

#[test]
fn revision_4_keeps_the_query_and_takes_looser_payloads() {
    let old = |head| feed(Decoder::new(Revision::V4, Limits::new()), head, &[]).unwrap();
    assert_eq!(old("0/chat?t=1,").namespace.as_str(), "/chat?t=1");
    assert_eq!(old("4").body, Body::ConnectError(Payload::NULL));
    let args = Args::default();
    assert_eq!(old("37").body, Body::Ack { id: 7, args });
    for head in ["4", "4null", "4[1]", "0[]", "37"] {
        old(head);
        let (kind, _) = fault(Decoder::default().decode(text(head)));
        assert!(matches!(kind, InvalidPayload(_)), "{head}");
    }
}

#[test]
fn a_malformed_packet_is_refused_with_its_cause_and_offset() {
    let cases = [
        ("", UnknownType, 0),
        ("7", UnknownType, 0),
        ("abc", UnknownType, 0),
        ("5", InvalidAttachmentCount, 1),
        (r#"51["a"]"#, InvalidAttachmentCount, 1),
        (r#"50-["a"]"#, InvalidAttachmentCount, 1),
        (r#"5-1-["a"]"#, InvalidAttachmentCount, 1),
        ("599999999999999999999-[1]", InvalidAttachmentCount, 1),
        (r#"5999999-["a"]"#, TooManyAttachments { limit: 10 }, 1),
        ("218446744073709551616[1]", InvalidAckId, 1),
        ("3/a,[]", MissingAckId, 4),
        ("2", InvalidPayload("an array"), 1),
        ("2{}", InvalidPayload("an array"), 1),
        (r#"2abc["a"]"#, InvalidPayload("an array"), 1),
        ("0[]", InvalidPayload("an object"), 1),
        ("1/a,{}", InvalidPayload("no payload"), 4),
        ("4/a,true", InvalidPayload("a string or an object"), 4),
        ("2[]", InvalidEventName, 2),
        ("2[{}]", InvalidEventName, 2),
        ("2[null]", InvalidEventName, 2),
        (r#"2["disconnect"]"#, ReservedEventName, 2),
        (r#"2[ "\u0063onnect" ,1]"#, ReservedEventName, 3),
        ("0{", InvalidJson("a key"), 2),
        (r#"2["a"]]"#, InvalidJson("the end of the text"), 6),
        (r#"2["a",]"#, InvalidJson("a value"), 6),
        (r#"2["a",{"k" 1}]"#, InvalidJson("a colon"), 11),
        (r#"2["a",1.]"#, InvalidJson("a digit"), 8),
        (r#"2["a",nul]"#, InvalidJson("null"), 6),
        (r#"2["a","\u12g4"]"#, InvalidJson("an escape sequence"), 7),
    ];
    for (head, kind, offset) in cases {
        let found = fault(Decoder::default().decode(text(head)));
        assert_eq!(found, (kind, offset), "{head}");
    }
}

#[test]
fn a_syntax_error_counts_even_in_an_argument_that_nobody_reads() {
    for json in [
        "01",
        "[1}",
        "{\"a\":1,}",
        "\"\n\"",
        "\"a",
        "+1",
        "NaN",
        "1 2",
    ] {
        let (kind, _) = fault(Decoder::default().decode(text(&format!("2[\"a\",1,{json}]"))));
        assert!(matches!(kind, InvalidJson(_)), "{json}");
    }
}

#[test]
fn text_must_be_utf8() {
    let frame = Frame::Text(b"2[\"a\xff\"]".as_slice().into());
    assert_eq!(fault(Decoder::default().decode(frame)), (InvalidUtf8, 4));
}

#[test]
fn a_name_may_be_a_number_or_have_escapes() {
    let names = [
        ("2[5]", "5"),
        ("2[ -1.5 , 2 ] ", "-1.5"),
        (r#"2["a\"\u00e9"]"#, "a\"é"),
        (r#"2["\ud83d",1]"#, "\u{fffd}"),
        (r#"2["",1]"#, ""),
    ];
    for (head, name) in names {
        assert_eq!(event_of(decode(head, &[])).name(), name);
    }
}

#[test]
fn an_argument_list_holds_100_elements_by_default() {
    let head = |len| format!("2[{}]", vec!["1"; len].join(","));
    assert_eq!(event_of(decode(&head(100), &[])).args().len(), 99);
    let refused = fault(Decoder::default().decode(text(&head(101))));
    assert_eq!(refused, (TooManyElements { limit: 100 }, 202));
    let roomy = Decoder::new(Revision::V5, Limits::new().max_elements(101));
    assert!(feed(roomy, &head(101), &[]).is_ok());
}

/// An event in which containers of both kinds nest `depth` deep, the list included.
fn nested(depth: usize) -> String {
    let levels = || (1..depth).map(|level| [("[", "]"), (r#"{"k":"#, "}")][level % 3 % 2]);
    let opening: String = levels().map(|level| level.0).collect();
    let closing: String = levels().rev().map(|level| level.1).collect();
    format!(r#"2["a",{opening}0{closing}]"#)
}

#[test]
fn the_deepest_packet_allowed_can_be_read_on_a_2_mb_stack() {
    let (kind, _) = fault(Decoder::default().decode(text(&nested(129))));
    assert_eq!(kind, TooDeep { limit: 128 });
    let read = || {
        let args = event_of(decode(&nested(128), &[])).into_args();
        let value: Value = args.first().unwrap();
        assert_eq!(value, args.first::<serde_json::Value>().unwrap().into());
        assert_eq!(Args::new(&value).unwrap(), args);
    };
    let thread = std::thread::Builder::new().stack_size(2 << 20);
    thread.spawn(read).unwrap().join().unwrap();
}

#[test]
fn validating_and_forwarding_never_recurse() {
    let unlimited = || Decoder::new(Revision::V5, Limits::new().max_depth(usize::MAX));
    let head = nested(100_000);
    let event = event_of(feed(unlimited(), &head, &[]).unwrap());
    assert_eq!(&event.args().iter().collect::<Args>(), event.args());
    let mismatched = head.replace("}]]", "]]]");
    assert!(feed(unlimited(), &mismatched, &[]).is_err());
}
