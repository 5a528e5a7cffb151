//! In the classic mode Node.js writes requests and responses as JSON even with binary in them,
//! which comes out as `{"type":"Buffer","data":[1,2]}`. This module reads that form as binary.
//!
//! It works on the JSON text. That is safe because a string cannot contain these patterns: its
//! quotes would be escaped. A client's data of the same form is protected by a space after the
//! brace, which changes no value but stops the pattern from matching.

use socketio_tokio::parser::DecodeError;
use socketio_tokio::{Bytes, Payload};

const BUFFER: &str = r#"{"type":"Buffer","data":["#;
const SPACED_BUFFER: &str = r#"{ "type":"Buffer","data":["#;
const PLACEHOLDER: &str = r#"{"_placeholder":true,"num":"#;
const SPACED_PLACEHOLDER: &str = r#"{ "_placeholder":true,"num":"#;

/// Keeps data of that form, in a message that is being sent, from being read as binary.
pub(super) fn escape(written: Bytes) -> Bytes {
    match str::from_utf8(&written) {
        Ok(json) if json.starts_with('{') && json.contains(BUFFER) => {
            json.replace(BUFFER, SPACED_BUFFER).into()
        }
        _ => written,
    }
}

/// Turns each object of exactly that form, in a message that came as JSON, into an attachment.
pub(super) fn to_attachments(message: Payload) -> Result<Payload, DecodeError> {
    if !message.json().contains(BUFFER) {
        return Ok(message);
    }
    // Data that looks like a placeholder must not come to point at one of the new attachments.
    let text = message.json().replace(PLACEHOLDER, SPACED_PLACEHOLDER);
    let mut pieces = text.split(BUFFER);
    let (mut json, mut attachments) = (pieces.next().unwrap_or_default().to_owned(), Vec::new());
    for piece in pieces {
        match split_bytes(piece) {
            Some((bytes, rest)) => {
                json.extend([PLACEHOLDER, &attachments.len().to_string(), "}", rest]);
                attachments.push(bytes);
            }
            None => json.extend([BUFFER, piece]),
        }
    }
    Ok(Payload::from_json_with_max_depth(json, attachments, usize::MAX)?.lossy())
}

/// Parses the rest of a `Buffer` object, such as `1,2]}`. Returns its bytes and the text after it,
/// or `None` if it is not just a list of bytes.
fn split_bytes(text: &str) -> Option<(Bytes, &str)> {
    let (numbers, rest) = text.split_once("]}")?;
    let bytes = numbers.split_terminator(',').map(|it| it.parse().ok());
    Some((bytes.collect::<Option<_>>()?, rest))
}
