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

    /// The coding that `Content-Encoding` names, if any. Codings on top of each other are refused.
    pub(crate) fn of_body(headers: &HeaderMap) -> Result<Option<Self>, CloseReason> {
        let mut found = None;
        for list in headers.get_all(header::CONTENT_ENCODING) {
            for name in list.as_bytes().split(|&byte| byte == b',') {
                let name = name.trim_ascii();
                let is = |other: &str| name.eq_ignore_ascii_case(other.as_bytes());
                // `x-gzip` is an old name of gzip (RFC 9110, section 8.4.1.3).
                let is_named = |known| is(known) || (known == "gzip" && is("x-gzip"));
                match Self::ALL.iter().find(|coding| is_named(coding.name())) {
                    Some(&coding) if found.is_none() => found = Some(coding),
                    Some(_) => {
                        return Err(CloseReason::transport_error("several content encodings"));
                    }
                    None if is("identity") || is("") => {}
                    None => {
                        let cause = format!("unknown content encoding {list:?}");
                        return Err(CloseReason::transport_error(cause));
                    }
                }
            }
        }
        Ok(found)
    }

    /// The coding that `Accept-Encoding` rates highest, if any.
    #[cfg(feature = "server")]
    pub(crate) fn accepted(accept: &str) -> Option<Self> {
        // An item is `gzip` or `gzip;q=0.5`. A weight that cannot be read counts as 0, "not
        // acceptable".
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
        // Reversed because `max_by` keeps the last of equals, and the first in `ALL` should win.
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

    /// Stops as soon as the output passes `limit`, so that a small body that inflates to a huge one
    /// costs little.
    pub(crate) fn inflate(self, mut body: &[u8], limit: usize) -> Result<Bytes, CloseReason> {
        use flate2::bufread::{MultiGzDecoder, ZlibDecoder};
        use std::io::Read;

        // One byte more than the limit tells a body that is too large from one that just fits.
        let most = (limit as u64).saturating_add(1);
        let mut inflated = Vec::new();
        let outcome = match self {
            // A gzip body may have several members, and `GzDecoder` would read only the first.
            Self::Gzip => MultiGzDecoder::new(&mut body)
                .take(most)
                .read_to_end(&mut inflated),
            Self::Deflate => ZlibDecoder::new(&mut body)
                .take(most)
                .read_to_end(&mut inflated),
        };
        CloseReason::check_size(outcome.map_err(CloseReason::transport_error)? as u64, limit)?;
        match body.is_empty() {
            true => Ok(inflated.into()),
            false => Err(CloseReason::transport_error(
                "bytes follow the compressed body",
            )),
        }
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
