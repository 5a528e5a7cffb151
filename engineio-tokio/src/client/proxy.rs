//! Which proxy applies to a URL, by curl's rules, and the tunnel through it.

use std::env;
use std::fmt::Write;

use bytes::Bytes;
use engineio::client::{ConnectError, ConnectErrorKind as Kind};
use http::uri::Scheme;
use http::{Request, StatusCode, Uri, header};
use http_body_util::Empty;
use hyper::client::conn::http1;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

use super::causes::describe;
use super::network::Proxy;

const USER_AGENT: &str = concat!("engineio-tokio/", env!("CARGO_PKG_VERSION"), " (Rust)");

pub(super) struct Proxies(Matcher);

impl Proxies {
    pub(super) fn new(proxy: Option<&Proxy>) -> Result<Self, ConnectError> {
        let none = Matcher::builder();
        Ok(Self(match proxy {
            None => none.build(),
            Some(Proxy::Url(url)) => none.all(readable(url).ok_or_else(unusable)?).build(),
            Some(Proxy::Environment) => from_env(),
        }))
    }

    /// The proxy for an `http` or `https` URL, if one applies.
    pub(super) fn find(&self, uri: &Uri) -> Option<Intercept> {
        // `example.com.` and `example.com` are one host to `no_proxy`, whose entries lose the dot
        // too.
        let host = uri.host()?.trim_end_matches('.');
        let uri = format!("{}://{host}", uri.scheme()?).parse().ok()?;
        self.0.intercept(&uri)
    }
}

fn from_env() -> Matcher {
    // Under CGI, a request's `Proxy` header becomes `HTTP_PROXY`, so a remote client could set it.
    // Windows ignores the case of variable names, so there `http_proxy` is unsafe too.
    let is_cgi = env::var_os("REQUEST_METHOD").is_some();
    let is_void =
        |name: &str| is_cgi && (name == "HTTP_PROXY" || (cfg!(windows) && name == "http_proxy"));
    let variable = |name: &str| {
        let names = [name.to_owned(), name.to_uppercase()].into_iter();
        let values = names.filter(|name| !is_void(name)).filter_map(env::var_os);
        let mut values = values.map(|value| value.to_string_lossy().trim().to_owned());
        values.find(|value| !value.is_empty())
    };
    let url = |name| {
        // A bad URL must not mean "no proxy". `tunnel` refuses this scheme, so the connections that
        // the variable applies to fail, and no others.
        let unreadable = || "socks5://unreadable.invalid".to_owned();
        variable(name).map_or_else(String::new, |url| readable(&url).unwrap_or_else(unreadable))
    };
    let spared = variable("no_proxy").unwrap_or_default();
    let spared = spared.split([',', ' ', '\t']).map(|entry| match entry {
        // In hyper's matcher `*` covers host names only, so all IP addresses are added.
        "*" => "*,0.0.0.0/0,::/0",
        entry => entry.trim_end_matches('.').trim_matches(['[', ']']),
    });
    Matcher::builder()
        .all(url("all_proxy"))
        .http(url("http_proxy"))
        .https(url("https_proxy"))
        .no(spared.collect::<Vec<_>>().join(","))
        .build()
}

/// Prepares a proxy's URL for hyper's `Matcher`, or returns `None` if it is unusable.
///
/// The credentials are percent-encoded, because the matcher would end a password at its first `@`.
/// The result is then tried out, because the matcher silently ignores a URL that it cannot parse,
/// and traffic would bypass the proxy.
fn readable(url: &str) -> Option<String> {
    let url = url.trim();
    let start = url.find("://").map_or(0, |at| at + "://".len());
    let end = url.rfind('@').unwrap_or(0).max(start);
    let mut escaped = url[..start].to_owned();
    for byte in url[start..end].bytes() {
        // A space is more likely a mistake than a part of the password, so it stays an error.
        match byte.is_ascii_alphanumeric() || b"%: ".contains(&byte) {
            true => escaped.push(byte.into()),
            false => write!(escaped, "%{byte:02X}").ok()?,
        }
    }
    escaped.push_str(&url[end..]);
    let matcher = Matcher::builder().all(&escaped).build();
    let proxy = matcher.intercept(&Uri::from_static("http://example.com"))?;
    // `Uri` takes any text for a port, and the dial would then go to port 80.
    let (authority, host) = (proxy.uri().authority()?, proxy.uri().host()?);
    (authority == host || authority.port().is_some()).then_some(escaped)
}

fn unusable() -> ConnectError {
    ConnectError::new(Kind::Config, "the proxy's URL must be http://host:port")
}

/// Asks `proxy`, which `dial` connects to, for a tunnel to `address`.
pub(super) async fn tunnel(
    proxy: &Intercept,
    dial: impl Future<Output = Result<TcpStream, ConnectError>>,
    address: &str,
) -> Result<TcpStream, ConnectError> {
    if proxy.uri().scheme() != Some(&Scheme::HTTP) {
        return Err(unusable());
    }
    let stream = dial.await;
    let stream =
        stream.map_err(|error| ConnectError::new(Kind::Proxy, error.cause().to_string()))?;
    let mut request = Request::connect(address)
        .header(header::HOST, address)
        .header(header::USER_AGENT, USER_AGENT);
    if let Some(credentials) = proxy.basic_auth() {
        request = request.header(header::PROXY_AUTHORIZATION, credentials);
    }
    let request = request.body(Empty::<Bytes>::new()).map_err(failed)?;

    let mut http = http1::Builder::new();
    let handshake = http
        .title_case_headers(true)
        .handshake(TokioIo::new(stream));
    let (mut sender, connection) = handshake.await.map_err(failed)?;
    let exchange = async {
        let response = sender.send_request(request).await.map_err(failed)?;
        match response.status() {
            status if status.is_success() => hyper::upgrade::on(response).await.map_err(failed),
            status => Err(refused(status, address)),
        }
    };
    // hyper's connection must be polled for the request to proceed. Its error is ignored here,
    // since the request fails with it too.
    let drive = async { Ok(connection.with_upgrades().await) };
    let (upgraded, _) = tokio::try_join!(exchange, drive)?;
    // hyper's read buffer can be dropped: the client speaks first in the tunnel, so it is empty.
    let parts = upgraded.downcast::<TokioIo<TcpStream>>();
    let parts = parts.map_err(|_| ConnectError::new(Kind::Proxy, "the tunnel was lost"))?;
    Ok(parts.io.into_inner())
}

fn failed(error: impl std::error::Error + 'static) -> ConnectError {
    ConnectError::new(Kind::Proxy, describe(&error))
}

fn refused(status: StatusCode, address: &str) -> ConnectError {
    let advice = match status {
        StatusCode::PROXY_AUTHENTICATION_REQUIRED => ": check the user and password in its URL",
        _ => "",
    };
    let seen = format!("it answered {status} to CONNECT {address}{advice}");
    ConnectError::new(Kind::Proxy, seen).with_status(status)
}
