//! The client's address, as the proxies in front of the server report it.

use std::net::{IpAddr, SocketAddr};

use http::{HeaderMap, HeaderName, header};

/// The proxies whose word on a client's address is believed, and the header that they write.
///
/// Only that one header is read: a proxy passes the other on as the client sent it. Its entries are
/// read from the last, and the first address that is not a trusted proxy's is the client's. So
/// whatever a client puts there itself is ignored, as is the header of a request from anyone else.
///
/// ```
/// use engineio::server::{Config, TrustedProxies};
///
/// let proxies = TrustedProxies::x_forwarded_for(["10.0.0.0/8", "::1"])?;
/// let config = Config::default().trusted_proxies(proxies);
/// # Ok::<(), engineio::server::InvalidProxy>(())
/// ```
#[derive(Clone, Debug)]
pub struct TrustedProxies {
    header: HeaderName,
    ranges: Vec<AddressRange>,
}

/// A trusted proxy was named by something other than an IP address or a range of them.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is neither an IP address nor a range such as 10.0.0.0/8")]
pub struct InvalidProxy(String);

impl TrustedProxies {
    /// Proxies at these addresses or ranges, which append to `X-Forwarded-For`.
    pub fn x_forwarded_for(
        proxies: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Self, InvalidProxy> {
        Self::new(HeaderName::from_static("x-forwarded-for"), proxies)
    }

    /// Proxies at these addresses or ranges, which append to `Forwarded` (RFC 7239).
    pub fn forwarded(proxies: impl IntoIterator<Item: AsRef<str>>) -> Result<Self, InvalidProxy> {
        Self::new(header::FORWARDED, proxies)
    }

    fn new(
        header: HeaderName,
        proxies: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Self, InvalidProxy> {
        let parse = |text: &str| AddressRange::parse(text).ok_or_else(|| InvalidProxy(text.into()));
        let ranges = proxies.into_iter().map(|text| parse(text.as_ref()));
        Ok(Self {
            header,
            ranges: ranges.collect::<Result<_, _>>()?,
        })
    }

    /// Walks back from `peer` through the header's entries while the address is a trusted proxy's.
    /// If a proxy reports no address, as with `unknown`, the result is that proxy's own.
    pub(super) fn client_address(&self, peer: SocketAddr, headers: &HeaderMap) -> SocketAddr {
        let lines = headers.get_all(&self.header).into_iter().rev();
        let mut entries = lines.flat_map(|line| split_from_end(line.as_bytes(), b','));
        let mut client = peer;
        while self.ranges.iter().any(|range| range.contains(client.ip()))
            && let Some(earlier) = entries.next().and_then(|entry| self.address_in(entry))
        {
            client = earlier;
        }
        client
    }

    /// The address in one entry: the whole of it in `X-Forwarded-For`, and `for=` in `Forwarded`.
    fn address_in(&self, entry: &[u8]) -> Option<SocketAddr> {
        let node = match self.header == header::FORWARDED {
            true => split_from_end(entry, b';').find_map(|pair| {
                let (name, value) = pair.split_at_checked("for=".len())?;
                name.eq_ignore_ascii_case(b"for=").then_some(value)
            })?,
            false => entry,
        };
        parse_node(str::from_utf8(node).ok()?.trim_matches('"'))
    }
}

/// The parts of a list that are not empty, last first. A separator in a quoted string is text.
///
/// It starts from the end, which the proxy wrote, so that a quote that the client has left open
/// cannot reach into the proxy's part.
fn split_from_end(list: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let (mut at, mut is_quoted) = (list.len(), false);
    let parts = list.rsplit(move |&byte| {
        at -= 1;
        // Read backwards, a quote opens or closes a string unless it is escaped inside one.
        is_quoted ^= byte == b'"' && !(is_quoted && list[..at].ends_with(b"\\"));
        byte == separator && !is_quoted
    });
    parts
        .map(<[u8]>::trim_ascii)
        .filter(|part| !part.is_empty())
}

/// An address, with or without brackets and a port. A port that is missing or hidden reads as 0.
fn parse_node(node: &str) -> Option<SocketAddr> {
    let ip = |text: &str| {
        text.trim_start_matches('[')
            .trim_end_matches(']')
            .parse()
            .ok()
    };
    ip(node).map(|ip| SocketAddr::new(ip, 0)).or_else(|| {
        let (address, port) = node.rsplit_once(':')?;
        Some(SocketAddr::new(ip(address)?, port.parse().unwrap_or(0)))
    })
}

/// The addresses that differ from `base` only in their last `free_bits`.
#[derive(Clone, Copy, Debug)]
struct AddressRange {
    base: IpAddr,
    free_bits: u32,
}

impl AddressRange {
    fn parse(text: &str) -> Option<Self> {
        let (base, prefix) = text
            .split_once('/')
            .map_or((text, None), |(base, bits)| (base, Some(bits)));
        let base: IpAddr = base.parse().ok()?;
        let bits: u32 = if base.is_ipv4() { 32 } else { 128 };
        let free_bits = prefix.map_or(Some(0), |prefix| bits.checked_sub(prefix.parse().ok()?))?;
        Some(Self { base, free_bits })
    }

    /// A socket that takes both families reports an IPv4 peer as `::ffff:a.b.c.d`, so all are
    /// compared in that form.
    fn contains(self, address: IpAddr) -> bool {
        let bits = |address| match address {
            IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
            IpAddr::V6(address) => address.to_bits(),
        };
        (bits(self.base) ^ bits(address)).unbounded_shr(self.free_bits) == 0
    }
}
