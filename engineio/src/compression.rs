//! HTTP content codings for polling bodies. Without the `compression` feature there are none.

use bytes::Bytes;
use http::{HeaderMap, header};

use crate::close::CloseReason;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ContentCoding {
    #[cfg(feature = "compression")]
    Gzip,
    #[cfg(feature = "compression")]
    Deflate,
}

impl ContentCoding {
    /// Every coding, the preferred one first.
    pub(crate) const ALL: &[Self] = &[
        #[cfg(feature = "compression")]
        Self::Gzip,
        #[cfg(feature = "compression")]
        Self::Deflate,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            #[cfg(feature = "compression")]
            Self::Gzip => "gzip",
            #[cfg(feature = "compression")]
            Self::Deflate => "deflate",
        }
    }

    /// The coding that `Content-Encoding` names, if any.
    pub(crate) fn of_body(headers: &HeaderMap) -> Result<Option<Self>, CloseReason> {
        let Some(name) = headers.get(header::CONTENT_ENCODING) else {
            return Ok(None);
        };
        let is = |other: &str| name.as_bytes().eq_ignore_ascii_case(other.as_bytes());
        match Self::ALL.iter().find(|coding| is(coding.name())) {
            None if !is("identity") => Err(CloseReason::transport_error(format!(
                "unknown content encoding {name:?}"
            ))),
            coding => Ok(coding.copied()),
        }
    }

    /// The coding that `Accept-Encoding` rates highest, if any.
    #[cfg(feature = "server")]
    pub(crate) fn accepted(accept: &str) -> Option<Self> {
        let quality = |name: &str| {
            accept.split(',').find_map(|item| {
                let (token, parameter) = item.split_once(';').unwrap_or((item, "q=1"));
                let quality = parameter
                    .trim()
                    .get(2..)
                    .and_then(|q| q.parse::<f32>().ok());
                token
                    .trim()
                    .eq_ignore_ascii_case(name)
                    .then_some(quality.unwrap_or(0.0))
            })
        };
        let rated = Self::ALL.iter().rev().filter_map(|&coding| {
            let quality = quality(coding.name()).or_else(|| quality("*"))?;
            (quality > 0.0).then_some((coding, quality))
        });
        rated
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(coding, _)| coding)
    }
}

#[cfg(feature = "compression")]
impl ContentCoding {
    #[cfg(feature = "server")]
    pub(crate) fn compress(self, body: &[u8]) -> Option<Bytes> {
        use flate2::bufread::{GzEncoder, ZlibEncoder};
        use std::io::Read;

        let level = flate2::Compression::fast();
        let mut compressed = Vec::new();
        let outcome = match self {
            Self::Gzip => GzEncoder::new(body, level).read_to_end(&mut compressed),
            Self::Deflate => ZlibEncoder::new(body, level).read_to_end(&mut compressed),
        };
        outcome.ok().map(|_| compressed.into())
    }

    /// Stops as soon as the output passes `limit`, so that a small bomb costs little.
    pub(crate) fn inflate(self, body: &[u8], limit: usize) -> Result<Bytes, CloseReason> {
        use flate2::bufread::{GzDecoder, ZlibDecoder};
        use std::io::Read;

        let most = (limit as u64).saturating_add(1);
        let mut inflated = Vec::new();
        let outcome = match self {
            Self::Gzip => GzDecoder::new(body).take(most).read_to_end(&mut inflated),
            Self::Deflate => ZlibDecoder::new(body).take(most).read_to_end(&mut inflated),
        };
        CloseReason::check_size(outcome.map_err(CloseReason::transport_error)? as u64, limit)?;
        Ok(inflated.into())
    }
}

#[cfg(not(feature = "compression"))]
impl ContentCoding {
    #[cfg(feature = "server")]
    pub(crate) fn compress(self, _: &[u8]) -> Option<Bytes> {
        match self {}
    }

    pub(crate) fn inflate(self, _: &[u8], _: usize) -> Result<Bytes, CloseReason> {
        match self {}
    }
}
