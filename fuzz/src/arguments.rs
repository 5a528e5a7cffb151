//! What must hold for the contents of every Socket.IO packet, wherever it came from.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use socketio_parser::{Args, Body, Packet, Payload, Value};

pub(crate) fn check_contents(packet: &Packet) {
    match &packet.body {
        Body::Event { event, .. } => {
            assert!(!socketio_parser::is_reserved_event(&event.name()));
            check_list(event.args());
        }
        Body::Ack { args, .. } => check_list(args),
        Body::Connect(Some(payload)) | Body::ConnectError(payload) => drop(check_value(payload)),
        Body::Connect(None) | Body::Disconnect => {}
    }
}

/// Every way of reaching an argument finds the same one.
fn check_list(args: &Args) {
    let args = args.lossy();
    let values: Vec<Value> = args.iter().map(|payload| check_value(&payload)).collect();
    assert_eq!(values.len(), args.len());
    assert_eq!(args.to_payload().decode(), Ok(Value::Array(values.clone())));

    let middle = args.len() / 2;
    assert_eq!(
        args.get::<Value>(middle).ok().as_ref(),
        values.get(middle).or(Some(&Value::Null))
    );
    assert_eq!(
        args.slice(..middle).decode::<Vec<Value>>().unwrap(),
        values[..middle]
    );
    assert_eq!(
        args.skip(middle).decode::<Vec<Value>>().unwrap(),
        values[middle..]
    );
}

fn check_value(payload: &Payload) -> Value {
    let value: Value = payload
        .clone()
        .lossy()
        .decode()
        .expect("any value is a Value");
    assert_eq!(payload.decode::<Payload>().as_ref(), Ok(payload));
    if payload.attachments().is_empty() {
        assert_eq!(Payload::new(&value).unwrap().decode().as_ref(), Ok(&value));
        // serde_json refuses lone surrogates and huge numbers, and keeps the sign of `-0`.
        if let Ok(expected) = serde_json::from_str::<serde_json::Value>(payload.json())
            && !payload.json().contains("-0")
        {
            assert_eq!(value, expected.into());
        }
    }
    read_as::<(u8, Option<&str>, IgnoredAny, Bytes)>(payload);
    read_as::<BTreeMap<i64, (char, f32, i128)>>(payload);
    read_as::<Vec<External>>(payload);
    read_as::<Flattened>(payload);
    read_as::<Internal>(payload);
    value
}

/// A mismatch is an error that lies inside the value.
fn read_as<'a, T: Deserialize<'a>>(payload: &'a Payload) {
    if let Err(error) = payload.decode::<T>() {
        assert!(
            error
                .offset()
                .is_some_and(|offset| offset <= payload.json().len()),
            "{error}"
        );
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum External {
    A,
    B(Bytes),
    C(bool, String),
    D { a: Payload },
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "t", rename_all = "lowercase")]
enum Internal {
    A { a: Untagged },
    B(Flattened),
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Untagged {
    Number(u32),
    List(Vec<External>),
    Binary(Bytes),
}

#[derive(Serialize, Deserialize)]
struct Flattened {
    a: Option<Bytes>,
    #[serde(flatten)]
    rest: BTreeMap<String, Untagged>,
}
