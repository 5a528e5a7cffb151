//! Origins, compared as browsers and native clients spell them.

use http::uri::Authority;

/// The entry that stands for every origin.
pub(super) const ANY: &str = "*";

/// Origins from the configuration, each passed through `normalize`.
#[derive(Clone, Debug)]
pub(super) struct OriginList(Vec<String>);

impl OriginList {
    pub(super) fn new(origins: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self(
            origins
                .into_iter()
                .map(|origin| normalize(origin.as_ref()))
                .collect(),
        )
    }

    pub(super) fn contains(&self, origin: &[u8]) -> bool {
        self.has_any() || self.names(origin)
    }

    pub(super) fn has_any(&self) -> bool {
        self.0.iter().any(|entry| entry == ANY)
    }

    /// Whether `origin` is listed by name, and not merely covered by `*`.
    pub(super) fn names(&self, origin: &[u8]) -> bool {
        let origin = str::from_utf8(origin).map(normalize);
        origin.is_ok_and(|origin| origin != ANY && self.0.contains(&origin))
    }

    /// A warning for each entry that no browser would send. `option` is where the list was set.
    pub(super) fn warnings(&self, option: &str) -> Vec<String> {
        let warning = |entry: &String| {
            let fault = fault(entry)?;
            Some(format!(
                "{entry:?} in `{option}` matches no origin: {fault}"
            ))
        };
        self.0.iter().filter_map(warning).collect()
    }
}

/// Spells an origin as a browser does: in lower case, with no trailing slash and no default port.
/// `ws` and `wss`, which some native clients send, become `http` and `https`.
pub(super) fn normalize(origin: &str) -> String {
    let origin = origin.trim().trim_end_matches('/').to_ascii_lowercase();
    let (scheme, host, default_port) = match origin.split_once("://") {
        Some(("http" | "ws", host)) => ("http", host, ":80"),
        Some(("https" | "wss", host)) => ("https", host, ":443"),
        _ => return origin,
    };
    format!(
        "{scheme}://{}",
        host.strip_suffix(default_port).unwrap_or(host)
    )
}

/// If no browser would send `origin`, which is normalised, advice on how to correct it.
pub(super) fn fault(origin: &str) -> Option<&'static str> {
    // Sandboxed pages send `null`, and some web views `file://`.
    if matches!(origin, ANY | "null" | "file:") {
        return None;
    }
    let is_scheme = |scheme: &str| {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
        !scheme.is_empty() && scheme.chars().all(is_allowed)
    };
    let is_host = |host: &str| {
        // `Authority` also parses a host whose port is not a number, which this rules out.
        let is_whole = |parsed: Authority| parsed.host() == host || parsed.port().is_some();
        !host.contains('@') && host.parse().is_ok_and(is_whole)
    };
    Some(match origin.split_once("://") {
        _ if origin.contains('*') => {
            "`*` works only by itself, so decide on patterns with `Cors::matching` or `admission`"
        }
        _ if origin.contains([',', ' ', ';']) => "give each origin as an entry of its own",
        _ if !origin.is_ascii() => "write the host in punycode, as browsers send it",
        Some((scheme, host)) if is_scheme(scheme) && is_host(host) => return None,
        Some((scheme, _)) if is_scheme(scheme) => "give only the scheme, the host and the port",
        _ => "start it with its scheme, such as https://",
    })
}
