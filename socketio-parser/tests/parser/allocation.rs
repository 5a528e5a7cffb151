use allocation_counter::measure;
use bytes::Bytes;
use socketio_parser::{
    Args, Body, Codec, Decoder, Event, Frame, JsonCodec, Namespace, Packet, Revision,
};

use crate::support::{args, emit, event_of, expand, text, transmit};

#[test]
fn decoding_a_text_packet_to_borrowed_arguments_allocates_nothing() {
    let frame = text(r#"2/chat,17["echo",{"id":12345,"tags":[["a"]]},"alice"]"#);
    let mut decoder = Decoder::default();
    let counted = measure(|| {
        let packet = decoder.decode(frame).unwrap().unwrap();
        assert_eq!(packet.namespace.clone().as_str(), "/chat");
        let event = event_of(packet);
        assert_eq!(event.name(), "echo");
        assert_eq!(event.args().get(1), Ok("alice"));
    });
    assert_eq!(counted.count_total, 0);
}

#[test]
fn a_long_namespace_is_a_slice_of_the_read_buffer() {
    let read_buffer = Bytes::from(format!("41/{},", "x".repeat(100)));
    let frame = Frame::Text(read_buffer.slice(1..));
    let counted = measure(|| assert!(Decoder::default().decode(frame).is_ok()));
    assert_eq!(counted.count_total, 0);
}

#[test]
fn a_usual_emit_costs_one_allocation() {
    let namespace = Namespace::new("/chat").unwrap();
    let counted = measure(|| {
        let event = Event::new("echo", ("alice", [1, 2, 3])).unwrap();
        let packet = Packet::new(
            namespace,
            Body::Event {
                id: Some(17),
                event,
            },
        );
        let encoded = JsonCodec.encode(packet, Revision::V5, b"4").unwrap();
        assert_eq!(
            &encoded.head.into_bytes(),
            r#"42/chat,17["echo","alice",[1,2,3]]"#
        );
    });
    assert_eq!(counted.count_total, 1);
}

#[test]
fn a_declared_count_reserves_nothing_and_an_idle_decoder_holds_nothing() {
    let limits = socketio_parser::Limits::new().max_attachments(usize::MAX);
    let mut decoder = Decoder::new(Revision::V5, limits);
    let counted = measure(|| {
        assert_eq!(decoder.decode(text("6999999999-1[]")), Ok(None));
        assert!(decoder.decode(text("1")).is_err());
        assert_eq!(decoder.decode(text(&expand("61-1[#0]"))), Ok(None));
        assert!(decoder.decode(Frame::Binary("a".into())).unwrap().is_some());
    });
    assert!(counted.bytes_max < 1000, "{counted:?}");
    assert_eq!(counted.bytes_current, 0);
}

#[test]
fn forwarding_shares_attachments() {
    let received = args("[1,#0]", &["a large file"]);
    let forwarded: Args = received.iter().skip(1).collect();
    let arrived = event_of(transmit(emit(Event::new("e", forwarded).unwrap())));
    let slice: &[u8] = arrived.args().first().unwrap();
    assert_eq!(slice.as_ptr(), received.attachments()[0].as_ptr());
}

#[cfg(feature = "std")]
#[test]
fn a_megabyte_travels_through_serde_without_a_copy() {
    use socketio_parser::{Binary, Payload, Value};

    let file = Binary::from(vec![7; 1_000_000]);
    let counted = measure(|| {
        let sent = (
            [&file],
            Value::Binary(file.0.clone()),
            Payload::from(file.0.clone()),
        );
        let event = event_of(transmit(emit(Event::new("e", sent).unwrap())));
        let ([binary], value, payload): ([Binary; 1], Value, Payload) =
            event.args().decode().unwrap();
        for received in [
            &binary.0,
            value.as_binary().unwrap(),
            &payload.attachments()[0],
        ] {
            assert_eq!(received.as_ptr_range(), file.as_ptr_range());
        }
    });
    assert!(counted.bytes_total < 10_000, "{counted:?}");
}

#[test]
fn packets_and_decoders_are_small() {
    assert!(size_of::<Packet>() <= 128, "{}", size_of::<Packet>());
    assert!(size_of::<Decoder>() <= 48, "{}", size_of::<Decoder>());
}

#[test]
fn a_detached_event_lets_go_of_the_buffer_it_was_read_from() {
    let head = r#"51-["up",{"_placeholder":true,"num":0}]"#;
    let buffer = Bytes::from([head, "data"].concat());
    let mut decoder = Decoder::default();
    decoder
        .decode(Frame::Text(buffer.slice(..head.len())))
        .unwrap();
    let packet = decoder.decode(Frame::Binary(buffer.slice(head.len()..)));
    let Body::Event { event, .. } = packet.unwrap().unwrap().body else {
        panic!()
    };
    let event = event.detached();
    assert!(buffer.is_unique());
    assert_eq!(event.name(), "up");
    assert_eq!(event.args().attachments(), ["data"]);
}

#[test]
fn a_detached_event_keeps_nothing_from_before_its_name() {
    let head = format!(r#"2[{}"a",1]"#, " ".repeat(100_000));
    let event = crate::support::event_of(crate::support::decode(&head, &[]));
    let copied = allocation_counter::measure(|| assert_eq!(event.clone().detached(), event));
    assert!(copied.bytes_total < 100, "{copied:?}");
}
