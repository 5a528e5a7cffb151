//! JSON as `sio` reads and prints it. Values are handled as text, so that keys keep their order and
//! numbers their spelling. Binary is `{"$base64":"…"}` both ways.

use std::fmt::{self, Display, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use socketio_tokio::{Args, Bytes, Payload};

use crate::output::escape;

const BINARY_START: &str = r#"{"$base64":""#;
const BINARY_END: &str = r#""}"#;

/// A value on one line, with its attachments in place.
pub(crate) fn of_payload(payload: &Payload) -> String {
    with_attachments(payload.json(), payload.attachments())
}

/// An argument list as an array, likewise.
pub(crate) fn of_args(args: &Args) -> String {
    with_attachments(&args.to_json(), args.attachments())
}

fn with_attachments(json: &str, attachments: &[Bytes]) -> String {
    let json = compact(json);
    if attachments.is_empty() {
        return json;
    }
    let (mut joined, mut rest) = (String::new(), &*json);
    for (number, attachment) in attachments.iter().enumerate() {
        if let Some((before, after)) = rest.split_once(&placeholder(number)) {
            joined.extend([before, BINARY_START]);
            BASE64_STANDARD.encode_string(attachment, &mut joined);
            joined.push_str(BINARY_END);
            rest = after;
        }
    }
    joined + rest
}

/// Reads one JSON value, in which each `{"$base64":"…"}` becomes an attachment.
pub(crate) fn parse(text: &str) -> Result<Payload, String> {
    let read = |json: String, attachments| {
        Payload::from_json(json, attachments).map_err(|error| error.to_string())
    };
    let json = compact(read(text.to_owned(), Vec::new())?.json());
    // A string cannot hold `BINARY_START`, whose quotes it would have to escape.
    let mut pieces = json.split(BINARY_START);
    let mut json = pieces.next().unwrap_or_default().to_owned();
    let mut attachments = Vec::new();
    for piece in pieces {
        let binary = piece.split_once(BINARY_END).and_then(|(base64, rest)| {
            Some((
                BASE64_STANDARD.decode(base64.replace("\\/", "/")).ok()?,
                rest,
            ))
        });
        let (bytes, rest) = binary.ok_or("\"$base64\" must stand alone, with a base64 string")?;
        json.extend([&placeholder(attachments.len()), rest]);
        attachments.push(bytes.into());
    }
    read(json, attachments)
}

fn placeholder(number: usize) -> String {
    format!(r#"{{"_placeholder":true,"num":{number}}}"#)
}

/// Valid JSON without the white space between its tokens.
fn compact(json: &str) -> String {
    let (mut in_string, mut is_escaped) = (false, false);
    let mut compact = String::with_capacity(json.len());
    let mut kept_from = 0;
    for (at, byte) in json.bytes().enumerate() {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = true,
            b'"' => in_string = !in_string,
            b' ' | b'\t' | b'\r' | b'\n' if !in_string => {
                compact.push_str(&json[kept_from..at]);
                kept_from = at + 1;
            }
            _ => {}
        }
    }
    compact + &json[kept_from..]
}

/// An object on one line, with its fields in the order given. It displays [escaped](escape).
#[derive(Default)]
pub(crate) struct Object(String);

impl Object {
    /// Adds a field, unless its value is `null`.
    pub(crate) fn field(self, name: &str, value: impl Serialize) -> Self {
        let json = serde_json::to_string(&value).ok();
        self.verbatim(name, json.filter(|json| json != "null"))
    }

    /// Adds a field whose value is JSON already, if there is one.
    pub(crate) fn verbatim(mut self, name: &str, json: Option<impl Display>) -> Self {
        if let Some(json) = json {
            let comma = if self.0.is_empty() { "" } else { "," };
            let _ = write!(self.0, "{comma}\"{name}\":{json}");
        }
        self
    }
}

impl Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{{{}}}", escape(&self.0))
    }
}
