use bytes::Bytes;
use proptest::{
    collection::{btree_map, vec},
    prelude::*,
    sample::{Index, select},
    test_runner::RngSeed,
};
use socketio_parser::{
    Args, Body, Codec, Event, Frame, JsonCodec, Limits, Namespace, Packet, Payload, Revision, Value,
};

const CODECS: &[&dyn Codec] = &[
    &JsonCodec,
    #[cfg(feature = "msgpack")]
    &socketio_parser::MsgpackCodec,
];

/// Runs long enough to put a special character at every place in a vector block. Half are short, as
/// keys are.
fn string() -> impl Strategy<Value = String> {
    let piece = (prop_oneof![0..8_usize, 0..70_usize], any::<char>());
    let run = |(len, last)| format!("{}{last}", "x".repeat(len));
    vec(piece.prop_map(run), 0..3).prop_map(|runs| runs.concat())
}

pub(crate) fn value(with_binary: bool) -> impl Strategy<Value = Value> {
    let binary = move |bytes: Vec<u8>| match with_binary {
        true => Value::Binary(bytes.into()),
        false => Value::Null,
    };
    let scalar = prop_oneof![
        any::<bool>().prop_map(Value::from),
        (any::<i64>(), 0..64).prop_map(|(number, shift)| Value::from(number >> shift)),
        any::<u64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        string().prop_map(Value::from),
        vec(any::<u8>(), 0..8).prop_map(binary),
    ];
    scalar.prop_recursive(4, 16, 4, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..4).prop_map(Value::from),
            btree_map(string(), inner, 0..4).prop_map(Value::from),
        ]
    })
}

fn list_of(values: &[Value]) -> Args {
    let payloads = values.iter().map(|value| Payload::new(value).unwrap());
    payloads.collect()
}

fn packet() -> impl Strategy<Value = Packet> {
    let args = || vec(value(true), 0..4).prop_map(|values| list_of(&values));
    let object =
        || btree_map(string(), value(false), 0..3).prop_map(|map| Payload::new(&map).unwrap());
    let event = (string(), args()).prop_map(|(name, args)| Event::new(&name, args).unwrap());
    let body = prop_oneof![
        1 => proptest::option::of(object()).prop_map(Body::Connect),
        1 => Just(Body::Disconnect),
        4 => (any::<Option<u64>>(), event).prop_map(|(id, event)| Body::Event { id, event }),
        2 => (any::<u64>(), args()).prop_map(|(id, args)| Body::Ack { id, args }),
        1 => object().prop_map(Body::ConnectError),
    ];
    let namespace = |name: String| Namespace::new(&format!("/{}", name.replace(',', ""))).unwrap();
    (string().prop_map(namespace), body).prop_map(|(namespace, body)| Packet { namespace, body })
}

fn receive(
    codec: &dyn Codec,
    revision: Revision,
    frames: impl IntoIterator<Item = Frame>,
) -> Vec<Packet> {
    let mut decoder = codec.decoder(revision, Limits::new().max_attachments(1000));
    let packets = frames.into_iter().map(|frame| decoder.decode(frame));
    packets.filter_map(|packet| packet.ok()?).collect()
}

fn assert_round_trips(packet: &Packet) {
    for &codec in CODECS {
        for revision in [Revision::V4, Revision::V5] {
            let encoded = codec.encode(packet.clone(), revision, b"").unwrap();
            let received = receive(codec, revision, encoded.into_frames());
            assert_eq!(received, std::slice::from_ref(packet), "{codec:?}");
        }
    }
}

/// Up to three bytes replaced, inserted or removed.
pub(crate) fn edits() -> impl Strategy<Value = Vec<(Index, usize, Option<u8>)>> {
    let byte = prop_oneof![4 => select(&b"[]{}\",:\\ \n-+.019eu"[..]), 1 => any::<u8>()];
    vec(
        (any::<Index>(), 0..2_usize, proptest::option::of(byte)),
        1..4,
    )
}

pub(crate) fn edited(original: &[u8], edits: &[(Index, usize, Option<u8>)]) -> Bytes {
    let mut bytes = original.to_vec();
    for &(place, removed, inserted) in edits {
        let at = place.index(bytes.len() + 1);
        bytes.splice(at..(at + removed).min(bytes.len()), inserted);
    }
    bytes.into()
}

/// Digits around a point, at lengths on both sides of each limit of the quick paths.
fn decimal() -> impl Strategy<Value = String> {
    let parts = (any::<bool>(), any::<u64>(), 0..64, vec(0..10_u8, 0..21));
    parts.prop_map(|(is_negative, whole, shift, decimals)| {
        let sign = if is_negative { "-" } else { "" };
        let point = if decimals.is_empty() { "" } else { "." };
        let decimals: String = decimals.iter().map(u8::to_string).collect();
        format!(
            "{sign}{}{point}{decimals}",
            whole >> shift >> (shift % 2 * 32)
        )
    })
}

pub(crate) fn config() -> ProptestConfig {
    ProptestConfig {
        cases: 500,
        rng_seed: RngSeed::Fixed(0x50c4e7),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn every_packet_survives_every_codec(packet in packet()) {
        assert_round_trips(&packet);
    }

    #[test]
    fn any_slice_of_a_list_reads_as_that_slice_of_its_values(
        values in vec(value(true), 0..5),
        from in 0..6_usize,
        len in 0..6_usize,
    ) {
        let expected: Vec<_> = values.iter().skip(from).take(len).cloned().collect();
        let slice = list_of(&values).slice(from..from + len);
        prop_assert_eq!(&slice, &list_of(&expected));
        prop_assert_eq!(slice.decode(), Ok(expected));
    }

    #[test]
    fn json_is_written_and_read_as_serde_json_does(value in value(false)) {
        let payload = Payload::new(&value).unwrap();
        prop_assert_eq!(payload.json(), serde_json::to_string(&value).unwrap());
        let spaced = Payload::from_json(serde_json::to_vec_pretty(&value).unwrap(), Vec::new());
        prop_assert_eq!(spaced.unwrap().decode(), Ok(value));
    }

    #[test]
    fn numbers_are_read_as_std_and_written_as_serde_json_does(texts in vec(decimal(), 40)) {
        for text in texts {
            // The second is too near the end for its last digits to be read as a whole word.
            let list = Args::from_json(format!("[{text},{text}]"), Vec::new()).unwrap();
            let float: f64 = text.parse().unwrap();
            let (first, second): (f64, f64) = list.decode().unwrap();
            prop_assert_eq!([first, second].map(f64::to_bits), [float.to_bits(); 2], "{}", text);
            prop_assert_eq!(list.first::<serde_json::Number>().unwrap().as_f64(), Some(float));
            if let Ok(integer) = text.parse::<i128>() {
                prop_assert_eq!(list.get(1).ok(), u64::try_from(integer).ok());
                prop_assert_eq!(list.get(0).ok(), i64::try_from(integer).ok());
            }
            let numbers = (float, float.next_up(), float / 1e3, float as i64, float as u64);
            let written = Args::new(numbers).unwrap().to_json();
            prop_assert_eq!(written, serde_json::to_string(&numbers).unwrap());
        }
    }

    #[test]
    fn damaged_json_gets_the_verdict_of_serde_json(value in value(false), edits in edits()) {
        let json = edited(&serde_json::to_vec(&value).unwrap(), &edits);
        let is_valid = str::from_utf8(&json)
            .is_ok_and(|json| serde_json::from_str::<serde::de::IgnoredAny>(json).is_ok());
        prop_assert_eq!(Payload::from_json(json, Vec::new()).is_ok(), is_valid);
    }

    #[test]
    fn a_damaged_packet_is_refused_or_can_be_read_and_sent_on(packet in packet(), edits in edits()) {
        for &codec in CODECS {
            let mut encoded = codec.encode(packet.clone(), Revision::V5, b"").unwrap();
            let (Frame::Text(head) | Frame::Binary(head)) = &mut encoded.head;
            *head = edited(head, &edits);
            for packet in receive(codec, Revision::V5, encoded.into_frames()) {
                if let Body::Event { event, .. } = &packet.body {
                    let values: Vec<Value> = event.args().lossy().decode().unwrap();
                    prop_assert_eq!(values.len(), event.args().len());
                }
                let again = codec.encode(packet.clone(), Revision::V5, b"").unwrap();
                prop_assert_eq!(receive(codec, Revision::V5, again.into_frames()), [packet]);
            }
        }
    }

    #[cfg(feature = "arbitrary")]
    #[test]
    fn arbitrary_packets_are_valid(bytes in vec(any::<u8>(), 0..400)) {
        assert_round_trips(&arbitrary::Unstructured::new(&bytes).arbitrary().unwrap());
    }
}
