//! The server's address, as a user writes it.

use http::uri::Authority;

/// Why a server's URL cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UrlError {
    /// It has no scheme, or an unknown one.
    #[error("the URL must start with http://, https://, ws:// or wss://")]
    Scheme,
    /// What stands between the scheme and the path is no host and port.
    #[error("{0:?} is not a valid host and port")]
    Host(String),
    /// It holds a user name or a password, which would not be sent.
    #[error("the URL holds credentials: send them in an Authorization header")]
    Credentials,
    /// Its path is not valid for the layer above: as a Socket.IO namespace, for example.
    #[error("the URL's path is not valid: {0}")]
    Path(String),
}

#[derive(Clone, Debug)]
pub(super) struct Url {
    pub(super) secure: bool,
    pub(super) authority: Authority,
    pub(super) path: String,
    pub(super) query: Vec<(String, String)>,
}

impl Default for Url {
    fn default() -> Self {
        Self {
            secure: false,
            authority: Authority::from_static("localhost"),
            path: "/".to_owned(),
            query: Vec::new(),
        }
    }
}

impl Url {
    pub(super) fn parse(url: &str) -> Result<Self, UrlError> {
        let (scheme, rest) = url.trim().split_once("://").ok_or(UrlError::Scheme)?;
        let secure = match scheme.to_ascii_lowercase().as_str() {
            "http" | "ws" => false,
            "https" | "wss" => true,
            _ => return Err(UrlError::Scheme),
        };
        let rest = rest.split_once('#').map_or(rest, |(rest, _)| rest);
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (host, path) = rest.split_once('/').unwrap_or((rest, ""));
        if host.contains('@') {
            return Err(UrlError::Credentials);
        }
        // `Authority` also parses a host whose port is not a number, which this rules out.
        let is_whole = |authority: &Authority| {
            !authority.host().is_empty() && (authority.host() == host || authority.port().is_some())
        };
        let authority = host.parse().ok().filter(is_whole);
        Ok(Self {
            secure,
            authority: authority.ok_or_else(|| UrlError::Host(host.to_owned()))?,
            path: format!("/{path}"),
            // A plus stays a plus, as in the JavaScript client: people paste base64 tokens into
            // URLs.
            query: form_urlencoded::parse(query.replace('+', "%2B").as_bytes())
                .into_owned()
                .collect(),
        })
    }
}
