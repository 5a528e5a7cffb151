//! Negotiating permessage-deflate (RFC 7692, 7.1) in `Sec-WebSocket-Extensions` (RFC 6455, 9.1).
//!
//! Neither our server nor our client takes its own context over from one message to the next.

use http::HeaderMap;
use http::header::SEC_WEBSOCKET_EXTENSIONS;

pub(super) const MAX_WINDOW_BITS: u8 = 15;

/// The client's offer. It has no `server_*` parameter, since Node.js refuses a handshake whose
/// offer it cannot meet.
#[cfg(feature = "client")]
pub(super) const OFFER: &str =
    "permessage-deflate; client_no_context_takeover; client_max_window_bits=15";

/// What our end needs to know of the parameters that were agreed on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Agreement {
    /// The largest window that we may compress with.
    pub(super) window_bits: u8,
    /// Whether the peer's messages may refer to its earlier ones, so that `Inflater` must keep
    /// them.
    pub(super) peer_keeps_context: bool,
}

/// Takes the first offer that is valid, and gives the answer to it.
///
/// The client is told to keep no context, so that an idle link holds no window. Its window is left
/// as it is: the inflater is the thread's, and a smaller one would save nothing.
#[cfg(feature = "server")]
pub(super) fn accept_offer(request: &HeaderMap) -> Option<(Agreement, String)> {
    let offer = extensions(request).find_map(Parameters::parse)?;
    let mut answer =
        "permessage-deflate; server_no_context_takeover; client_no_context_takeover".to_owned();
    // An offer with this parameter is accepted by repeating it (RFC 7692, 7.1.2.1).
    if let Some(bits) = offer.server_max_window_bits {
        answer += &format!("; server_max_window_bits={bits}");
    }
    let agreement = Agreement {
        window_bits: offer.server_max_window_bits.unwrap_or(MAX_WINDOW_BITS),
        peer_keeps_context: false,
    };
    Some((agreement, answer))
}

/// Reads the server's answer to [`OFFER`], or to no offer.
#[cfg(feature = "client")]
pub(super) fn read_answer(
    response: &HeaderMap,
    was_offered: bool,
) -> Result<Option<Agreement>, &'static str> {
    const UNASKED: &str = "the server's Sec-WebSocket-Extensions does not fit what was offered";
    let mut answers = extensions(response);
    let Some(answer) = answers.next() else {
        return Ok(None);
    };
    // At most one extension was offered, so any other, or a second, fails the handshake.
    let answer = Parameters::parse(answer).filter(|_| was_offered && answers.next().is_none());
    let answer = answer.ok_or(UNASKED)?;
    Ok(Some(Agreement {
        window_bits: match answer.client_max_window_bits {
            // Only an offer may leave the value out.
            Some(bits) => bits.ok_or(UNASKED)?,
            None => MAX_WINDOW_BITS,
        },
        peer_keeps_context: !answer.server_no_context_takeover,
    }))
}

#[derive(Default)]
struct Parameters {
    server_no_context_takeover: bool,
    client_no_context_takeover: bool,
    server_max_window_bits: Option<u8>,
    /// `Some(None)` if it is there without a value.
    client_max_window_bits: Option<Option<u8>>,
}

impl Parameters {
    /// `None` for another extension, and for a parameter that is unknown, repeated or invalid.
    fn parse(extension: &[u8]) -> Option<Self> {
        let mut items = split(extension, b';');
        items.next().filter(|name| name == b"permessage-deflate")?;
        let mut found = Self::default();
        for item in items {
            let mut sides = item.splitn(2, |&byte| byte == b'=').map(<[u8]>::trim_ascii);
            let is_repeated = match (sides.next()?, sides.next()) {
                (b"server_no_context_takeover", None) => {
                    std::mem::replace(&mut found.server_no_context_takeover, true)
                }
                (b"client_no_context_takeover", None) => {
                    std::mem::replace(&mut found.client_no_context_takeover, true)
                }
                (b"server_max_window_bits", Some(value)) => {
                    let bits = window_bits(value)?;
                    found.server_max_window_bits.replace(bits).is_some()
                }
                (b"client_max_window_bits", value) => {
                    let bits = value.map_or(Some(None), |value| window_bits(value).map(Some))?;
                    found.client_max_window_bits.replace(bits).is_some()
                }
                _ => return None,
            };
            if is_repeated {
                return None;
            }
        }
        Some(found)
    }
}

/// A number from 8 to 15 with no leading zero. It may be quoted, and then its digits escaped.
fn window_bits(value: &[u8]) -> Option<u8> {
    let mut digits = Vec::new();
    match value {
        [b'"', quoted @ .., b'"'] => {
            let mut bytes = quoted.iter().copied();
            while let Some(byte) = bytes.next() {
                digits.push(if byte == b'\\' { bytes.next()? } else { byte });
            }
        }
        _ => digits.extend(value),
    }
    match digits[..] {
        [digit @ b'8'..=b'9'] => Some(digit - b'0'),
        [b'1', digit @ b'0'..=b'5'] => Some(10 + digit - b'0'),
        _ => None,
    }
}

/// Each extension with its parameters, from every field.
fn extensions(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let fields = headers.get_all(SEC_WEBSOCKET_EXTENSIONS).into_iter();
    let extensions = fields.flat_map(|field| split(field.as_bytes(), b','));
    extensions.filter(|extension| !extension.is_empty())
}

/// Splits at each `separator` that is outside quotes, and trims the parts.
fn split(list: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let parts = list.split(move |&byte| {
        if !std::mem::take(&mut is_escaped) {
            is_quoted ^= byte == b'"';
            is_escaped = is_quoted && byte == b'\\';
        }
        !is_quoted && byte == separator
    });
    parts.map(<[u8]>::trim_ascii)
}
