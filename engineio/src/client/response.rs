//! An HTTP response, as it arrives.

use std::fmt;

use bytes::Bytes;
use engineio_parser::Frame;
use http::{HeaderMap, HeaderValue, StatusCode, header};
use serde_json::Value;

use crate::body::PollingBody;
use crate::close::CloseReason;
use crate::protocol::{UNKNOWN_SESSION, UNSUPPORTED_REVISION};

/// Values of `code` in the body of a refusal. Two more are in `crate::protocol`.
pub(super) const UNKNOWN_TRANSPORT: u8 = 0;
pub(super) const BAD_REQUEST: u8 = 3;
/// Some refusals have a message and no `code`: those of Node.js for a WebSocket, and all of
/// python-engineio's. This maps the start of each message to its code.
const CODELESS: [(&str, u8); 6] = [
    ("Transport unknown", UNKNOWN_TRANSPORT),
    ("Invalid transport", UNKNOWN_TRANSPORT),
    ("Session ID unknown", UNKNOWN_SESSION),
    ("Invalid session", UNKNOWN_SESSION),
    ("Unsupported protocol version", UNSUPPORTED_REVISION),
    (
        "The client is using an unsupported version",
        UNSUPPORTED_REVISION,
    ),
];
/// How much of a refusal's body is read.
const MAX_EXPLANATION: usize = 16 * 1024;
/// How many bytes of an unexpected body an error quotes.
const EXCERPT: usize = 100;

#[derive(Debug)]
pub(super) struct IncomingResponse {
    pub(super) status: StatusCode,
    location: Option<HeaderValue>,
    body: PollingBody,
    /// The most bytes of body to accept: `max_payload`, or `MAX_EXPLANATION` after an error status.
    limit: usize,
}

impl IncomingResponse {
    pub(super) fn new(status: StatusCode, headers: &HeaderMap, limit: usize) -> Self {
        Self {
            status,
            location: headers.get(header::LOCATION).cloned(),
            body: PollingBody::new(headers),
            limit: match status.is_success() {
                true => limit,
                false => MAX_EXPLANATION,
            },
        }
    }

    pub(super) fn push(&mut self, chunk: &[u8]) -> Result<(), CloseReason> {
        self.body.push(chunk, self.limit)
    }

    pub(super) fn into_bytes(self) -> Result<Bytes, CloseReason> {
        self.body.into_bytes(self.limit)
    }

    pub(super) fn into_payload(self) -> Result<Frame, CloseReason> {
        self.body.into_frame(self.limit)
    }

    /// The `code` of an Engine.IO server's refusal.
    pub(super) fn error_code(&self) -> Option<u8> {
        let body = self.body.start(MAX_EXPLANATION);
        let json = serde_json::from_slice::<Value>(&body).unwrap_or_default();
        match json.get("code") {
            // socketioxide sends the code as a string.
            Some(Value::String(code)) => code.parse().ok(),
            Some(code) => code.as_u64()?.try_into().ok(),
            None if self.status != StatusCode::BAD_REQUEST => None,
            None => {
                // The message is either a JSON string or plain text.
                let text = json.as_str().map_or(&*body, str::as_bytes);
                let known = CODELESS
                    .iter()
                    .find(|(it, _)| text.starts_with(it.as_bytes()));
                known.map(|&(_, code)| code)
            }
        }
    }
}

/// The status, and whatever explains it.
impl fmt::Display for IncomingResponse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.status)?;
        if let Some(location) = &self.location {
            return write!(f, ", pointing to {location:?}");
        }
        let body = self.body.start(MAX_EXPLANATION);
        let json = serde_json::from_slice::<Value>(&body).unwrap_or_default();
        let message = json.get("message").unwrap_or(&json).as_str();
        match excerpt(message.map_or(&body, str::as_bytes)) {
            text if text.is_empty() => Ok(()),
            text => write!(f, ", saying {text:?}"),
        }
    }
}

pub(super) fn excerpt(bytes: &[u8]) -> String {
    let start = &bytes[..bytes.len().min(EXCERPT)];
    String::from_utf8_lossy(start).trim().to_owned()
}
