//! A polling body of 100 text packets.

use std::{hint::black_box, pin::pin};

use bytes::Bytes;
use criterion::{BatchSize, Criterion};
use engineio_parser::{Format, Frame, Packet, PayloadEncoder, Revision, decode_payload};
use engineioxide_core::{Packet as RivalPacket, PacketBuf, ProtocolVersion, payload};
use futures_util::{FutureExt, StreamExt, stream};
use http_body_util::Full;

use crate::report::{OURS, RIVAL};

const MAX_PAYLOAD: u32 = 1_000_000;

fn encode(packets: Vec<Packet>) -> Bytes {
    let format = Format::new(Revision::V4).binary(false);
    let mut body = PayloadEncoder::new(format).max_bytes(MAX_PAYLOAD as usize);
    for packet in packets {
        assert!(body.push(&packet).unwrap());
    }
    body.finish().into_bytes()
}

fn decode(body: &Bytes) -> Vec<Packet> {
    let body = Frame::Text(black_box(body).clone().try_into().unwrap());
    let packets = decode_payload(body, Revision::V4);
    packets.map(Result::unwrap).collect()
}

// engineioxide's payload code is asynchronous. Its input is ready, so no runtime is involved.
fn rival_encode(packets: Vec<RivalPacket>) -> Bytes {
    let queue = stream::iter(packets).map(|packet| PacketBuf::from_iter([packet]));
    let body = payload::encoder(queue, ProtocolVersion::V4, false, MAX_PAYLOAD.into());
    body.now_or_never().unwrap().data
}

fn rival_decode(body: &Bytes) -> Vec<RivalPacket> {
    let body = Full::new(black_box(body).clone());
    let packets = payload::decoder(body, None, ProtocolVersion::V4, MAX_PAYLOAD.into());
    let packets = pin!(packets).map(Result::unwrap).collect().now_or_never();
    packets.unwrap()
}

pub(crate) fn polling(criterion: &mut Criterion) {
    let text = "x".repeat(64);
    let packet = |id| format!(r#"42["echo",{{"id":{id},"user":"alice","text":"{text}"}}]"#);
    let body = Bytes::from((0..100).map(packet).collect::<Vec<_>>().join("\x1e"));
    assert_eq!(encode(decode(&body)), body);
    assert_eq!(rival_encode(rival_decode(&body)), body);

    criterion
        .benchmark_group("decode-polling-100")
        .bench_function(OURS, |b| b.iter(|| decode(&body)))
        .bench_function(RIVAL, |b| b.iter(|| rival_decode(&body)));
    let (packets, rival_packets) = (decode(&body), rival_decode(&body));
    let batch = BatchSize::NumIterations(16);
    criterion
        .benchmark_group("encode-polling-100")
        .bench_function(OURS, |b| b.iter_batched(|| packets.clone(), encode, batch))
        .bench_function(RIVAL, |b| {
            b.iter_batched(|| rival_packets.clone(), rival_encode, batch);
        });
}
