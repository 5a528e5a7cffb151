//! The decoder and the encoder against tungstenite, and inflation against the RFC and zlib.

use std::io::{self, Read, Write};

use bytes::BytesMut;
use engineio::{CloseReason, Frame};
use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use tokio_tungstenite::tungstenite::error::{Error, ProtocolError};
use tokio_tungstenite::tungstenite::protocol::frame::FrameHeader;
use tokio_tungstenite::tungstenite::protocol::{self, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Message, WebSocket};

use super::decoder::{Decoder, Received};
use super::deflate::{self, Inflater};
use super::encoder::Encoder;
use super::extension::Agreement;
use super::options::{Role, Terms, WebSocketOptions};
use super::violation::Violation;

const LIMIT: usize = 70_000;

/// What was received, and the close code of the fault that followed it.
type Verdict = (Vec<Received>, Option<u16>);

fn terms(role: Role) -> Terms {
    Terms {
        role,
        options: WebSocketOptions::new(LIMIT, None),
        deflate: None,
    }
}

fn ours(role: Role, stream: &[u8], chunk: usize) -> Verdict {
    let (mut decoder, mut unread, mut all) = (Decoder::new(&terms(role)), BytesMut::new(), vec![]);
    for chunk in stream.chunks(chunk) {
        unread.extend_from_slice(chunk);
        while all.last() != Some(&Received::Close) {
            match decoder.decode(&mut unread) {
                Ok(Some(received)) => all.push(received),
                Ok(None) => break,
                Err(reason) => return (all, Some(reason.websocket_code())),
            }
        }
    }
    (all, None)
}

/// Reads from a slice, and discards what is written.
struct Recording<'a>(&'a [u8]);

impl Read for Recording<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for Recording<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn theirs(role: Role, stream: &[u8]) -> Verdict {
    let role = match role {
        Role::Server => protocol::Role::Server,
        Role::Client => protocol::Role::Client,
    };
    let config = WebSocketConfig::default().max_message_size(Some(LIMIT));
    let mut socket = WebSocket::from_raw_socket(Recording(stream), role, Some(config));
    let mut all = Vec::new();
    let fault = loop {
        match socket.read() {
            Ok(Message::Text(text)) => all.push(Received::Message(text.as_str().into())),
            Ok(Message::Binary(bytes)) => all.push(Received::Message(bytes.into())),
            Ok(Message::Ping(payload)) => all.push(Received::Ping(payload)),
            Ok(Message::Pong(_) | Message::Frame(_)) => {}
            // It reports an invalid code as the close frame that it answers with.
            Ok(Message::Close(Some(close))) if close.reason == "Protocol violation" => {
                break Some(1002);
            }
            Ok(Message::Close(_)) => {
                all.push(Received::Close);
                break None;
            }
            Err(Error::Protocol(ProtocolError::ResetWithoutClosingHandshake)) => break None,
            Err(Error::Protocol(_)) => break Some(1002),
            Err(Error::Utf8(_)) => break Some(1007),
            Err(Error::Capacity(_)) => break Some(1009),
            Err(other) => panic!("{other}"),
        }
    };
    (all, fault)
}

/// A frame as tungstenite writes it, but for the first byte, which can be anything.
fn frame(first: u8, mask: Option<[u8; 4]>, payload: &[u8]) -> Vec<u8> {
    let (header, mut frame) = (
        FrameHeader {
            mask,
            ..FrameHeader::default()
        },
        Vec::new(),
    );
    header.format(payload.len() as u64, &mut frame).unwrap();
    frame[0] = first;
    let keys = mask.unwrap_or_default().into_iter().cycle();
    frame.extend(payload.iter().zip(keys).map(|(byte, key)| byte ^ key));
    frame
}

fn size() -> impl Strategy<Value = usize> {
    prop_oneof![
        30 => 0..20_usize,
        8 => 120..130_usize,
        1 => select(&[0xffff, 0x1_0000, LIMIT, LIMIT + 1][..]),
    ]
}

/// Whole messages in up to three frames, cut anywhere, with pings between.
fn message() -> impl Strategy<Value = Vec<(u8, Vec<u8>)>> {
    (1..=2_u8, size(), 0..3_usize, any::<bool>()).prop_map(|(opcode, size, cuts, has_pings)| {
        let payload = "€".repeat(size / 3) + &"x".repeat(size % 3);
        let mut frames = Vec::new();
        for part in 0..=cuts {
            let first = if part == 0 { opcode } else { 0 } | if part == cuts { 0x80 } else { 0 };
            let range = size * part / (cuts + 1)..size * (part + 1) / (cuts + 1);
            frames.push((first, payload.as_bytes()[range].to_vec()));
            frames.extend(has_pings.then(|| (0x89, vec![part as u8])));
        }
        frames
    })
}

/// A frame that is likely to break a rule. None breaks two, and no unfinished text is invalid:
/// then it is a matter of choice which fault is named.
fn odd_frame() -> impl Strategy<Value = (u8, Vec<u8>)> {
    let close = |code: u16, reason: &[u8]| (0x88, [&code.to_be_bytes(), reason].concat());
    // tungstenite does not know 1014, which was registered later.
    let code = prop_oneof![
        995..1014_u16,
        1015..1020_u16,
        2995..3005_u16,
        4995..5005_u16
    ];
    let letters = || vec(b'a'..=b'z', 0..2);
    prop_oneof![
        (select(&[0x80, 0x81, 0x82][..]), vec(any::<u8>(), 0..3)),
        (select(&[0x00, 0x01, 0x02, 0x08, 0x09, 0x88][..]), letters()),
        (any::<u8>(), letters()),
        (0x89..=0x8a_u8, vec(any::<u8>(), 124..128)),
        code.prop_map(move |code| close(code, b"bye")),
        vec(any::<u8>(), 0..3).prop_map(move |reason| close(1000, &reason)),
    ]
}

fn role() -> impl Strategy<Value = Role> {
    select(&[Role::Server, Role::Client][..])
}

/// Repeats phrases at every distance, up to beyond the largest window.
fn prose() -> impl Strategy<Value = Vec<u8>> {
    let phrases = vec(
        (0..4000_u32).prop_map(|n| format!("phrase {} ", n * 7919)),
        1..3000,
    );
    phrases.prop_map(|phrases| phrases.concat().into())
}

fn inflater(peer_keeps_context: bool) -> Inflater {
    Inflater::new(Agreement {
        window_bits: 15,
        peer_keeps_context,
    })
}

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(6455),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(config(2000))]

    #[test]
    fn a_stream_reads_as_in_tungstenite(
        role in role(),
        groups in vec(prop_oneof![3 => message(), 1 => vec(odd_frame(), 1)], 0..6),
        mask: [u8; 4],
        wrongly_masked in 0..60_usize,
        chunk in select(&[1, 7, 4096, usize::MAX][..]),
    ) {
        let frames = groups.iter().flatten().enumerate().map(|(index, (first, payload))| {
            let is_masked = (role == Role::Server) != (index == wrongly_masked);
            frame(*first, is_masked.then_some(mask), payload)
        });
        let stream = Vec::from_iter(frames).concat();
        prop_assert_eq!(ours(role, &stream, chunk), theirs(role, &stream));
    }
}

proptest! {
    #![proptest_config(config(100))]

    #[test]
    fn tungstenite_reads_what_is_written(role in role(), sizes in vec((size(), any::<bool>()), 0..9)) {
        let (mut encoder, mut stream) = (Encoder::new(&terms(role)), BytesMut::new());
        let mut expected = Vec::new();
        for (size, is_text) in sizes {
            let text = String::from_iter(('a'..='z').cycle().take(size.min(LIMIT)));
            let message = if is_text { Frame::from(text) } else { text.into_bytes().into() };
            encoder.message(&message, true, &mut stream);
            encoder.pong(b"unasked", &mut stream);
            expected.push(Received::Message(message));
        }
        encoder.close(&CloseReason::transport_error("é".repeat(100)), &mut stream);
        expected.push(Received::Close);
        let peer = if role == Role::Server { Role::Client } else { Role::Server };
        prop_assert_eq!(theirs(peer, &stream), (expected, None));
    }
}

proptest! {
    #![proptest_config(config(20))]

    #[test]
    fn a_peer_that_keeps_its_context_is_understood(messages in vec(prose(), 1..8)) {
        let (mut zlib, mut inflater) = (Compress::new(Compression::new(2), false), inflater(true));
        for message in messages {
            let mut payload = Vec::with_capacity(message.len() + 100);
            zlib.compress_vec(&message, &mut payload, FlushCompress::Sync).unwrap();
            let inflated = inflater.inflate(&payload[..payload.len() - 4], message.len());
            prop_assert!(inflated.unwrap() == message);
        }
    }

    #[test]
    fn a_payload_keeps_to_its_window(message in prose(), bits in 9..=15_u8) {
        let message = message.repeat(2);
        let payload = deflate::compress(&message, bits).unwrap();
        // In small steps, so that zlib has only its window to copy from.
        let mut zlib = Decompress::new_with_window_bits(false, bits);
        for expected in message.chunks(64) {
            let (rest, mut step) = (&payload[zlib.total_in() as usize..], [0; 64]);
            zlib.decompress(rest, &mut step, FlushDecompress::None).unwrap();
            prop_assert_eq!(&step[..expected.len()], expected);
        }
    }
}

const HELLO: &[u8] = b"\xf2\x48\xcd\xc9\xc9\x07\x00";
const HELLO_IN_A_FINAL_BLOCK: &[u8] = b"\xf3\x48\xcd\xc9\xc9\x07\x00";
/// Refers to an earlier "Hello".
const HELLO_AGAIN: &[u8] = b"\xf2\x00\x11\x00\x00";

#[test]
fn every_kind_of_block_is_inflated_and_a_final_one_keeps_the_context() {
    for payload in [
        HELLO,
        HELLO_IN_A_FINAL_BLOCK,
        &[HELLO_IN_A_FINAL_BLOCK, b"\x00"].concat(),
        b"\x00\x05\x00\xfa\xffHello\x00",
        b"\x00\x05\x00\xfa\xffHello\x01",
        b"\xf2\x48\x05\x00\x00\x00\xff\xff\xca\xc9\xc9\x07\x00",
    ] {
        let mut inflater = inflater(true);
        assert_eq!(inflater.inflate(payload, 5).unwrap(), "Hello");
        assert_eq!(inflater.inflate(b"\x00", 0).unwrap(), "");
        assert_eq!(inflater.inflate(HELLO_AGAIN, 5).unwrap(), "Hello");
    }
    let continued = [HELLO_IN_A_FINAL_BLOCK, HELLO_AGAIN].concat();
    assert_eq!(
        inflater(false).inflate(&continued, 10).unwrap(),
        "HelloHello"
    );
}

#[test]
fn no_link_can_refer_to_what_another_has_inflated() {
    for keeps_context in [false, true] {
        inflater(keeps_context).inflate(HELLO, 5).unwrap();
        let outcome = inflater(keeps_context).inflate(HELLO_AGAIN, 5);
        assert_eq!(outcome, Err(Violation::InvalidDeflate.into()));
    }
}

#[test]
fn a_payload_that_is_cut_short_is_refused() {
    let message = String::from_iter((0..200).map(|n| format!("{n} ")));
    let payload = deflate::compress(message.as_bytes(), 15).unwrap();
    for cut in 1..payload.len() {
        let outcome = inflater(false).inflate(&payload[..cut], usize::MAX);
        assert_eq!(outcome, Err(Violation::InvalidDeflate.into()), "{cut}");
    }
}

#[test]
fn the_work_for_a_payload_is_bounded() {
    let bomb = deflate::compress(&[0; 100_000], 15).unwrap();
    let (size, limit) = (5001, 5000);
    let too_large = CloseReason::PayloadTooLarge { size, limit };
    assert_eq!(inflater(false).inflate(&bomb, 5000), Err(too_large));
    let outcome = inflater(false).inflate(&[3, 0].repeat(1000), 5000);
    assert_eq!(outcome, Err(Violation::TooManyFinalBlocks.into()));
}

#[test]
fn a_message_that_would_not_shrink_is_not_compressed() {
    let noise = engineio::Random::new([0; 32]).bytes::<5000>();
    for len in [0, 1, 5, 100, 5000] {
        assert_eq!(deflate::compress(&noise[..len], 15), None);
    }
    let payload = deflate::compress(&[7; 100], 15).unwrap();
    assert_eq!(
        inflater(false).inflate(&payload, 100).unwrap(),
        [7; 100][..]
    );
}

#[test]
fn frames_that_are_no_message_do_not_hold_the_thread() {
    let (ping, pong, empty_fragment) = (0x89, 0x8A, 0x00);
    for first in [ping, pong, empty_fragment] {
        let mut flood = frame(0x01, None, b"4");
        flood.extend(frame(first, None, b"").repeat(100_000));
        flood.extend(frame(0x80, None, b"end"));
        let io = tokio::io::join(io::Cursor::new(flood), tokio::io::sink());
        let mut link = terms(Role::Client).open(io, &[]);
        let mut cx = std::task::Context::from_waker(std::task::Waker::noop());
        assert!(link.poll_input(&mut cx).is_pending());
        let message = engineio::Input::Frame("4end".into());
        assert_eq!(link.poll_input(&mut cx), message.into());
    }
}
