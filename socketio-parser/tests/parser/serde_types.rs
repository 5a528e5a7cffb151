use std::{borrow::Cow, collections::BTreeMap, fmt::Debug};

use bytes::Bytes;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;
use socketio_parser::{Args, Binary, Event, Payload, Value};

use crate::support::{args, emit, event_of, expand, transmit};

fn survives<T: Serialize + DeserializeOwned + PartialEq + Debug>(value: T) -> Args {
    let args = event_of(transmit(emit(Event::new("e", &value).unwrap()))).into_args();
    #[cfg(feature = "msgpack")]
    {
        // Written and read directly, it is what transcoding the JSON gives.
        let direct = crate::support::through_msgpack(&value);
        assert_eq!(direct.to_msgpack(), args.to_msgpack());
        let transcoded = Args::from_msgpack(args.to_msgpack().unwrap()).unwrap();
        assert_eq!(direct.first::<T>(), transcoded.first());
    }
    assert_eq!(args.first(), Ok(value));
    args
}

fn matches_serde_json<T: Serialize + DeserializeOwned + PartialEq + Debug>(value: T) {
    let pretty = serde_json::to_string_pretty(&[&value]).unwrap();
    assert_eq!(args(&pretty, &[]).first().as_ref(), Ok(&value));
    let compact = serde_json::to_string(&[&value]).unwrap();
    assert_eq!(survives(value).to_json(), compact);
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Shape {
    Unit,
    Newtype(Option<u8>),
    Tuple(u8, String),
    Struct {
        side: i8,
        #[serde(rename = "a \"quoted\" name")]
        quoted: (),
    },
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Id(u32);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Marker;

#[test]
fn types_map_to_json_as_in_serde_json() {
    matches_serde_json((true, 'é', (), Marker, Id(1), None::<u8>, [[0; 0]; 2]));
    matches_serde_json((u64::MAX, i64::MIN, u128::MAX, i128::MIN, 0, -1));
    matches_serde_json((0.1_f32, 1.0, -0.0, 1e300, 5e-324, f32::MAX));
    matches_serde_json([
        Shape::Unit,
        Shape::Newtype(None),
        Shape::Struct {
            side: -1,
            quoted: (),
        },
    ]);
    matches_serde_json(Shape::Tuple(
        1,
        "\"\\/\u{8}\u{c}\n\r\t\u{0}\u{1e}\u{7f}😀".into(),
    ));
    matches_serde_json(BTreeMap::from([(-1, ()), (2, ())]));
    matches_serde_json(BTreeMap::from([(u128::MAX, ())]));
    matches_serde_json(BTreeMap::from([("\n".to_owned(), 1), ("k".repeat(32), 2)]));
    matches_serde_json(BTreeMap::from([(true, 1), (false, 0)]));
    matches_serde_json(BTreeMap::from([(Id(7), Shape::Unit)]));
    matches_serde_json(BTreeMap::from([(Shape::Unit, Id(7))]));
}

#[test]
fn numbers_out_of_range_are_mismatches_or_follow_javascript() {
    let list = args("[256,1.5,18446744073709551616,1e999,-0]", &[]);
    assert!(list.get::<u8>(0).is_err() && list.get::<u8>(1).is_err());
    assert!(list.get::<u64>(2).is_err());
    assert_eq!(list.get(2), Ok(Value::from(18_446_744_073_709_551_616.0)));
    assert_eq!(list.get(3), Ok(f64::INFINITY));
    assert_eq!(list.get(4), Ok(0_u8));
    let written = Args::new((f64::NAN, f32::INFINITY)).unwrap();
    assert_eq!(written.to_json(), "[null,null]");
}

#[test]
fn strings_are_borrowed_unless_they_have_escapes() {
    #[derive(Deserialize)]
    struct Line<'a> {
        user: &'a str,
        #[serde(borrow)]
        text: Cow<'a, str>,
    }
    let list = args(
        r#"[{"user":"é","unknown":[{"x":"\ud83d}"}],"text":"a\nb"}]"#,
        &[],
    );
    let line: Line = list.first().unwrap();
    assert_eq!((line.user, &*line.text), ("é", "a\nb"));
}

#[test]
fn binary_works_in_flattened_structs_and_every_kind_of_enum() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct File {
        data: Bytes,
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Flattened {
        id: u8,
        #[serde(flatten)]
        file: File,
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "kind")]
    enum Internal {
        File(File),
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "kind", content = "is")]
    enum Adjacent {
        Files(Vec<File>),
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        Binary(Binary),
        Text(String),
        File(File),
    }

    let file = || File { data: "abc".into() };
    let flattened = survives(Flattened {
        id: 1,
        file: file(),
    });
    assert_eq!(flattened, args(r#"[{"id":1,"data":#0}]"#, &["abc"]));
    let counts = [
        survives(Internal::File(file())),
        survives(Adjacent::Files(vec![file(), file()])),
        survives(Untagged::File(file())),
        survives(Untagged::Binary(Binary("abc".into()))),
        survives(Untagged::Text("abc".into())),
        survives(Ok::<_, ()>(Some(file()))),
    ];
    assert_eq!(
        counts.map(|args| args.attachments().len()),
        [1, 2, 1, 1, 0, 1]
    );
}

#[test]
fn a_payload_inside_a_struct_passes_through_untouched() {
    #[derive(Serialize, Deserialize)]
    struct Envelope {
        stamp: Bytes,
        letter: Option<Payload>,
    }
    let json = r#"[{"stamp":#0,"letter":{"z": 1.00, "a": ["\ud83d", #1]}}]"#;
    let received = args(json, &["stamp", "photo"]);
    let envelope: Envelope = received.first().unwrap();
    let letter = envelope.letter.as_ref().unwrap();
    assert_eq!(letter.json(), expand(r#"{"z": 1.00, "a": ["\ud83d", #0]}"#));
    assert_eq!(letter.attachments(), ["photo"]);
    assert_eq!(Args::new(&envelope), Ok(received));
}

#[test]
fn a_payload_is_a_plain_value_to_other_formats_and_to_flatten() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Tagged {
        id: u8,
        #[serde(flatten)]
        rest: Payload,
    }
    let rest = Payload::from_json(expand(r#"{"a":[#0]}"#), vec!["x".into()]).unwrap();
    assert_eq!(serde_json::to_string(&rest).unwrap(), r#"{"a":[[120]]}"#);
    let read: Payload = serde_json::from_str("[1, null]").unwrap();
    assert_eq!(read.json(), "[1,null]");
    let sent = survives(Tagged { id: 1, rest });
    assert_eq!(sent, args(r#"[{"id":1,"a":[#0]}]"#, &["x"]));
}

#[test]
fn serde_json_raw_values_pass_through() {
    let list = args(r#"[{"a": 1.0},"b"]"#, &[]);
    let (raw, text): (&RawValue, &str) = list.decode().unwrap();
    assert_eq!(raw.get(), r#"{"a": 1.0}"#);
    assert_eq!(Args::new((raw, text)).as_ref(), Ok(&list));
    assert!(args("[[#0]]", &["a"]).first::<&RawValue>().is_err());
}

#[test]
fn a_type_that_ignores_its_input_does_not_shift_the_next() {
    struct Blind;
    impl<'de> Deserialize<'de> for Blind {
        fn deserialize<D: serde::Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
            Ok(Self)
        }
    }
    for list in [
        args("[[1,[2]],3]", &[]),
        args("[ [ 1 , [2] ] , 3 ]", &[]),
        #[cfg(feature = "msgpack")]
        crate::support::through_msgpack(((1, [2]), 3)),
    ] {
        let (blind, next): (Vec<Blind>, u8) = list.decode().unwrap();
        assert_eq!((blind.len(), next), (2, 3));
    }
}
