use std::collections::BTreeMap;

use bytes::Bytes;
use socketio_parser::{
    Args, Body, Codec, EncodeError, Event, JsonCodec, Namespace, NamespaceError, Packet, Payload,
    Revision, is_reserved_event,
};

use crate::support::{decode, emit, event_of, head_of, text};

#[test]
#[allow(
    clippy::needless_borrows_for_generic_args,
    reason = "the borrows are what is tested"
)]
fn a_reference_is_one_argument_and_a_tuple_is_the_list() {
    let head = |event: Result<Event, _>| head_of(emit(event.unwrap()));
    assert_eq!(head(Event::new("e", ())), r#"2["e"]"#);
    assert_eq!(head(Event::new("e", "hi")), r#"2["e","hi"]"#);
    assert_eq!(head(Event::new("e", &vec![1, 2])), r#"2["e",[1,2]]"#);
    assert_eq!(head(Event::new("e", &(1, 2))), r#"2["e",[1,2]]"#);
    assert_eq!(head(Event::new("e", &())), r#"2["e",null]"#);
    assert_eq!(head(Event::new("e", (1, 2))), r#"2["e",1,2]"#);
    let twelve = Args::new((1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12)).unwrap();
    assert_eq!(head(Event::new("e", &twelve.skip(10))), r#"2["e",11,12]"#);
    assert_eq!(head(Event::new("e", Args::default())), r#"2["e"]"#);
}

#[test]
fn the_prefix_comes_first_whether_or_not_the_header_fits_in_place() {
    for (name_len, text_len) in [(1, 0), (1, 199), (1, 200), (1, 5000), (300, 0), (45, 5000)] {
        let (name, line) = ("n".repeat(name_len), "x".repeat(text_len));
        let namespace = Namespace::new(&format!("/{name}")).unwrap();
        let event = Event::new("e", &line).unwrap();
        let packet = Packet::new(namespace, Body::Event { id: Some(9), event });
        let expected = text(&format!(r#"42/{name},9["e","{line}"]"#));
        for packet in [packet.clone(), packet] {
            let encoded = JsonCodec.encode(packet, Revision::V5, b"4").unwrap();
            assert_eq!(encoded.head, expected);
        }
    }
}

#[test]
fn encoding_leaves_clones_of_the_event_intact() {
    let event = event_of(decode(r#"2/chat,1["e",1]"#, &[]));
    let args = event.args().clone();
    let ack = Packet::new(Namespace::ROOT, Body::Ack { id: 0, args });
    assert_eq!(head_of(ack), "30[1]");
    assert_eq!(head_of(emit(event)), r#"2["e",1]"#);
}

#[test]
fn an_event_grows_by_one_argument_and_converts_to_a_list_and_back() {
    let mut event = event_of(decode("2[ 5 ]", &[]));
    event.push("offset").unwrap();
    event.push(&Bytes::from("abc")).unwrap();
    assert_eq!((&*event.name(), event.args().len()), ("5", 2));
    assert_eq!(event.args().first(), Ok("offset"));

    let list = event.clone().into_list();
    assert_eq!(list.first(), Ok(5));
    assert_eq!(event.size(), list.to_json().len() + 3);
    assert!(Event::try_from(list.skip(2)).is_err());
    assert_eq!(Event::try_from(list), Ok(event));
}

#[test]
fn what_no_peer_would_read_back_is_refused() {
    assert_eq!(Namespace::new("/a,b"), Err(NamespaceError::Comma));
    assert_eq!(Namespace::new("chat"), Err(NamespaceError::MissingSlash));

    assert!(is_reserved_event("newListener") && !is_reserved_event("message"));
    let reserved = Event::new("disconnect", ());
    assert_eq!(reserved, Err(EncodeError::ReservedEventName("disconnect")));

    let mut args = Args::new((1,)).unwrap();
    let pair_keys = BTreeMap::from([((1, 2), 3)]);
    assert_eq!(args.push(&pair_keys), Err(EncodeError::InvalidKey));
    assert_eq!(args.to_json(), "[1]");

    let encode = |body| Packet::new(Namespace::ROOT, body).encode(Revision::V5);
    let number = Payload::new(&1).unwrap();
    let shapes = [
        (Body::Connect(Some(number.clone())), "an object"),
        (Body::Connect(Some(Bytes::new().into())), "an object"),
        (Body::ConnectError(number), "a string or an object"),
    ];
    for (body, expected) in shapes {
        assert_eq!(encode(body), Err(EncodeError::InvalidPayload(expected)));
    }
    let binary = Payload::new(&BTreeMap::from([("key", Bytes::new())])).unwrap();
    let refused = encode(Body::Connect(Some(binary)));
    assert_eq!(refused, Err(EncodeError::BinaryNotAllowed));
}
