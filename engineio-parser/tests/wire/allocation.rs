use bytes::BytesMut;
use engineio_parser::{Frame, Packet, StreamDecoder, Text, decode_payload};

use crate::{FORMATS, V3, V4, binary, message, read_payload, write_payload};

fn allocations(work: impl FnOnce()) -> u64 {
    allocation_counter::measure(work).count_total
}

#[test]
fn only_new_text_needs_a_buffer_to_be_encoded() {
    let silent = Text::default;
    for (packet, expected) in [
        (Packet::Close, 0),
        (Packet::Ping(silent()), 0),
        (Packet::Pong(silent()), 0),
        (Packet::Upgrade, 0),
        (Packet::Noop, 0),
        (message(vec![1; 100]), 0),
        (message("hello"), 1),
    ] {
        assert_eq!(allocations(|| drop(packet.encode(V4))), expected);
    }
}

#[test]
fn a_text_message_is_decoded_and_forwarded_in_its_own_buffer() {
    for format in FORMATS {
        let frame = Frame::from("4hello");
        let start = frame.as_bytes().as_ptr();
        let forward = || {
            let packet = Packet::decode(frame, format.revision).unwrap();
            assert_eq!(packet.encode(format).as_bytes().as_ptr(), start);
        };
        assert_eq!(allocations(forward), 0);
    }
}

#[test]
fn a_payload_is_sliced_with_at_most_a_reference_count() {
    let text = vec![message("héllo"); 100];
    let mixed = [message("héllo"), message(vec![0; 1000]), message("bye")];
    for (packets, format) in [(&text[..], V4), (&text, V3), (&mixed, V3)] {
        let body = write_payload(packets, format);
        let decode = || {
            assert_eq!(
                decode_payload(body, format.revision).flatten().count(),
                packets.len()
            )
        };
        assert!(allocations(decode) <= 1);
    }
}

#[test]
fn nothing_is_allocated_from_a_declared_length() {
    for body in [
        Frame::from("999999999:4"),
        binary(b"\x01\x09\x09\x09\x09\x09\x09\x09\x09\xff\x04"),
    ] {
        assert_eq!(allocations(|| assert!(read_payload(body, V3).is_err())), 0);
    }
    let mut wire = BytesMut::from(&b"\xff\0\0\0\0\x7f\0\0\0"[..]);
    let wait = || assert_eq!(StreamDecoder::new(usize::MAX).decode(&mut wire), Ok(None));
    assert_eq!(allocations(wait), 0);
}
