use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use http::header::{self, HeaderMap, HeaderName, HeaderValue};

use super::origin::{self, ANY, OriginList};

/// Which other sites' pages a browser should let read polling responses.
///
/// This is no access control: see [`Config::allowed_origins`](super::Config::allowed_origins).
#[derive(Clone, Debug)]
#[must_use]
pub struct Cors {
    origins: CorsOrigins,
    credentials: bool,
    allowed_headers: Option<HeaderValue>,
    exposed_headers: Option<HeaderValue>,
    max_age: Option<Duration>,
}

#[derive(Clone, Debug)]
enum CorsOrigins {
    Any,
    Fixed(HeaderValue),
    List(OriginList),
    Matching(OriginPredicate),
}

#[derive(Clone)]
struct OriginPredicate(Arc<dyn Fn(&str) -> bool + Send + Sync>);

impl fmt::Debug for OriginPredicate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Predicate").finish_non_exhaustive()
    }
}

impl Cors {
    fn new(origins: CorsOrigins) -> Self {
        Self {
            origins,
            credentials: false,
            allowed_headers: None,
            exposed_headers: None,
            max_age: None,
        }
    }

    /// Allows every origin, as `*`. Browsers send no credentials to such a server.
    pub fn any() -> Self {
        Self::new(CorsOrigins::Any)
    }

    /// Names this one origin in every response, whoever asks.
    pub fn origin(origin: HeaderValue) -> Self {
        Self::new(CorsOrigins::Fixed(origin))
    }

    /// Allows these origins, such as `https://app.example`. The entry `*` allows every other
    /// origin too, but never with [`credentials`](Self::credentials).
    pub fn origins(origins: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self::new(CorsOrigins::List(OriginList::new(origins)))
    }

    /// Allows the origins that `allows` is true for.
    pub fn matching(allows: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        Self::new(CorsOrigins::Matching(OriginPredicate(Arc::new(allows))))
    }

    /// Whether pages may send cookies. Default: `false`.
    pub fn credentials(mut self, credentials: bool) -> Self {
        self.credentials = credentials;
        self
    }

    /// The headers that pages may send. Default: those that a preflight asks for.
    pub fn allowed_headers(mut self, names: impl IntoIterator<Item = HeaderName>) -> Self {
        self.allowed_headers = join(names);
        self
    }

    /// The response headers that pages may read, beside the safe ones. Default: none.
    pub fn exposed_headers(mut self, names: impl IntoIterator<Item = HeaderName>) -> Self {
        self.exposed_headers = join(names);
        self
    }

    /// How long a browser may remember a preflight. Default: the browser's choice.
    pub fn max_age(mut self, max_age: Duration) -> Self {
        self.max_age = Some(max_age);
        self
    }

    /// Adds the CORS headers that every response to a request from `origin` carries.
    pub(super) fn write(&self, origin: Option<&HeaderValue>, headers: &mut HeaderMap) {
        let (any, mut credentials) = (HeaderValue::from_static(ANY), self.credentials);
        let allowed = match &self.origins {
            CorsOrigins::Any => Some(&any),
            CorsOrigins::Fixed(fixed) => Some(fixed),
            CorsOrigins::List(list) => {
                match origin.filter(|origin| list.names(origin.as_bytes())) {
                    // Browsers refuse `*` with credentials, and echoing the origin instead would
                    // let every site use the visitor's cookies.
                    None if list.has_any() => {
                        credentials = false;
                        Some(&any)
                    }
                    named => named,
                }
            }
            CorsOrigins::Matching(allows) => {
                origin.filter(|origin| origin.to_str().is_ok_and(&*allows.0))
            }
        };
        if let Some(allowed) = allowed {
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, allowed.clone());
        }
        // Keeps a cache from giving one origin's response to another.
        if !matches!(self.origins, CorsOrigins::Any) {
            headers.append(header::VARY, HeaderValue::from_static("Origin"));
        }
        if credentials {
            let yes = HeaderValue::from_static("true");
            headers.insert(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, yes);
        }
        if let Some(exposed) = &self.exposed_headers {
            headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, exposed.clone());
        }
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let (mut warnings, has_any) = match &self.origins {
            CorsOrigins::Any => (Vec::new(), true),
            CorsOrigins::Fixed(fixed) => (fixed_warning(fixed).into_iter().collect(), fixed == ANY),
            CorsOrigins::List(list) => (list.warnings("Cors::origins"), list.has_any()),
            CorsOrigins::Matching(_) => (Vec::new(), false),
        };
        if has_any && self.credentials {
            let warning = "`Cors::credentials` does not apply to the origin `*`: name the origins \
                           that may send cookies";
            warnings.push(warning.to_owned());
        }
        warnings
    }

    /// What a preflight's response has beside the headers of [`write`](Self::write).
    pub(super) fn preflight(&self, request: &HeaderMap) -> HeaderMap {
        let mut headers = HeaderMap::new();
        // The default list of Node's `cors` package, which upstream uses.
        let methods = HeaderValue::from_static("GET,HEAD,PUT,PATCH,POST,DELETE");
        headers.insert(header::ACCESS_CONTROL_ALLOW_METHODS, methods);
        let allowed = self.allowed_headers.as_ref().or_else(|| {
            let vary = HeaderValue::from_static("Access-Control-Request-Headers");
            headers.append(header::VARY, vary);
            request.get(header::ACCESS_CONTROL_REQUEST_HEADERS)
        });
        if let Some(allowed) = allowed {
            headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, allowed.clone());
        }
        if let Some(max_age) = self.max_age {
            headers.insert(header::ACCESS_CONTROL_MAX_AGE, max_age.as_secs().into());
        }
        headers
    }
}

/// A warning if the value of `Cors::origin` can match no page. It is sent as it was written, and a
/// browser compares it with its own spelling byte for byte.
fn fixed_warning(fixed: &HeaderValue) -> Option<String> {
    let written = String::from_utf8_lossy(fixed.as_bytes());
    let normal = origin::normalize(&written);
    let fault = match origin::fault(&normal) {
        Some(fault) => fault.to_owned(),
        None if normal.starts_with("http") && normal != written => format!("write {normal}"),
        None => return None,
    };
    Some(format!(
        "{written:?} in `Cors::origin` matches no origin: {fault}"
    ))
}

fn join(names: impl IntoIterator<Item = HeaderName>) -> Option<HeaderValue> {
    let names: Vec<String> = names.into_iter().map(|name| name.to_string()).collect();
    HeaderValue::try_from(names.join(",")).ok()
}
