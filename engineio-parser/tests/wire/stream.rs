use bytes::BytesMut;
use engineio_parser::DecodeErrorKind::{InvalidUtf8, TooLarge};
use engineio_parser::{Frame, StreamDecoder, encode_stream_frame};

use crate::{binary, fault};

#[test]
fn the_prefix_widens_with_the_length_and_flags_binary() {
    for (frame, prefix) in [
        (binary(b""), &b"\x80"[..]),
        ("4".repeat(125).into(), b"\x7d"),
        ("4".repeat(126).into(), b"\x7e\x00\x7e"),
        (binary(&[0; 65_535]), b"\xfe\xff\xff"),
        (binary(&[0; 65_536]), b"\xff\0\0\0\0\0\x01\0\0"),
    ] {
        let mut wire = BytesMut::new();
        encode_stream_frame(&frame, &mut wire);
        assert_eq!(wire, [prefix, frame.as_bytes()].concat());
        assert_eq!(
            StreamDecoder::new(frame.len()).decode(&mut wire),
            Ok(Some(frame))
        );
        assert!(wire.is_empty());
    }
}

#[test]
fn a_prefix_wider_than_needed_is_accepted() {
    let mut wire = BytesMut::from(&b"\x7e\0\x016"[..]);
    assert_eq!(
        StreamDecoder::new(1).decode(&mut wire),
        Ok(Some(Frame::from("6")))
    );
}

#[test]
fn a_frame_above_the_limit_is_refused_from_its_prefix_alone() {
    for (wire, size) in [
        (&b"\x0b"[..], 11),
        (b"\xfe\x01\x00", 256),
        (&[0xff; 9], u64::MAX),
    ] {
        let result = StreamDecoder::new(10).decode(&mut wire.into());
        assert_eq!(fault(result), (TooLarge { size, limit: 10 }, 0));
    }
}

#[test]
fn a_fault_is_placed_in_the_whole_stream_and_ends_it() {
    let mut wire = BytesMut::from(&b"\x016\x024\xff\x016"[..]);
    let mut decoder = StreamDecoder::new(10);
    assert_eq!(decoder.decode(&mut wire), Ok(Some(Frame::from("6"))));
    assert_eq!(fault(decoder.decode(&mut wire)), (InvalidUtf8, 4));
    assert_eq!(fault(decoder.decode(&mut wire)), (InvalidUtf8, 4));
}
