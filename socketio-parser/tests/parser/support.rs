use bytes::Bytes;
use socketio_parser::{
    Args, Body, DecodeError, DecodeErrorKind, Decoder, Event, Frame, Namespace, Packet, Revision,
};

pub(crate) fn text(frame: &str) -> Frame {
    Frame::Text(Bytes::copy_from_slice(frame.as_bytes()))
}

/// Writes `#0`, `#1` and so on out as placeholders.
pub(crate) fn expand(json: &str) -> String {
    (0..10).fold(json.to_owned(), |json, num| {
        let placeholder = format!(r#"{{"_placeholder":true,"num":{num}}}"#);
        json.replace(&format!("#{num}"), &placeholder)
    })
}

/// Feeds a head and its attachments, which must make exactly one packet or fail.
pub(crate) fn feed(
    mut decoder: Decoder,
    head: &str,
    attachments: &[&'static str],
) -> Result<Packet, DecodeError> {
    let mut packet = decoder.decode(text(&expand(head)))?;
    for &attachment in attachments {
        assert!(packet.is_none() && decoder.is_assembling());
        packet = decoder.decode(Frame::Binary(attachment.into()))?;
    }
    assert!(!decoder.is_assembling(), "{head} awaits more");
    Ok(packet.unwrap())
}

pub(crate) fn decode(head: &str, attachments: &[&'static str]) -> Packet {
    feed(Decoder::default(), head, attachments).unwrap_or_else(|error| panic!("{head}: {error}"))
}

pub(crate) fn fault(result: Result<impl std::fmt::Debug, DecodeError>) -> (DecodeErrorKind, usize) {
    let error = result.unwrap_err();
    (error.kind().clone(), error.offset())
}

pub(crate) fn event_of(packet: Packet) -> Event {
    match packet.body {
        Body::Event { event, .. } => event,
        other => panic!("not an event: {other:?}"),
    }
}

pub(crate) fn emit(event: Event) -> Packet {
    Packet::new(Namespace::ROOT, Body::Event { id: None, event })
}

pub(crate) fn head_of(packet: Packet) -> String {
    String::from_utf8(
        packet
            .encode(Revision::V5)
            .unwrap()
            .head
            .as_bytes()
            .to_vec(),
    )
    .unwrap()
}

pub(crate) fn args(json: &str, attachments: &[&'static str]) -> Args {
    let attachments = attachments.iter().map(|&each| each.into()).collect();
    Args::from_json(expand(json), attachments).unwrap()
}

/// The packet as its receiver sees it.
pub(crate) fn transmit(packet: Packet) -> Packet {
    let mut decoder = Decoder::default();
    let frames = packet.encode(Revision::V5).unwrap().into_frames();
    let mut packets: Vec<_> = frames
        .filter_map(|frame| decoder.decode(frame).unwrap())
        .collect();
    assert_eq!(packets.len(), 1);
    packets.remove(0)
}

/// The arguments as they arrive when they were written, sent and read as MessagePack.
#[cfg(feature = "msgpack")]
pub(crate) fn through_msgpack(args: impl socketio_parser::IntoArgs) -> Args {
    use socketio_parser::{Codec, Limits, MsgpackCodec};

    let event = Event::new_in("e", args, MsgpackCodec.encoding()).unwrap();
    let encoded = MsgpackCodec.encode(emit(event), Revision::V5, b"").unwrap();
    let mut decoder = MsgpackCodec.decoder(Revision::V5, Limits::new().max_attachments(1000));
    event_of(decoder.decode(encoded.head).unwrap().unwrap()).into_args()
}
