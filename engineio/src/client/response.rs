//! An HTTP response, as it arrives.

use std::fmt;

use bytes::Bytes;
use engineio_parser::Frame;
use http::{HeaderMap, HeaderValue, StatusCode, header};
use serde_json::Value;

use crate::body::PollingBody;
use crate::close::CloseReason;

/// How much of a refusal's body is read.
const MAX_EXPLANATION: usize = 16 * 1024;
/// How many bytes of a strange body an error quotes.
const EXCERPT: usize = 100;

#[derive(Debug)]
pub(super) struct IncomingResponse {
    pub(super) status: StatusCode,
    location: Option<HeaderValue>,
    body: PollingBody,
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
        let body: Value = serde_json::from_slice(&self.body.start(MAX_EXPLANATION)).ok()?;
        body.get("code")?.as_u64()?.try_into().ok()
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
        let message = json.get("message").and_then(Value::as_str);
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
