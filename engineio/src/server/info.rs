use std::borrow::Cow;
use std::fmt;
use std::net::SocketAddr;
use std::sync::OnceLock;

use bytes::Bytes;
use http::request::Parts;
use http::{Extensions, HeaderMap, HeaderName, HeaderValue, header};

use super::config::Config;

/// What the driver knows about the other end of a channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Peer {
    address: Option<SocketAddr>,
    secure: bool,
}

impl Peer {
    /// A peer at this address.
    pub fn new(address: SocketAddr) -> Self {
        Self {
            address: Some(address),
            secure: false,
        }
    }

    /// Whether the channel is encrypted. Default: `false`.
    pub fn secure(mut self, secure: bool) -> Self {
        self.secure = secure;
        self
    }
}

/// The request that opened a session. A session that no request opened has an empty one.
#[derive(Default)]
pub struct RequestInfo {
    url: Box<str>,
    /// `name:value\n` for each header. A copy, because a request's own headers are slices that
    /// would keep the HTTP server's whole read buffer alive for as long as the session.
    packed_headers: Box<[u8]>,
    /// Built from `packed_headers` on first use, so a session whose headers nobody reads holds no
    /// map.
    headers: OnceLock<Box<HeaderMap>>,
    extensions: Extensions,
    peer: Peer,
}

impl RequestInfo {
    /// Copies a request's URL, headers and extensions.
    pub fn new(head: &Parts, peer: Peer) -> Self {
        // HTTP/2 has `:authority` in the place of `host`.
        let host = head
            .uri
            .authority()
            .filter(|_| !head.headers.contains_key(header::HOST));
        let host = host.map(|host| ("host", host.as_str().as_bytes()));
        let fields = head
            .headers
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_bytes()));
        let lines = fields
            .chain(host)
            .flat_map(|(name, value)| [name.as_bytes(), b":", value, b"\n"]);
        Self {
            url: head
                .uri
                .path_and_query()
                .map_or("", |url| url.as_str())
                .into(),
            packed_headers: lines.collect::<Vec<_>>().concat().into(),
            headers: OnceLock::new(),
            // An emptied `Extensions` still owns a boxed map, which a clone would allocate again.
            extensions: match head.extensions.is_empty() {
                true => Extensions::new(),
                false => head.extensions.clone(),
            },
            peer,
        }
    }

    /// Like [`new`](Self::new), with the client's address in place of that of a
    /// [trusted proxy](Config::trusted_proxies).
    pub fn of_client(config: &Config, head: &Parts, mut peer: Peer) -> Self {
        if let Some(proxies) = &config.trusted_proxies {
            peer.address = peer
                .address
                .map(|it| proxies.client_address(it, &head.headers));
        }
        Self::new(head, peer)
    }

    /// The path and the query.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The query's parameters, decoded, in order.
    pub fn query_pairs(&self) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
        form_urlencoded::parse(
            self.url
                .split_once('?')
                .map_or("", |(_, query)| query)
                .as_bytes(),
        )
    }

    /// One query parameter, decoded. Of several with this name, the last.
    pub fn query(&self, name: &str) -> Option<Cow<'_, str>> {
        self.query_pairs()
            .filter(|(key, _)| key == name)
            .last()
            .map(|(_, value)| value)
    }

    /// The headers. Over HTTP/2 too there is a `host`, and all cookies are in one `cookie`.
    pub fn headers(&self) -> &HeaderMap {
        self.headers.get_or_init(|| {
            let packed = Bytes::copy_from_slice(&self.packed_headers);
            let header = |line: &[u8]| {
                let (name, value) = line.split_at(line.iter().position(|&byte| byte == b':')?);
                let value = HeaderValue::from_maybe_shared(packed.slice_ref(&value[1..])).ok()?;
                Some((HeaderName::from_bytes(name).ok()?, value))
            };
            let lines = packed.split(|&byte| byte == b'\n');
            let mut headers = lines.filter_map(header).collect();
            join_cookies(&mut headers);
            Box::new(headers)
        })
    }

    /// What HTTP middleware attached to the request.
    pub fn extensions(&self) -> &Extensions {
        &self.extensions
    }

    /// The peer's address, if the driver knows it. Behind a proxy, it is the proxy's, unless that
    /// is [trusted](Config::trusted_proxies). The port is then 0, unless the proxy reports it.
    pub fn address(&self) -> Option<SocketAddr> {
        self.peer.address
    }

    /// Whether the driver knows the connection to be encrypted.
    pub fn is_secure(&self) -> bool {
        self.peer.secure
    }
}

/// HTTP/2 lets a browser send each cookie in a field of its own (RFC 9113, section 8.2.3).
fn join_cookies(headers: &mut HeaderMap) {
    let fields = headers.get_all(header::COOKIE).into_iter();
    let fields: Vec<_> = fields.map(HeaderValue::as_bytes).collect();
    if fields.len() > 1
        && let Ok(joined) = HeaderValue::from_bytes(&fields.join(&b"; "[..]))
    {
        headers.insert(header::COOKIE, joined);
    }
}

impl From<Peer> for RequestInfo {
    fn from(peer: Peer) -> Self {
        Self {
            peer,
            ..Self::default()
        }
    }
}

/// Leaves out the query and the headers, which hold credentials.
impl fmt::Debug for RequestInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestInfo")
            .field("peer", &self.peer)
            .finish_non_exhaustive()
    }
}
