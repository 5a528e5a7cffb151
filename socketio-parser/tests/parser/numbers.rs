//! A number is read by its value, however it is spelled.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use socketio_parser::{Payload, Value};

fn read<T: DeserializeOwned>(json: &str) -> Option<T> {
    let payload = Payload::from_json(json.to_owned(), Vec::new()).unwrap();
    payload.decode().ok()
}

#[test]
fn a_whole_number_is_an_integer() {
    for (json, value) in [
        ("1.0", 1),
        ("2e0", 2),
        ("-3.000", -3),
        ("1E+3", 1000),
        ("1.25e2", 125),
        ("1200e-2", 12),
        ("0.001e3", 1),
        ("-0.0", 0),
        ("0e999", 0),
        ("0.0e-999", 0),
        ("9007199254740993.0", 9_007_199_254_740_993),
        ("9223372036854775807.0", i64::MAX),
        ("-9.223372036854775808e18", i64::MIN),
    ] {
        assert_eq!(read(json), Some(value), "{json}");
        assert_eq!(read(json), Some(i128::from(value)), "{json}");
    }
    assert_eq!(read("255.0"), Some(u8::MAX));
    assert_eq!(read("18446744073709551615.0"), Some(u64::MAX));
    assert_eq!(read("1e38"), Some(10_u128.pow(38)));
    assert_eq!(read("-1e38"), Some(-(10_i128.pow(38))));
    assert_eq!(read(&format!("7.{}", "0".repeat(1000))), Some(7));
}

#[test]
fn a_fraction_or_an_overflow_is_no_integer() {
    for json in [
        "1.5",
        "15e-1",
        "1e-1",
        "1e-999",
        "1.00000000000000000001",
        "9223372036854775808.0",
        "-9223372036854775809.0",
        "1e19",
        "1e2147483647",
        "1e99999999999",
    ] {
        assert_eq!(read::<i64>(json), None, "{json}");
    }
    assert_eq!(read::<u8>("256.0"), None);
    assert_eq!(read::<u64>("-1.0"), None);
    assert_eq!(read::<u128>("1e39"), None);
}

#[test]
fn flattened_and_tagged_types_and_keys_take_whole_numbers_too() {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Point {
        x: i32,
        y: f64,
    }
    #[derive(Deserialize)]
    struct Flattened {
        #[serde(flatten)]
        point: Point,
    }
    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(tag = "t")]
    enum Internal {
        Move(Point),
    }
    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(tag = "t", content = "c")]
    enum Adjacent {
        Count(u8),
    }
    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        Integer(i64),
        Float(f64),
    }

    let (json, point) = (r#"{"x":-1.0,"y":2.0,"t":"Move"}"#, Point { x: -1, y: 2.0 });
    assert_eq!(read::<Flattened>(json).unwrap().point, point);
    assert_eq!(read(json), Some(Internal::Move(point)));
    assert_eq!(read::<Internal>(&json.replace("1.0", "1.5")), None);
    assert_eq!(read(r#"{"c":3e0,"t":"Count"}"#), Some(Adjacent::Count(3)));
    let numbers = [Untagged::Integer(4), Untagged::Float(4.5)];
    assert_eq!(read("[4.0,4.5]"), Some(numbers));
    assert_eq!(read(r#"{"5.0":6}"#), Some(BTreeMap::from([(5_u8, 6)])));
    for key in ["5.5", "", ".", "-", "e1", "0x0", "0.e", "0.x"] {
        assert_eq!(read::<BTreeMap<u8, u8>>(&format!(r#"{{"{key}":6}}"#)), None);
    }
}

#[test]
fn a_float_stays_one_where_a_float_or_any_value_is_asked_for() {
    assert!(read::<f64>("-0.0").unwrap().is_sign_negative());
    assert_eq!(read("[1.0,1]"), Some(json!([1.0, 1])));
    assert_eq!(read("1.0"), Some(Value::from(1.0)));
    assert_eq!(read("1.0"), serde_json::Number::from_f64(1.0));
}

#[test]
fn a_long_float_next_to_a_tie_is_rounded_to_the_nearest() {
    for json in [
        "9007199254740993",
        "9007199254740995",
        "9007199254740993.001",
        "9007199254740992.999",
        "4503599627370496.5",
        "4503599627370497.5",
        "4503599627370496.501",
        "9999999999999999999",
        "0.999999999999999999",
    ] {
        assert_eq!(read(json), json.parse::<f64>().ok(), "{json}");
    }
}

#[test]
fn numbers_are_written_right_on_both_sides_of_each_power_of_ten() {
    for power in (0..20).map(|exponent| 10_u64.pow(exponent)) {
        let float = power as f64 / 1e9;
        let numbers = (power - 1, power, float.next_down(), float, -float.next_up());
        let written = Payload::new(&numbers).unwrap();
        assert_eq!(written.json(), serde_json::to_string(&numbers).unwrap());
    }
}

#[cfg(feature = "msgpack")]
#[test]
fn a_whole_msgpack_float_is_exactly_its_integer() {
    let unpack = |marker: u8, bits: &[u8]| {
        let bytes = bytes::Bytes::from([&[marker], bits].concat());
        Payload::from_msgpack(bytes).unwrap()
    };
    for value in [0, -7, 1 << 53, (1 << 62) + 1024, -1 << 63, 1_i128 << 100] {
        let payload = unpack(0xcb, &(value as f64).to_be_bytes());
        assert_eq!(payload.decode(), Ok(value));
        assert_eq!(payload.decode::<i64>().ok(), value.try_into().ok());
        assert_eq!(payload.decode(), Ok(value as f64));
        let kept = crate::support::through_msgpack(&(value as f64));
        assert_eq!(kept.first(), Ok(value));
        assert_eq!(kept.first::<i64>().ok(), value.try_into().ok());
    }
    assert_eq!(unpack(0xca, &3_f32.to_be_bytes()).decode(), Ok(3_u8));
    assert!(unpack(0xca, &3.5_f32.to_be_bytes()).decode::<u8>().is_err());
}
