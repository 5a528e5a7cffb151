use std::fmt::Write;
use std::time::Duration;

use http::HeaderValue;

/// The cookie that carries the session id. By default `io=…; Path=/; HttpOnly; SameSite=Lax`.
///
/// Characters that would end a name or an attribute are percent-encoded.
#[derive(Clone, Debug)]
#[must_use]
pub struct Cookie {
    name: String,
    path: Option<String>,
    domain: Option<String>,
    max_age: Option<Duration>,
    http_only: bool,
    secure: bool,
    same_site: SameSite,
}

/// When a browser sends a cookie with a request that another site started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SameSite {
    /// Never.
    Strict,
    /// Only when navigating.
    Lax,
    /// Always. Browsers want such a cookie to be [`secure`](Cookie::secure).
    None,
}

impl Default for Cookie {
    fn default() -> Self {
        Self::new("io")
    }
}

impl Cookie {
    /// The default cookie under another name.
    pub fn new(name: &str) -> Self {
        Self {
            name: escape(name, b";,="),
            path: Some("/".to_owned()),
            domain: None,
            max_age: None,
            http_only: true,
            secure: false,
            same_site: SameSite::Lax,
        }
    }

    /// Sets `Path`, or leaves it out.
    pub fn path(mut self, path: Option<&str>) -> Self {
        self.path = path.map(|path| escape(path, b";"));
        self
    }

    /// Sets `Domain`.
    pub fn domain(mut self, domain: &str) -> Self {
        self.domain = Some(escape(domain, b";"));
        self
    }

    /// Sets `Max-Age`.
    pub fn max_age(mut self, max_age: Duration) -> Self {
        self.max_age = Some(max_age);
        self
    }

    /// Whether to hide it from scripts.
    pub fn http_only(mut self, http_only: bool) -> Self {
        self.http_only = http_only;
        self
    }

    /// Whether browsers should send it over HTTPS only.
    pub fn secure(mut self, secure: bool) -> Self {
        self.secure = secure;
        self
    }

    /// Sets `SameSite`.
    pub fn same_site(mut self, same_site: SameSite) -> Self {
        self.same_site = same_site;
        self
    }

    /// The value of `Set-Cookie` for the session `sid`.
    pub(super) fn header(&self, sid: &str) -> Option<HeaderValue> {
        let parts = [
            Some(format!("{}={}", self.name, escape(sid, b";,\"\\%"))),
            self.max_age.map(|age| format!("Max-Age={}", age.as_secs())),
            self.domain
                .as_ref()
                .map(|domain| format!("Domain={domain}")),
            self.path.as_ref().map(|path| format!("Path={path}")),
            self.http_only.then(|| "HttpOnly".to_owned()),
            self.secure.then(|| "Secure".to_owned()),
            Some(format!("SameSite={:?}", self.same_site)),
        ];
        HeaderValue::try_from(parts.into_iter().flatten().collect::<Vec<_>>().join("; ")).ok()
    }
}

/// Percent-encodes the `reserved` bytes and all that are not visible ASCII, so that `text` cannot
/// start another attribute or header.
fn escape(text: &str, reserved: &[u8]) -> String {
    text.bytes().fold(String::new(), |mut escaped, byte| {
        if byte.is_ascii_graphic() && !reserved.contains(&byte) {
            escaped.push(char::from(byte));
        } else {
            let _ = write!(escaped, "%{byte:02X}");
        }
        escaped
    })
}
