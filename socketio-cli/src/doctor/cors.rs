//! Whether a browser would let a page from another origin connect, by the Fetch standard's rules.

use socketio_tokio::Transport;
use socketio_tokio::http::header::{self, HeaderName};
use socketio_tokio::http::{HeaderMap, HeaderValue, Method, Uri};

use super::http::{self, Response};
use super::report::Finding;
use super::routing::{Routing, cookies};
use super::transports::{handshake, seen};
use crate::target::Target;

/// Headers that need no preflight, or that the browser sets and not the page.
const NOT_THE_PAGES: [&str; 8] = [
    "accept",
    "accept-language",
    "content-language",
    "cookie",
    "host",
    "origin",
    "referer",
    "user-agent",
];

/// The origin of a page's URL, as a browser writes it.
pub(super) fn origin(text: &str) -> Result<HeaderValue, String> {
    let uri: Option<Uri> = text.trim().to_lowercase().parse().ok();
    let origin = uri.and_then(|uri| {
        let (scheme, host) = (uri.scheme_str()?, uri.host()?);
        let origin = match (scheme, uri.port_u16()) {
            (_, None) | ("http", Some(80)) | ("https", Some(443)) => format!("{scheme}://{host}"),
            (_, Some(port)) => format!("{scheme}://{host}:{port}"),
        };
        origin.parse().ok()
    });
    origin.ok_or_else(|| "expected a scheme and a host, such as https://app.example.com".to_owned())
}

pub(super) async fn check(
    target: &Target,
    origin: &HeaderValue,
    polls: bool,
    usable: &[Transport],
    routing: &Routing,
) -> Finding {
    let name = origin.to_str().unwrap_or_default();
    let mut page = target.clone();
    page.headers.retain(|(name, _)| name != header::ORIGIN);
    page.headers.push((header::ORIGIN, origin.clone()));
    let mut finding = Finding::skip("it needs a transport that works");
    if polls {
        let needs_cookies = matches!(routing, Routing::ByCookie(_));
        finding = match polling(&page, name, needs_cookies).await {
            Ok(finding) => finding,
            Err(fault) => return fault,
        };
    }
    if usable.contains(&Transport::WEBSOCKET) {
        if let Err(error) = handshake(&page, Transport::WEBSOCKET).await {
            return refused(
                name,
                format!("a WebSocket from {name} is refused: {}", seen(&error)),
            );
        }
        if !polls {
            finding = Finding::ok(format!("{name} may open a WebSocket"));
        }
    }
    finding
}

async fn polling(page: &Target, origin: &str, needs_cookies: bool) -> Result<Finding, Finding> {
    let opened = http::open(page, Method::GET, HeaderMap::new())
        .await
        .map_err(Finding::fail)?;
    let Some(sid) = opened.sid(page.revision) else {
        return Err(refused(
            origin,
            format!("a handshake from {origin} is refused: {opened}"),
        ));
    };
    let _ = http::close(page, &sid, cookies(page, &opened).0).await;
    if self::origin(&page.origin()).is_ok_and(|own| own == origin) {
        return Ok(Finding::ok(format!("{origin} is the server's own origin")));
    }
    let takes_cookies = allows(&opened, origin)?;
    if needs_cookies && !takes_cookies {
        return Err(Finding::fail(format!(
            "{origin} may not send the cookie that routing needs"
        ))
        .fix(format!(
            "Set the server's `cors: {{ origin: \"{origin}\", credentials: true }}`."
        )));
    }
    preflight(page, origin).await?;
    let cookies = if takes_cookies { "with" } else { "without" };
    Ok(Finding::ok(format!(
        "{origin} may connect, {cookies} cookies"
    )))
}

/// Whether the page may send cookies too, if it may read the response.
fn allows(response: &Response, origin: &str) -> Result<bool, Finding> {
    let allowed = list(response, header::ACCESS_CONTROL_ALLOW_ORIGIN);
    let seen = match allowed[..] {
        ["*"] => return Ok(false),
        [one] if one == origin => {
            return Ok(list(response, header::ACCESS_CONTROL_ALLOW_CREDENTIALS) == ["true"]);
        }
        [] => format!("the response to {origin} has no Access-Control-Allow-Origin"),
        [other] => format!("Access-Control-Allow-Origin is {other}, not {origin}"),
        _ => {
            return Err(Finding::fail(format!(
                "Access-Control-Allow-Origin has several values: {}",
                allowed.join(", ")
            ))
            .fix("Browsers take only one. Set CORS in the server or in the proxy, not in both."));
        }
    };
    Err(Finding::fail(seen).fix(format!(
        "Allow it in the server's options: `cors: {{ origin: \"{origin}\" }}`."
    )))
}

/// Asks leave for the headers given with -H, as a browser does for a client's `extraHeaders`.
async fn preflight(page: &Target, origin: &str) -> Result<(), Finding> {
    let names = page.headers.iter().map(|(name, _)| name.as_str());
    let names: Vec<_> = names.filter(|name| !NOT_THE_PAGES.contains(name)).collect();
    if names.is_empty() {
        return Ok(());
    }
    let wanted = names.join(",");
    let headers = [
        (header::ORIGIN, origin),
        (header::ACCESS_CONTROL_REQUEST_METHOD, "GET"),
        (header::ACCESS_CONTROL_REQUEST_HEADERS, &wanted),
    ];
    let headers = headers
        .into_iter()
        .filter_map(|(name, value)| Some((name, value.parse().ok()?)));
    let response = http::open(page, Method::OPTIONS, headers.collect())
        .await
        .map_err(Finding::fail)?;
    if !response.status.is_success() {
        return Err(
            Finding::fail(format!("the preflight request for {wanted} got {response}"))
                .fix("Let OPTIONS requests through to the server, without credentials."),
        );
    }
    allows(&response, origin)?;
    let allowed = list(&response, header::ACCESS_CONTROL_ALLOW_HEADERS);
    let is_allowed = |name: &str| {
        let covers =
            |it: &&str| it.eq_ignore_ascii_case(name) || (*it == "*" && name != "authorization");
        allowed.iter().any(covers)
    };
    match names.into_iter().find(|name| !is_allowed(name)) {
        Some(name) => Err(
            Finding::fail(format!("{origin} may not send the header {name}"))
                .fix("Add it to the server's `cors.allowedHeaders`."),
        ),
        None => Ok(()),
    }
}

/// A header's comma-separated values, from all of its lines.
fn list(response: &Response, name: HeaderName) -> Vec<&str> {
    let lines = response.headers.get_all(name).into_iter();
    let lines = lines.filter_map(|line| line.to_str().ok());
    lines
        .flat_map(|line| line.split(','))
        .map(str::trim)
        .collect()
}

fn refused(origin: &str, seen: String) -> Finding {
    Finding::fail(seen).fix(format!(
        "Add {origin} to the origins that the server and the proxy accept."
    ))
}
