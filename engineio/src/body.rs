//! Collects a polling body as it arrives: a POST's on the server, and a poll's response on the
//! client.

use bytes::{Bytes, BytesMut};
use engineio_parser::{Frame, Text};
use http::{HeaderMap, header};

use crate::close::CloseReason;
use crate::compression::ContentCoding;

#[derive(Debug)]
pub(crate) struct PollingBody {
    bytes: BytesMut,
    /// From `Content-Encoding`. An unsupported one is kept as the error that reading will give.
    coding: Result<Option<ContentCoding>, CloseReason>,
    is_binary: bool,
}

impl PollingBody {
    /// An empty body, of the type and the coding that `headers` name.
    pub(crate) fn new(headers: &HeaderMap) -> Self {
        let content_type = headers.get(header::CONTENT_TYPE).map(|it| it.as_bytes());
        let media_type = content_type.and_then(|it| it.split(|&byte| byte == b';').next());
        let media_type = media_type.unwrap_or_default().trim_ascii();
        Self {
            bytes: BytesMut::new(),
            coding: ContentCoding::of_body(headers),
            is_binary: media_type.eq_ignore_ascii_case(b"application/octet-stream"),
        }
    }

    #[cfg(feature = "server")]
    pub(crate) fn is_binary(&self) -> bool {
        self.is_binary
    }

    /// Fails if `Content-Encoding` is unsupported, so that a POST is refused before its body is
    /// read.
    #[cfg(feature = "server")]
    pub(crate) fn check_coding(&self) -> Result<(), CloseReason> {
        self.coding.clone().map(drop)
    }

    /// Up to `limit` bytes from the start of the body, to quote in an error. It is empty for a
    /// compressed body that does not inflate within `limit`.
    #[cfg(feature = "client")]
    pub(crate) fn start(&self, limit: usize) -> Bytes {
        match self.coding {
            Ok(None) => Bytes::copy_from_slice(&self.bytes[..self.bytes.len().min(limit)]),
            Ok(Some(coding)) => coding.inflate(&self.bytes, limit).unwrap_or_default(),
            Err(_) => Bytes::new(),
        }
    }

    pub(crate) fn push(&mut self, chunk: &[u8], limit: usize) -> Result<(), CloseReason> {
        CloseReason::check_size((self.bytes.len() + chunk.len()) as u64, limit)?;
        self.bytes.extend_from_slice(chunk);
        Ok(())
    }

    /// The body, inflated if it was compressed. `limit` applies to the inflated size.
    pub(crate) fn into_bytes(self, limit: usize) -> Result<Bytes, CloseReason> {
        match self.coding? {
            Some(coding) => coding.inflate(&self.bytes, limit),
            None => Ok(self.bytes.freeze()),
        }
    }

    pub(crate) fn into_frame(self, limit: usize) -> Result<Frame, CloseReason> {
        let (is_binary, bytes) = (self.is_binary, self.into_bytes(limit)?);
        if is_binary {
            return Ok(Frame::Binary(bytes));
        }
        let text = Text::try_from(bytes).map_err(CloseReason::parse_error)?;
        Ok(Frame::Text(text))
    }
}
