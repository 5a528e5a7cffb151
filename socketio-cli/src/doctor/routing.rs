//! Whether all of a polling session's requests reach the server that has the session.

use std::collections::{BTreeMap, HashSet};

use socketio_tokio::http::header::{COOKIE, SET_COOKIE};
use socketio_tokio::http::{HeaderMap, Method};

use super::http::{self, Response};
use super::report::Finding;
use crate::target::Target;

/// Each makes two requests after its handshake. A balancer that chooses at random between two
/// servers gets all of them right once in 2^24 times.
const SESSIONS: usize = 12;

pub(super) enum Routing {
    /// Polling is off, or the user chose WebSocket alone.
    Unused,
    Sticky,
    /// Sticky only for a client that returns the cookies of these names.
    ByCookie(String),
    /// This many requests reached a server that did not know their session.
    Lost(usize),
    /// Two handshakes gave the same session.
    Cached,
    /// A request failed for another reason.
    Failed(String),
}

pub(super) async fn probe(target: &Target) -> Routing {
    let mut cookie_names = String::new();
    match sessions(target, Some(&mut cookie_names)).await {
        Ok(0) if cookie_names.is_empty() => Routing::Sticky,
        Ok(0) => match sessions(target, None).await {
            Ok(0) => Routing::Sticky,
            _ => Routing::ByCookie(cookie_names),
        },
        Ok(lost) => Routing::Lost(lost),
        Err(routing) => routing,
    }
}

/// Opens sessions one after another, and counts the requests that lose theirs. Cookies are returned
/// only if there is somewhere to note their names.
async fn sessions(
    target: &Target,
    mut cookie_names: Option<&mut String>,
) -> Result<usize, Routing> {
    let failed =
        |what: &str, how: &dyn ToString| Routing::Failed(format!("{what}: {}", how.to_string()));
    let (mut sids, mut lost) = (HashSet::new(), 0);
    for _ in 0..SESSIONS {
        let opened = http::open(target, Method::GET, HeaderMap::new()).await;
        let opened = opened.map_err(|error| failed("a later handshake failed", &error))?;
        let sid = opened.sid(target.revision);
        let sid = sid.ok_or_else(|| failed("a later handshake failed", &opened))?;
        if !sids.insert(sid.clone()) {
            return Err(Routing::Cached);
        }
        let mut headers = HeaderMap::new();
        if let Some(names) = &mut cookie_names {
            (headers, **names) = cookies(target, &opened);
        }
        let posted = http::heartbeat(target, &sid, headers.clone()).await;
        match posted.map_err(|error| failed("a POST failed", &error))? {
            response if response.is_unknown_session() => lost += 1,
            response if response.status.is_success() => {}
            response => return Err(failed("a POST failed", &response)),
        }
        // Servers differ in how they answer the request that ends a session.
        let closed = http::close(target, &sid, headers).await;
        lost += usize::from(closed.is_ok_and(|it| it.is_unknown_session()));
    }
    Ok(lost)
}

/// The header that returns the cookies which `response` sets beside the user's own, and their names.
pub(super) fn cookies(target: &Target, response: &Response) -> (HeaderMap, String) {
    let set = response.headers.get_all(SET_COOKIE).into_iter();
    let set = set.filter_map(|it| it.to_str().ok()?.split(';').next()?.trim().split_once('='));
    let set: BTreeMap<_, _> = set.collect();
    let own = target.headers.iter().filter(|(name, _)| name == COOKIE);
    let own = own.filter_map(|(_, value)| value.to_str().ok().map(str::to_owned));
    let all: Vec<_> = own
        .chain(set.iter().map(|(name, value)| format!("{name}={value}")))
        .collect();
    let header = all.join("; ").parse().ok().filter(|_| !set.is_empty());
    let headers = header.map(|value| (COOKIE, value)).into_iter().collect();
    (headers, set.into_keys().collect::<Vec<_>>().join(", "))
}

impl Routing {
    pub(super) fn works(&self) -> bool {
        matches!(self, Self::Sticky | Self::ByCookie(_))
    }

    pub(super) fn finding(&self) -> Finding {
        let requests = 2 * SESSIONS;
        match self {
            Self::Unused => Finding::skip("only polling needs it"),
            Self::Failed(_) | Self::Cached => Finding::skip("it needs polling to work"),
            Self::Sticky => Finding::ok(format!(
                "all {requests} requests reached their session's server"
            )),
            Self::ByCookie(names) => Finding::warn(format!(
                "only for clients that return the cookie {names}"
            ))
            .fix(
                "Set `withCredentials: true` in Node.js clients, and in pages from another origin.",
            ),
            Self::Lost(lost) => Finding::fail(format!(
                "{lost} of {requests} requests reached a server that did not know their session"
            ))
            .fix("The load balancer needs sticky sessions. In nginx, add to the upstream block:")
            .fix("    hash $remote_addr consistent;")
            .fix("Or give every client `transports: [\"websocket\"]`, which needs none."),
        }
    }
}
