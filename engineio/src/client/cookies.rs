//! The cookies of one server, by RFC 6265.
//!
//! All of a client's requests have the same scheme, host and path. So a cookie is matched against
//! those once, when it arrives, and is not stored if it could never be sent. The cookie libraries
//! are not used because they read the system's clock.

use std::time::Duration;

use http::uri::Authority;
use http::{HeaderMap, HeaderValue, header};

use super::config::Config;
use super::cookie_date;
use crate::time::Time;

/// The minimums that RFC 6265 (6.1) asks a client to support: 50 cookies of 4096 bytes each.
const MAX_COOKIES: usize = 50;
const MAX_COOKIE_SIZE: usize = 4096;

#[derive(Debug)]
pub(super) struct CookieJar {
    secure: bool,
    host: String,
    path: String,
    /// The oldest first.
    cookies: Vec<StoredCookie>,
}

#[derive(Debug)]
struct StoredCookie {
    /// `name=value`, which need not be UTF-8.
    pair: Vec<u8>,
    /// A cookie is identified by its name, domain and path. Every stored domain is a suffix of the
    /// jar's host, and every path a prefix of the jar's path, so their lengths identify them.
    domain_len: usize,
    path_len: usize,
    expires: Option<Time>,
}

impl CookieJar {
    pub(super) fn new(config: &Config) -> Self {
        // If the application sets `Host`, the server's cookies are for that name and not the URL's.
        let named = config.every_attempt.headers.get(header::HOST);
        let named = named.and_then(|host| Authority::try_from(host.as_bytes()).ok());
        let authority = named.as_ref().unwrap_or(&config.url.authority);
        Self {
            secure: config.url.secure,
            host: authority.host().to_ascii_lowercase(),
            path: config.request_path(),
            cookies: Vec::new(),
        }
    }

    /// Stores the cookies in a response's `Set-Cookie` headers.
    pub(super) fn store(&mut self, now: Time, response: &HeaderMap) {
        // `Time` need not be the calendar's, so `Expires` is measured from the server's `Date`.
        let date = response.get(header::DATE);
        let date = date.and_then(|date| cookie_date::parse(date.to_str().ok()?));
        let date = date.unwrap_or(now.since_epoch());
        for line in response.get_all(header::SET_COOKIE) {
            let Some(cookie) = self.parse(line.as_bytes(), now, date) else {
                continue;
            };
            match self
                .cookies
                .iter_mut()
                .find(|old| old.key() == cookie.key())
            {
                Some(old) => *old = cookie,
                None => self.cookies.push(cookie),
            }
            // Expired cookies go first, so that a deletion does not push a live cookie out of a
            // full jar.
            self.cookies.retain(|cookie| cookie.is_fresh(now));
            if self.cookies.len() > MAX_COOKIES {
                self.cookies.remove(0);
            }
        }
    }

    /// Gives `request` a single `Cookie` header: the cookies that the application set, then the
    /// stored ones with other names.
    pub(super) fn write(&self, now: Time, request: &mut HeaderMap) {
        let own = request.get_all(header::COOKIE).into_iter();
        let own = own.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
        let mut pairs: Vec<_> = own.map(<[u8]>::trim_ascii).collect();
        pairs.retain(|pair| !pair.is_empty());

        let is_own =
            |cookie: &StoredCookie| pairs.iter().any(|own| name(own) == name(&cookie.pair));
        let mut stored: Vec<_> = self.cookies.iter().collect();
        stored.retain(|cookie| cookie.is_fresh(now) && !is_own(cookie));
        // Longer paths first, and among equals the older cookie (RFC 6265, 5.4).
        stored.sort_by_key(|cookie| std::cmp::Reverse(cookie.path_len));
        pairs.extend(stored.iter().map(|cookie| &*cookie.pair));

        if !pairs.is_empty()
            && let Ok(mut line) = HeaderValue::from_bytes(&pairs.join(&b"; "[..]))
        {
            line.set_sensitive(true);
            request.insert(header::COOKIE, line);
        }
    }

    /// The cookie in a `Set-Cookie` header, if its domain and path match our requests. A `Secure`
    /// cookie on a plain connection is returned as expired: it is never sent, but still removes the
    /// stored cookie that it replaces.
    fn parse(&self, line: &[u8], now: Time, date: Duration) -> Option<StoredCookie> {
        let first = line.split(|&byte| byte == b';').next()?;
        let value = first.splitn(2, |&byte| byte == b'=').nth(1)?;
        if name(first).is_empty() || first.len() > MAX_COOKIE_SIZE {
            return None;
        }
        let attributes = String::from_utf8_lossy(&line[first.len()..]);
        // Of an attribute that is repeated, the last valid one counts.
        let all = |wanted: &'static str| {
            attributes.rsplit(';').filter_map(move |attribute| {
                let (name, value) = attribute.split_once('=').unwrap_or((attribute, ""));
                (name.trim().eq_ignore_ascii_case(wanted)).then(|| value.trim())
            })
        };
        let domain = all("domain").find(|domain| !domain.is_empty());
        let path = all("path").next().filter(|path| path.starts_with('/'));
        let until = |expires: Duration| expires.saturating_sub(date);
        // `Max-Age` takes precedence over `Expires` (RFC 6265, 5.3).
        let lifetime = match all("secure").next() {
            Some(_) if !self.secure => Some(Duration::ZERO),
            _ => (all("max-age").find_map(max_age))
                .or_else(|| all("expires").find_map(cookie_date::parse).map(until)),
        };
        Some(StoredCookie {
            pair: [name(first), b"=", value.trim_ascii()].concat(),
            domain_len: self.match_domain(domain.unwrap_or(&self.host))?,
            path_len: self.match_path(path.unwrap_or(self.default_path()))?,
            expires: lifetime.map(|lifetime| now + lifetime),
        })
    }

    /// The length of `domain`, if it is our host or a name above it.
    fn match_domain(&self, domain: &str) -> Option<usize> {
        let domain = domain.strip_prefix('.').unwrap_or(domain);
        let below = self.host.strip_suffix(&domain.to_ascii_lowercase())?;
        let is_address = self.host.parse::<std::net::Ipv4Addr>().is_ok();
        (below.is_empty() || (below.ends_with('.') && !is_address)).then_some(domain.len())
    }

    /// The length of `path`, if it is our path or a folder above it.
    fn match_path(&self, path: &str) -> Option<usize> {
        let below = self.path.strip_prefix(path)?;
        (below.is_empty() || below.starts_with('/') || path.ends_with('/')).then_some(path.len())
    }

    /// The path of a cookie that names none: the request's path up to its last slash, or `/`.
    fn default_path(&self) -> &str {
        &self.path[..self.path.rfind('/').unwrap_or(0).max(1)]
    }
}

impl StoredCookie {
    fn key(&self) -> (&[u8], usize, usize) {
        (name(&self.pair), self.domain_len, self.path_len)
    }

    fn is_fresh(&self, now: Time) -> bool {
        self.expires.is_none_or(|expires| now < expires)
    }
}

fn name(pair: &[u8]) -> &[u8] {
    let name = pair.split(|&byte| byte == b'=').next();
    name.unwrap_or_default().trim_ascii()
}

fn max_age(value: &str) -> Option<Duration> {
    let digits = value.strip_prefix('-').unwrap_or(value);
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    Some(match value.starts_with('-') {
        true => Duration::ZERO,
        false => digits.parse().map_or(Duration::MAX, Duration::from_secs),
    })
}
