//! An HTTP response, as it arrives.

use std::fmt;

use bytes::{Bytes, BytesMut};
use engineio_parser::{Frame, Text};
use http::{HeaderMap, HeaderValue, StatusCode, header};
use serde_json::Value;

use crate::close::CloseReason;
use crate::compression::Coding;

/// How much of a refusal's body is read.
const MAX_EXPLANATION: usize = 16 * 1024;
/// How many bytes of a strange body an error quotes.
const EXCERPT: usize = 100;

#[derive(Debug)]
pub(super) struct Reply {
    pub(super) status: StatusCode,
    location: Option<HeaderValue>,
    binary: bool,
    coding: Result<Option<Coding>, CloseReason>,
    body: BytesMut,
    limit: usize,
}

impl Reply {
    pub(super) fn new(status: StatusCode, headers: &HeaderMap, limit: usize) -> Self {
        let binary = headers.get(header::CONTENT_TYPE).is_some_and(|value| {
            let name = value.as_bytes().to_ascii_lowercase();
            name.starts_with(b"application/octet-stream")
        });
        Self {
            status,
            location: headers.get(header::LOCATION).cloned(),
            binary,
            coding: Coding::of_body(headers),
            body: BytesMut::new(),
            limit: match status.is_success() {
                true => limit,
                false => MAX_EXPLANATION,
            },
        }
    }

    pub(super) fn push(&mut self, chunk: &[u8]) -> Result<(), CloseReason> {
        let (size, limit) = ((self.body.len() + chunk.len()) as u64, self.limit as u64);
        if size > limit {
            return Err(CloseReason::PayloadTooLarge { size, limit });
        }
        self.body.extend_from_slice(chunk);
        Ok(())
    }

    pub(super) fn into_bytes(self) -> Result<Bytes, CloseReason> {
        match self.coding? {
            Some(coding) => coding.inflate(&self.body, self.limit as u64),
            None => Ok(self.body.freeze()),
        }
    }

    pub(super) fn into_payload(self) -> Result<Frame, CloseReason> {
        if self.binary {
            return self.into_bytes().map(Frame::Binary);
        }
        let text = Text::try_from(self.into_bytes()?);
        text.map(Frame::Text).map_err(CloseReason::parse_error)
    }

    /// The `code` of an Engine.IO server's refusal.
    pub(super) fn error_code(&self) -> Option<u64> {
        let body: Value = serde_json::from_slice(&self.explanation()).ok()?;
        body.get("code")?.as_u64()
    }

    fn explanation(&self) -> Bytes {
        match self.coding {
            Ok(None) => Bytes::copy_from_slice(&self.body[..self.body.len().min(MAX_EXPLANATION)]),
            Ok(Some(coding)) => coding
                .inflate(&self.body, MAX_EXPLANATION as u64)
                .unwrap_or_default(),
            Err(_) => Bytes::new(),
        }
    }
}

/// The status, and whatever explains it.
impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.status)?;
        if let Some(location) = &self.location {
            return write!(f, ", pointing to {location:?}");
        }
        let body = self.explanation();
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
