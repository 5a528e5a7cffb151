//! The cookies of one server. All requests go to one path of one host, so `Domain` and `Path`
//! have nothing to tell apart.

use std::time::{Duration, UNIX_EPOCH};

use http::{HeaderMap, HeaderValue, header};

use crate::time::Time;

/// The least that RFC 6265 asks of a jar.
const MAX_COOKIES: usize = 50;
const MAX_COOKIE_SIZE: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct CookieJar {
    cookies: Vec<StoredCookie>,
}

#[derive(Debug)]
struct StoredCookie {
    name: String,
    value: String,
    expires: Option<Time>,
}

impl CookieJar {
    pub(super) fn store(&mut self, now: Time, response: &HeaderMap) {
        // Our clock need not be the calendar's, so dates are measured against the server's.
        let date = response.get(header::DATE);
        let date = date.and_then(|date| since_unix_epoch(date.to_str().ok()?));
        let date = date.unwrap_or(now.since_epoch());
        for line in response.get_all(header::SET_COOKIE) {
            let line = str::from_utf8(line.as_bytes()).unwrap_or_default();
            let Some(cookie) = StoredCookie::parse(line, now, date) else {
                continue;
            };
            self.cookies
                .retain(|old| old.name != cookie.name && old.is_fresh(now));
            if self.cookies.len() == MAX_COOKIES {
                self.cookies.remove(0);
            }
            self.cookies.push(cookie);
        }
    }

    /// Leaves one `Cookie` header: the application's own cookies, then the jar's others.
    pub(super) fn write(&self, now: Time, request: &mut HeaderMap) {
        let own = request.get_all(header::COOKIE).into_iter();
        let own = own.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
        let mut pairs: Vec<_> = own.map(|pair| pair.trim_ascii().to_vec()).collect();
        for cookie in self.cookies.iter().filter(|cookie| cookie.is_fresh(now)) {
            let name = [cookie.name.as_bytes(), b"="].concat();
            if !pairs.iter().any(|pair| pair.starts_with(&name)) {
                pairs.push([&name, cookie.value.as_bytes()].concat());
            }
        }
        if !pairs.is_empty()
            && let Ok(mut line) = HeaderValue::from_bytes(&pairs.join(&b"; "[..]))
        {
            line.set_sensitive(true);
            request.insert(header::COOKIE, line);
        }
    }
}

impl StoredCookie {
    fn parse(line: &str, now: Time, date: Duration) -> Option<Self> {
        fn pair(text: &str) -> Option<(&str, &str)> {
            let (name, value) = text.split_once('=')?;
            Some((name.trim(), value.trim()))
        }
        let (first, attributes) = line.split_once(';').unwrap_or((line, ""));
        let (name, value) = pair(first)?;
        let attribute = |wanted: &str| {
            let mut pairs = attributes.rsplit(';').filter_map(pair);
            pairs.find_map(|(name, value)| name.eq_ignore_ascii_case(wanted).then_some(value))
        };
        let lifetime = attribute("max-age")
            .and_then(|seconds| seconds.parse::<i64>().ok())
            .map(|seconds| Duration::from_secs(seconds.try_into().unwrap_or(0)))
            .or_else(|| Some(since_unix_epoch(attribute("expires")?)?.saturating_sub(date)));
        (!name.is_empty() && first.len() <= MAX_COOKIE_SIZE).then(|| Self {
            name: name.to_owned(),
            value: value.to_owned(),
            expires: lifetime.map(|lifetime| now + lifetime),
        })
    }

    fn is_fresh(&self, now: Time) -> bool {
        self.expires.is_none_or(|expires| now < expires)
    }
}

fn since_unix_epoch(date: &str) -> Option<Duration> {
    // Cookies often have dashes where HTTP's dates have spaces.
    let time = httpdate::parse_http_date(date)
        .or_else(|_| httpdate::parse_http_date(&date.replace('-', " ")));
    time.ok()?.duration_since(UNIX_EPOCH).ok()
}
