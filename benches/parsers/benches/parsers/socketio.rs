//! `2/chat,17["echo",{…}]`, all the way from a frame to a struct with owned strings, and back.

use std::hint::black_box;

use bytes::Bytes;
use criterion::Criterion;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use socketio_parser::{Binary, Body, Decoder, Event, Frame, Namespace, Packet, Revision};
use socketioxide_core::{
    Str, Value,
    packet::{Packet as RivalPacket, PacketData},
    parser::{Parse, ParseConfig, ParseError, ParserState},
};
use socketioxide_parser_common::CommonParser;

use crate::report::{BASELINE, OURS, RIVAL};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Line {
    id: u64,
    user: String,
    text: String,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct File<Data> {
    name: String,
    data: Data,
}

struct Ours {
    namespace: Namespace,
    decoder: Decoder,
}

impl Ours {
    fn new() -> Self {
        Self {
            namespace: Namespace::new("/chat").unwrap(),
            decoder: Decoder::default(),
        }
    }

    fn encode(&self, argument: &impl Serialize) -> (Bytes, Vec<Bytes>) {
        let event = Event::new(black_box("echo"), black_box(argument)).unwrap();
        let id = black_box(Some(17));
        let packet = Packet::new(self.namespace.clone(), Body::Event { id, event });
        let encoded = packet.encode(Revision::V5).unwrap();
        let (Frame::Text(head) | Frame::Binary(head)) = encoded.head;
        (head, encoded.attachments)
    }

    fn decode<T: DeserializeOwned>(&mut self, head: &Bytes, attachment: Option<&Bytes>) -> T {
        let mut packet = self.decoder.decode(Frame::Text(black_box(head).clone()));
        if let Some(attachment) = attachment {
            packet = self.decoder.decode(Frame::Binary(attachment.clone()));
        }
        let Body::Event { event, .. } = packet.unwrap().unwrap().body else {
            panic!("not an event");
        };
        assert_eq!(event.name(), "echo");
        event.args().first().unwrap()
    }
}

#[derive(Default)]
struct Rival {
    config: ParseConfig,
    state: ParserState,
}

impl Rival {
    fn encode(argument: &impl Serialize) -> (Str, Vec<Bytes>) {
        let data = CommonParser.encode_value(black_box(argument), Some(black_box("echo")));
        let mut packet = RivalPacket::event("/chat", data.unwrap());
        packet.inner.set_ack_id(black_box(17));
        let Value::Str(head, attachments) = CommonParser.encode(packet) else {
            panic!("not text");
        };
        (head, attachments.map(Vec::from).unwrap_or_default())
    }

    /// A `Str` is known to be UTF-8, so this is spared a check that ours makes.
    fn decode<T: DeserializeOwned>(&self, head: &Str, attachment: Option<&Bytes>) -> T {
        let Self { config, state } = self;
        let mut packet = CommonParser.decode_str(config, state, black_box(head).clone());
        if let (Err(ParseError::NeedsMoreBinaryData), Some(attachment)) = (&packet, attachment) {
            packet = CommonParser.decode_bin(config, state, attachment.clone());
        }
        let (PacketData::Event(mut data, _) | PacketData::BinaryEvent(mut data, _)) =
            packet.unwrap().inner
        else {
            panic!("not an event");
        };
        assert_eq!(CommonParser.read_event(&data).unwrap(), "echo");
        CommonParser.decode_value(&mut data, true).unwrap()
    }
}

/// `pattern`, repeated for at most `len` bytes.
fn filled(pattern: &str, len: usize) -> String {
    let mut text = pattern.repeat(len / pattern.len() + 1);
    text.truncate(text.floor_char_boundary(len));
    text
}

pub(crate) fn events(criterion: &mut Criterion) {
    const PLAIN: &str = "The quick brown fox jumps over the lazy dog. ";
    const NON_ASCII: &str = "Größe, привет, こんにちは 😀 ";
    const ESCAPES: &str = "say \"hi\"\n\tC:\\dir\\file ";
    let cases = [
        ("64b", filled(PLAIN, 64)),
        ("16kib", filled(PLAIN, 16 << 10)),
        ("16kib-non-ascii", filled(NON_ASCII, 16 << 10)),
        ("16kib-escapes", filled(ESCAPES, 16 << 10)),
    ];
    let (mut ours, rival) = (Ours::new(), Rival::default());
    for (case, text) in cases {
        let (id, user) = (12345, "alice".to_owned());
        let line = Line { id, user, text };
        let json = serde_json::to_string(&("echo", &line)).unwrap();
        let (head, rival_head) = (ours.encode(&line).0, Rival::encode(&line).0);
        assert_eq!(head, format!("2/chat,17{json}"));
        assert_eq!(head, rival_head.as_bytes());
        assert_eq!(ours.decode::<Line>(&head, None), line);
        assert_eq!(rival.decode::<Line>(&rival_head, None), line);

        criterion
            .benchmark_group(format!("encode-{case}"))
            .bench_function(OURS, |b| b.iter(|| ours.encode(&line)))
            .bench_function(RIVAL, |b| b.iter(|| Rival::encode(&line)))
            .bench_function(BASELINE, |b| {
                b.iter(|| serde_json::to_vec(black_box(&("echo", &line))).unwrap());
            });
        criterion
            .benchmark_group(format!("decode-{case}"))
            .bench_function(OURS, |b| b.iter(|| ours.decode::<Line>(&head, None)))
            .bench_function(RIVAL, |b| {
                b.iter(|| rival.decode::<Line>(&rival_head, None))
            })
            .bench_function(BASELINE, |b| {
                b.iter(|| serde_json::from_str::<(&str, Line)>(black_box(&json)).unwrap());
            });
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

    let (mut ours, rival) = (Ours::new(), Rival::default());
    let data = Bytes::from(vec![7; 1_000_000]);
    let (our_file, rival_file) = (file(Data::from(data.clone())), file(data.clone()));
    let (head, attachments) = ours.encode(&our_file);
    let (rival_head, rival_attachments) = Rival::encode(&rival_file);
    assert!(head == rival_head.as_bytes() && attachments == rival_attachments);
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
