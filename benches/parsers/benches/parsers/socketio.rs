//! Socket.IO events, all the way from a frame to a value with owned strings, and back.

use std::{fmt::Debug, hint::black_box};

use bytes::Bytes;
use criterion::Criterion;
use serde::{Serialize, de::DeserializeOwned};
use socketio_parser::{Binary, Encoded, Frame, JsonCodec, MsgpackCodec};

use crate::{
    contenders::{Ours, Rival},
    payloads::{self, File, Line},
    report::{BASELINE, JSON, OURS, RIVAL},
};

pub(crate) fn events(criterion: &mut Criterion) {
    const PLAIN: &str = "The quick brown fox jumps over the lazy dog. ";
    const NON_ASCII: &str = "Größe, привет, こんにちは 😀 ";
    const ESCAPES: &str = "say \"hi\"\n\tC:\\dir\\file ";
    compare_json(criterion, "64b", &Line::filled(PLAIN, 64));
    for (case, pattern) in [
        ("16kib", PLAIN),
        ("16kib-non-ascii", NON_ASCII),
        ("16kib-escapes", ESCAPES),
    ] {
        compare_json(criterion, case, &Line::filled(pattern, 16 << 10));
    }
}

/// Events whose cost lies in the number of values, not in the length of one.
pub(crate) fn many_values(criterion: &mut Criterion) {
    let records = payloads::records();
    compare_json(criterion, "records", &records);
    compare_json(criterion, "records-long-floats", &payloads::long_floats());
    let untyped = serde_json::to_value(&records).unwrap();
    compare_json(criterion, "records-value", &untyped);
    compare_json(criterion, "integers", &payloads::integers());
}

fn compare_json<T>(criterion: &mut Criterion, case: &str, value: &T)
where
    T: Debug + PartialEq + Serialize + DeserializeOwned,
{
    let (mut ours, rival) = (Ours::new(JsonCodec), Rival::default());
    let json = serde_json::to_string(&("echo", value)).unwrap();
    let (frame, rival_head) = (ours.encode(value).head, Rival::encode(value).0);
    assert_eq!(frame.as_bytes(), format!("2/chat,17{json}").as_bytes());
    assert_eq!(frame.as_bytes(), rival_head.as_bytes());
    assert_eq!(&ours.decode::<T>(&frame, None), value);
    // By default serde_json, and so socketioxide, may read a long float one bit off.
    let (_, by_serde_json) = serde_json::from_str::<(&str, T)>(&json).unwrap();
    assert_eq!(rival.decode::<T>(&rival_head, None), by_serde_json);

    criterion
        .benchmark_group(format!("encode-{case}"))
        .bench_function(OURS, |b| b.iter(|| ours.encode(value)))
        .bench_function(RIVAL, |b| b.iter(|| Rival::encode(value)))
        .bench_function(BASELINE, |b| {
            b.iter(|| serde_json::to_vec(black_box(&("echo", value))).unwrap());
        });
    criterion
        .benchmark_group(format!("decode-{case}"))
        .bench_function(OURS, |b| b.iter(|| ours.decode::<T>(&frame, None)))
        .bench_function(RIVAL, |b| b.iter(|| rival.decode::<T>(&rival_head, None)))
        .bench_function(BASELINE, |b| {
            b.iter(|| serde_json::from_str::<(&str, T)>(black_box(&json)).unwrap());
        });
}

pub(crate) fn msgpack(criterion: &mut Criterion) {
    let (line, records) = (Line::filled("x", 64), payloads::records());
    compare_msgpack(criterion, "64b", &line);
    compare_msgpack(criterion, "records", &records);
    compare_echoes(criterion, "64b", &line);
    compare_echoes(criterion, "records", &records);
    compare_echoes(criterion, "tiny-tokens", &payloads::tiny_tokens());
}

fn compare_msgpack<T>(criterion: &mut Criterion, case: &str, value: &T)
where
    T: Debug + PartialEq + Serialize + DeserializeOwned,
{
    let (mut ours, rival) = (Ours::new(MsgpackCodec), Rival::default());
    let frame = ours.encode(value).head;
    let bytes = frame.clone().into_bytes();
    let rival_frame = Frame::Binary(Rival::encode_msgpack(value));
    assert_eq!(&ours.decode::<T>(&rival_frame, None), value);
    assert_eq!(&rival.decode_msgpack::<T>(&bytes), value);

    criterion
        .benchmark_group(format!("msgpack-encode-{case}"))
        .bench_function(OURS, |b| b.iter(|| ours.encode(value)))
        .bench_function(RIVAL, |b| b.iter(|| Rival::encode_msgpack(value)));
    criterion
        .benchmark_group(format!("msgpack-decode-{case}"))
        .bench_function(OURS, |b| b.iter(|| ours.decode::<T>(&frame, None)))
        .bench_function(RIVAL, |b| b.iter(|| rival.decode_msgpack::<T>(&bytes)));
}

/// Our MessagePack beside our JSON, for a handler that acks with its argument as a `Payload`.
fn compare_echoes(criterion: &mut Criterion, case: &str, value: &impl Serialize) {
    let mut group = criterion.benchmark_group(format!("echo-{case}"));
    for (name, mut ours) in [
        (OURS, Ours::new(MsgpackCodec)),
        (JSON, Ours::new(JsonCodec)),
    ] {
        let frame = ours.encode(value).head;
        assert_eq!(ours.echo(&frame), ours.ack(value));
        group.bench_function(name, |b| b.iter(|| ours.echo(&frame)));
    }
}

/// A struct holds the attachment: as a `Bytes`, which we must copy, and as a `Binary`.
pub(crate) fn attachment(criterion: &mut Criterion) {
    attachment_as::<Bytes>(criterion, "1mb-bytes");
    attachment_as::<Binary>(criterion, "1mb-binary");
}

fn attachment_as<Data>(criterion: &mut Criterion, case: &str)
where
    Data: From<Bytes> + Into<Bytes> + Serialize + DeserializeOwned,
{
    fn file<Data>(data: Data) -> File<Data> {
        let name = "photo.png".to_owned();
        File { name, data }
    }

    let (mut ours, rival) = (Ours::new(JsonCodec), Rival::default());
    let data = Bytes::from(vec![7; 1_000_000]);
    let (our_file, rival_file) = (file(Data::from(data.clone())), file(data.clone()));
    let Encoded { head, attachments } = ours.encode(&our_file);
    let (rival_head, rival_attachments) = Rival::encode(&rival_file);
    assert!(head.as_bytes() == rival_head.as_bytes() && attachments == rival_attachments);
    let mut decode = || ours.decode::<File<Data>>(&head, Some(&data));
    let rival_decode = || rival.decode::<File<Bytes>>(&rival_head, Some(&data));
    assert!(decode().data.into() == data && rival_decode() == rival_file);

    criterion
        .benchmark_group(format!("decode-{case}"))
        .bench_function(OURS, |b| b.iter(&mut decode))
        .bench_function(RIVAL, |b| b.iter(rival_decode));
    criterion
        .benchmark_group(format!("encode-{case}"))
        .bench_function(OURS, |b| b.iter(|| ours.encode(&our_file)))
        .bench_function(RIVAL, |b| b.iter(|| Rival::encode(&rival_file)));
}
