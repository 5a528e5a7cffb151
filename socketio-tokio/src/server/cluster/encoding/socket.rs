//! A socket, as `fetchSockets` describes it.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, SystemTime};

use crate::http::{HeaderName, HeaderValue, Request, Uri};
use crate::server::cluster::{SocketInfo, Time};
use crate::server::engine::{Peer, RequestInfo};
use crate::server::{Handshake, Room, SocketId};
use crate::{Payload, Value};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};

use super::lenient::{Lenient, lenient_list, readable};

#[derive(Serialize, Deserialize)]
pub(super) struct WireSocket {
    id: SocketId,
    #[serde(default, deserialize_with = "or_default")]
    handshake: WireHandshake,
    rooms: Vec<Lenient<Room>>,
    #[serde(default)]
    data: Lenient<Payload>,
}

/// The fields that are not read follow from the others.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct WireHandshake {
    /// Node.js has a list for `set-cookie`, and applications put in what they like.
    #[serde(deserialize_with = "or_default")]
    headers: BTreeMap<String, Lenient<Value>>,
    #[serde(skip_deserializing)]
    time: String,
    address: Lenient<String>,
    #[serde(skip_deserializing)]
    xdomain: bool,
    #[serde(deserialize_with = "lenient")]
    secure: bool,
    #[serde(deserialize_with = "lenient")]
    issued: u64,
    url: Lenient<String>,
    #[serde(skip_deserializing)]
    query: BTreeMap<String, String>,
    auth: Lenient<Payload>,
}

fn lenient<'de, D: Deserializer<'de>, T: DeserializeOwned + Default>(
    input: D,
) -> Result<T, D::Error> {
    Ok(Lenient::deserialize(input)?.0.unwrap_or_default())
}

/// Unlike [`lenient`], it leaves the depth to each field, so that a deep one costs no other.
fn or_default<'de, D: Deserializer<'de>, T: DeserializeOwned + Default>(
    input: D,
) -> Result<T, D::Error> {
    Ok(Payload::deserialize(input)?
        .lossy()
        .decode()
        .unwrap_or_default())
}

/// Node.js reads a header as Latin-1, so UTF-8 comes from it as one character for each byte.
fn header_bytes(text: &str) -> Vec<u8> {
    let latin1: Option<Vec<u8>> = text.chars().map(|char| char.try_into().ok()).collect();
    let utf8 = latin1.filter(|bytes| str::from_utf8(bytes).is_ok());
    utf8.unwrap_or_else(|| text.into())
}

/// UTF-8 as it is, if [`header_bytes`] gives it back. Anything else as Node.js reads it.
fn header_text(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) if header_bytes(text) == bytes => text.into(),
        _ => bytes.iter().copied().map(char::from).collect(),
    }
}

/// Node.js accepts characters in a URL that `Uri` takes only percent-encoded.
fn parse_url(url: &str) -> Option<Uri> {
    let encode = |char| match char {
        '"' | '<' | '>' | '`' => format!("%{:02X}", char as u8),
        _ => char.to_string(),
    };
    let encoded = || url.chars().map(encode).collect::<String>().parse();
    url.parse().or_else(|_| encoded()).ok()
}

impl From<&SocketInfo> for WireSocket {
    fn from(socket: &SocketInfo) -> Self {
        let (request, issued) = (
            socket.handshake.request(),
            socket.handshake.issued().since_epoch(),
        );
        let header = |name: &HeaderName| {
            let values = request.headers().get_all(name).iter();
            let values: Vec<_> = values.map(|it| header_text(it.as_bytes())).collect();
            let separator = if name == "cookie" { "; " } else { ", " };
            (
                name.to_string(),
                Lenient::new(values.join(separator).into()),
            )
        };
        let query = request
            .query_pairs()
            .map(|(name, value)| (name.into(), value.into()));
        let handshake = WireHandshake {
            headers: request.headers().keys().map(header).collect(),
            time: httpdate::fmt_http_date(SystemTime::UNIX_EPOCH + issued),
            address: Lenient(request.address().map(|address| address.ip().to_string())),
            xdomain: socket.handshake.is_cross_domain(),
            secure: request.is_secure(),
            issued: issued.as_millis() as u64,
            url: Lenient::new(request.url().to_owned()),
            query: query.collect(),
            auth: Lenient::new(socket.handshake.auth().clone()),
        };
        Self {
            id: socket.id.clone(),
            handshake,
            rooms: lenient_list(&socket.rooms),
            data: Lenient::new(socket.data.clone()),
        }
    }
}

impl From<WireSocket> for SocketInfo {
    fn from(
        WireSocket {
            id,
            handshake,
            rooms,
            data,
        }: WireSocket,
    ) -> Self {
        let (mut head, ()) = Request::new(()).into_parts();
        let url = handshake.url.0.filter(|url| url.starts_with('/'));
        head.uri = url.and_then(|url| parse_url(&url)).unwrap_or_default();
        for (name, value) in handshake.headers {
            let value = value.0.unwrap_or_default();
            let values = value.as_array().unwrap_or(std::slice::from_ref(&value));
            for value in values.iter().filter_map(Value::as_str) {
                if let (Ok(name), Ok(value)) = (
                    name.parse::<HeaderName>(),
                    HeaderValue::from_bytes(&header_bytes(value)),
                ) {
                    let _ = head.headers.try_append(name, value);
                }
            }
        }
        // The port is not passed on.
        let address = handshake
            .address
            .0
            .and_then(|address| address.parse::<IpAddr>().ok());
        let peer = address.map_or_else(Peer::default, |ip| Peer::new(SocketAddr::new(ip, 0)));
        let request = RequestInfo::new(&head, peer.secure(handshake.secure));
        let issued = Time::new(Duration::from_millis(handshake.issued));
        Self::new(
            id,
            readable(rooms),
            data.0.unwrap_or_default(),
            Handshake::new(request, handshake.auth.0.unwrap_or_default(), issued),
        )
    }
}
