//! What users hand in: files, an event's arguments, and durations.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use serde::de::IgnoredAny;
use socketio_tokio::{Args, Bytes, Payload};

use crate::json;

/// The most that is read into memory from one file.
const MAX_FILE: u64 = 500_000_000;
/// The longest duration that a flag takes. Sums of a few cannot overflow the clock.
const YEAR: f64 = 365.0 * 24.0 * 3600.0;

/// Reads a whole file, or standard input for `-`.
pub(crate) fn read_file(path: &Path) -> Result<Vec<u8>, String> {
    let too_large = || io::Error::other(format!("it is larger than {} MB", MAX_FILE / 1_000_000));
    let read = |source: &mut dyn Read| {
        let mut bytes = Vec::new();
        match source.take(MAX_FILE + 1).read_to_end(&mut bytes)? as u64 {
            0..=MAX_FILE => Ok(bytes),
            _ => Err(too_large()),
        }
    };
    if path == Path::new("-") {
        let bytes = read(&mut io::stdin());
        return bytes.map_err(|error| format!("cannot read standard input: {error}"));
    }
    let bytes = File::open(path).and_then(|mut file| match file.metadata()?.len() {
        0..=MAX_FILE => read(&mut file),
        _ => Err(too_large()),
    });
    bytes.map_err(|error| format!("cannot read {}: {error}", path.display()))
}

/// An event's arguments. Each is JSON if it parses, a file's bytes if it is `@FILE`, and otherwise
/// a string.
pub(crate) fn arguments(words: &[impl AsRef<str>]) -> Result<Args, String> {
    words.iter().map(|word| argument(word.as_ref())).collect()
}

fn argument(word: &str) -> Result<Payload, String> {
    match word.strip_prefix('@') {
        Some(path) if !path.is_empty() => read_file(Path::new(path))
            .map(|bytes| Bytes::from(bytes).into())
            .map_err(|error| format!("{error}; to send the text, write it as JSON: \"{word}\"")),
        _ if serde_json::from_str::<IgnoredAny>(word).is_ok() => json::parse(word),
        _ => Payload::new(word).map_err(|error| error.to_string()),
    }
}

/// A flag's value in seconds, which may have a fraction.
pub(crate) fn seconds(text: &str) -> Result<Duration, String> {
    match text.parse() {
        Ok(seconds @ 0.0..=YEAR) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("expected a number of seconds, such as 5 or 0.5".to_owned()),
    }
}

/// Like [`seconds`], for a flag to which 0 makes no sense.
pub(crate) fn positive_seconds(text: &str) -> Result<Duration, String> {
    match seconds(text)? {
        Duration::ZERO => Err("expected more than 0 seconds".to_owned()),
        duration => Ok(duration),
    }
}
