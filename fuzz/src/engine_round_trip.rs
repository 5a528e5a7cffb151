//! Valid Engine.IO packets come back unchanged from frames and from payloads, and a payload keeps
//! its limits.

use arbitrary::{Arbitrary, Unstructured};
use engineio_parser::{Format, Message, Packet, PayloadEncoder, Revision, decode_payload};

/// Runs the target once.
pub fn run(data: &[u8]) {
    let input = <(Format, u8, u8, Vec<Packet>)>::arbitrary_take_rest(Unstructured::new(data));
    let (format, max_bytes, max_packets, packets) = input.expect("any bytes make packets");
    packets
        .iter()
        .for_each(|packet| check_frame(packet, format));
    check_payloads(&packets, format, max_bytes.into(), max_packets.into());
}

pub(crate) fn check_frame(packet: &Packet, format: Format) {
    let frame = packet.clone().encode(format);
    assert_eq!(Packet::decode(frame, format.revision).as_ref(), Ok(packet));
}

/// Sends the packets in as many bodies as the limits call for.
pub(crate) fn check_payloads(
    packets: &[Packet],
    format: Format,
    max_bytes: usize,
    max_packets: usize,
) {
    let mut queue = packets.iter().peekable();
    while queue.peek().is_some() {
        let mut encoder = PayloadEncoder::new(format)
            .max_bytes(max_bytes)
            .max_packets(max_packets);
        let mut sent = Vec::new();
        while let Some(&packet) = queue.peek() {
            let pushed = encoder.push(packet);
            assert_eq!(
                pushed.is_err(),
                format.revision == Revision::V4 && has_separator(packet)
            );
            match pushed {
                Ok(true) => sent.push(packet.clone()),
                Ok(false) => break,
                Err(_) => {}
            }
            queue.next();
        }

        let body = encoder.finish();
        match &sent[..] {
            [] => return assert!(queue.next().is_none(), "the first packet always fits"),
            [only] => assert_eq!(body.len(), only.payload_len(format)),
            _ => assert!(body.len() <= max_bytes && sent.len() <= max_packets),
        }
        assert_eq!(
            decode_payload(body, format.revision).collect::<Result<Vec<_>, _>>(),
            Ok(sent)
        );
    }
}

fn has_separator(packet: &Packet) -> bool {
    match packet {
        Packet::Ping(text) | Packet::Pong(text) | Packet::Message(Message::Text(text)) => {
            text.has_separator()
        }
        _ => false,
    }
}
