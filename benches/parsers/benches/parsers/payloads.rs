//! What the events carry.

use serde::{Deserialize, Serialize};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Line {
    id: u64,
    user: String,
    text: String,
}

impl Line {
    /// A line whose text is `pattern`, repeated for at most `len` bytes.
    pub(crate) fn filled(pattern: &str, len: usize) -> Self {
        let mut text = pattern.repeat(len / pattern.len() + 1);
        text.truncate(text.floor_char_boundary(len));
        let (id, user) = (12345, "alice".to_owned());
        Self { id, user, text }
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct File<Data> {
    pub(crate) name: String,
    pub(crate) data: Data,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Record {
    name: String,
    lat: f64,
    lon: f64,
    count: u32,
    active: bool,
}

/// The same scattered 32-bit numbers in every run.
fn scattered() -> impl Iterator<Item = u32> {
    (1..).map(|n: u32| n.wrapping_mul(2_654_435_761).rotate_left(13) ^ n)
}

/// 60 records whose floats have up to six decimals: 4.7 kB of JSON.
pub(crate) fn records() -> Vec<Record> {
    let degrees = |bits: u32| (f64::from(bits % 180_000_000) - 90e6) / 1e6;
    let record = |(index, bits): (usize, u32)| Record {
        name: format!("sensor-{index}"),
        lat: degrees(bits),
        lon: degrees(bits.rotate_left(7)),
        count: bits % 10_000,
        active: bits & 0x100 == 0,
    };
    scattered().take(60).enumerate().map(record).collect()
}

/// The same records with floats of 16 or 17 digits, as arithmetic leaves them.
pub(crate) fn long_floats() -> Vec<Record> {
    let lengthen = |record: Record| Record {
        lat: record.lat / 7.0,
        lon: record.lon / 7.0,
        ..record
    };
    records().into_iter().map(lengthen).collect()
}

/// 1,000 integers of one to ten digits.
pub(crate) fn integers() -> Vec<u32> {
    let integer = |bits: u32| bits >> (bits % 32);
    scattered().take(1000).map(integer).collect()
}

/// 1,000 lists like `[7,true,"a"]`.
pub(crate) fn tiny_tokens() -> Vec<(u32, bool, &'static str)> {
    let list = |bits: u32| (bits % 10, bits & 0x100 == 0, "a");
    scattered().take(1000).map(list).collect()
}
