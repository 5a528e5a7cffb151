use std::time::Duration;

use bytes::BytesMut;
use engineio_parser::{
    DecodeError, Format, Frame, Handshake, Packet, PayloadEncoder, StreamDecoder, Text,
    decode_payload, encode_stream_frame,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::{FORMATS, message, read_payload, write_payload};

fn format() -> impl Strategy<Value = Format> {
    select(&FORMATS[..])
}

/// Characters of every UTF-8 and UTF-16 width, and those that mean something to a parser.
fn text() -> impl Strategy<Value = String> {
    let character = prop_oneof![
        select(&['4', ':', 'b', '"', 'é', '€', '😀'][..]),
        any::<char>()
    ];
    vec(
        character.prop_filter("no separator", |&c| c != '\x1e'),
        0..40,
    )
    .prop_map(String::from_iter)
}

fn bytes() -> impl Strategy<Value = Vec<u8>> {
    vec(any::<u8>(), 0..200)
}

fn handshake() -> impl Strategy<Value = Handshake> {
    (text(), vec(text(), 0..3), any::<(u64, u64, Option<u64>)>()).prop_map(
        |(sid, upgrades, (interval, timeout, max))| {
            let mut handshake = Handshake::new(sid);
            handshake.upgrades = upgrades;
            handshake.ping_interval = Duration::from_millis(interval);
            handshake.ping_timeout = Duration::from_millis(timeout);
            handshake.max_payload = max;
            handshake
        },
    )
}

fn packet() -> impl Strategy<Value = Packet> {
    prop_oneof![
        1 => handshake().prop_map(|handshake| Packet::Open(handshake.into())),
        1 => select(vec![Packet::Close, Packet::Upgrade, Packet::Noop]),
        1 => text().prop_map(|text| Packet::Ping(text.into())),
        1 => text().prop_map(|text| Packet::Pong(text.into())),
        3 => text().prop_map(message),
        2 => bytes().prop_map(message),
    ]
}

/// Every frame up to the first fault, when `wire` arrives `chunk` bytes at a time.
fn read_stream(wire: &[u8], chunk: usize) -> Vec<Result<Frame, DecodeError>> {
    let (mut decoder, mut input, mut frames) =
        (StreamDecoder::new(300), BytesMut::new(), Vec::new());
    for bytes in wire.chunks(chunk) {
        input.extend_from_slice(bytes);
        while let Some(frame) = decoder.decode(&mut input).transpose() {
            frames.push(frame);
            if frames.last().is_some_and(Result::is_err) {
                return frames;
            }
        }
    }
    frames
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_packet_survives_a_frame(packet in packet(), format in format()) {
        prop_assert_eq!(Packet::decode(packet.clone().encode(format), format.revision), Ok(packet));
    }

    #[test]
    fn packets_survive_a_payload(packets in vec(packet(), 1..8), format in format()) {
        prop_assert_eq!(read_payload(write_payload(&packets, format), format), Ok(packets));
    }

    #[test]
    fn payload_len_is_exact(packet in packet(), format in format()) {
        prop_assert_eq!(packet.payload_len(format), write_payload(&[packet], format).len());
    }

    #[test]
    fn a_packet_fits_exactly_when_the_body_would_be_within_the_limit(
        packets in vec(packet(), 2..6),
        format in format(),
        short in 0..2_usize,
    ) {
        let limit = write_payload(&packets, format).len() - short;
        let mut encoder = PayloadEncoder::new(format).max_bytes(limit);
        let taken = packets.iter().take_while(|packet| encoder.push(packet) == Ok(true)).count();
        prop_assert_eq!(taken, packets.len() - short);
        prop_assert_eq!(encoder.finish(), write_payload(&packets[..taken], format));
    }

    #[test]
    fn a_damaged_payload_gives_valid_packets_and_at_most_one_fault_inside_it(
        packets in vec(packet(), 1..4),
        format in format(),
        (place, byte) in (any::<prop::sample::Index>(), any::<u8>()),
    ) {
        let mut wire = write_payload(&packets, format).as_bytes().to_vec();
        *place.get_mut(&mut wire) = byte;
        let body = Text::try_from(wire.clone()).map_or(Frame::from(wire.clone()), Frame::Text);
        let mut items = decode_payload(body, format.revision);
        while let Some(item) = items.next() {
            match item {
                Ok(packet) => prop_assert_eq!(Packet::decode(packet.clone().encode(format), format.revision), Ok(packet)),
                Err(error) => prop_assert!(error.offset() <= wire.len() && items.next().is_none()),
            }
        }
    }

    #[test]
    fn a_stream_reads_the_same_however_it_is_cut(
        frames in vec(prop_oneof![text().prop_map(Frame::from), bytes().prop_map(Frame::from)], 1..6),
        junk in bytes(),
        chunk in 1..50_usize,
    ) {
        let mut wire = Vec::new();
        frames.iter().for_each(|frame| encode_stream_frame(frame, &mut wire));
        wire.extend(junk);
        let whole = read_stream(&wire, wire.len());
        prop_assert!(whole.starts_with(&frames.into_iter().map(Ok).collect::<Vec<_>>()));
        prop_assert_eq!(read_stream(&wire, chunk), whole);
    }
}

#[cfg(feature = "arbitrary")]
#[test]
fn arbitrary_generates_valid_packets_of_every_type() {
    let mut types = std::collections::HashSet::new();
    for seed in 0..=255_u8 {
        let noise: Vec<u8> = (1..100_u8).map(|step| step.wrapping_mul(seed)).collect();
        let (packet, format): (Packet, Format) =
            arbitrary::Unstructured::new(&noise).arbitrary().unwrap();
        types.insert(std::mem::discriminant(&packet));
        assert_eq!(
            Packet::decode(packet.clone().encode(format), format.revision),
            Ok(packet)
        );
    }
    assert_eq!(types.len(), 7);
}
