//! The headers of the opening handshake (RFC 6455, 4), on either side.

use base64::prelude::{BASE64_STANDARD, Engine};
use http::{HeaderMap, HeaderValue, header};
use sha1::{Digest, Sha1};

use super::extension;
use super::options::{Role, Terms, WebSocketOptions};

/// Gives the headers that accept a request, beside the session's own, and the link's terms.
///
/// The request has passed `Route::of_request`, which refuses a wrong key or version. `None` if one
/// is missing.
#[cfg(feature = "server")]
pub(crate) fn accept(
    request: &http::request::Parts,
    options: &WebSocketOptions,
) -> Option<(HeaderMap, Terms)> {
    const UPGRADE: HeaderValue = HeaderValue::from_static("upgrade");
    const WEBSOCKET: HeaderValue = HeaderValue::from_static("websocket");

    request.headers.get(header::SEC_WEBSOCKET_VERSION)?;
    let mut response = HeaderMap::new();
    // An extended CONNECT has none of these (RFC 8441, 5).
    if request.method != http::Method::CONNECT {
        let key = request.headers.get(header::SEC_WEBSOCKET_KEY)?;
        response.insert(header::CONNECTION, UPGRADE);
        response.insert(header::UPGRADE, WEBSOCKET);
        response.insert(
            header::SEC_WEBSOCKET_ACCEPT,
            proof(key.as_bytes()).try_into().ok()?,
        );
    }
    let mut deflate = None;
    if options.deflate_threshold.is_some()
        && let Some((agreement, answer)) = extension::accept_offer(&request.headers)
    {
        response.insert(header::SEC_WEBSOCKET_EXTENSIONS, answer.try_into().ok()?);
        deflate = Some(agreement);
    }
    let terms = Terms {
        role: Role::Server,
        options: options.clone(),
        deflate,
    };
    Some((response, terms))
}

/// What a client's upgrade request asked for, kept in order to check the response against it.
#[cfg(feature = "client")]
pub(crate) struct Offer {
    /// The `Sec-WebSocket-Accept` that the server must answer with.
    proof: String,
    protocols: Vec<String>,
    options: WebSocketOptions,
}

#[cfg(feature = "client")]
impl Offer {
    /// Adds WebSocket's own headers to an upgrade request's.
    pub(crate) fn new(request: &mut HeaderMap, options: WebSocketOptions) -> Self {
        // RFC 6455, 4.1: 16 random bytes, new for each connection.
        let key = BASE64_STANDARD.encode(crate::os_random().bytes::<16>());
        let protocols = tokens(request, header::SEC_WEBSOCKET_PROTOCOL);
        let protocols: Vec<_> = protocols.map(str::to_owned).collect();
        let deflate = options.deflate_threshold.map_or("", |_| extension::OFFER);
        for (name, value) in [
            (header::SEC_WEBSOCKET_KEY, key.as_str()),
            (header::SEC_WEBSOCKET_VERSION, "13"),
            (header::SEC_WEBSOCKET_PROTOCOL, &protocols.join(", ")),
            (header::SEC_WEBSOCKET_EXTENSIONS, deflate),
        ] {
            match HeaderValue::from_str(value) {
                Ok(value) if !value.is_empty() => request.insert(name, value),
                // An empty value means no header, even if the application has set one.
                _ => request.remove(name),
            };
        }
        Self {
            proof: proof(key.as_bytes()),
            protocols,
            options,
        }
    }

    /// Checks the headers of the 101 (RFC 6455, 4.1).
    pub(crate) fn check(self, response: &HeaderMap) -> Result<Terms, &'static str> {
        let has = |name, token| tokens(response, name).any(|it| it.eq_ignore_ascii_case(token));
        if !has(header::UPGRADE, "websocket") || !has(header::CONNECTION, "upgrade") {
            return Err("the server's 101 is no upgrade to WebSocket");
        }
        let proof = response.get(header::SEC_WEBSOCKET_ACCEPT);
        if proof.is_none_or(|proof| *proof != self.proof) {
            return Err("the server's WebSocket key is not ours");
        }
        let mut picked = response.get_all(header::SEC_WEBSOCKET_PROTOCOL).into_iter();
        if picked.any(|picked| self.protocols.iter().all(|name| picked != name)) {
            return Err("the server picked a subprotocol that was not offered");
        }
        Ok(Terms {
            role: Role::Client,
            deflate: extension::read_answer(response, self.options.deflate_threshold.is_some())?,
            options: self.options,
        })
    }
}

/// The items of a header that is a comma-separated list, from all its lines.
#[cfg(feature = "client")]
fn tokens(headers: &HeaderMap, name: header::HeaderName) -> impl Iterator<Item = &str> {
    let lists = headers.get_all(name).into_iter();
    lists.flat_map(|list| list.to_str().unwrap_or_default().split(',').map(str::trim))
}

/// The `Sec-WebSocket-Accept` for a key. The GUID is fixed by RFC 6455, 4.2.2.
fn proof(key: &[u8]) -> String {
    let hash = Sha1::new_with_prefix(key).chain_update("258EAFA5-E914-47DA-95CA-C5AB0DC85B11");
    BASE64_STANDARD.encode(hash.finalize())
}
