//! A socket, as `fetchSockets` describes it.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use socketio_tokio::http::{HeaderName, HeaderValue, Request};
use socketio_tokio::server::cluster::{SocketInfo, Time};
use socketio_tokio::server::engine::{Peer, RequestInfo};
use socketio_tokio::server::{Handshake, Room, SocketId};
use socketio_tokio::{Payload, Value};

#[derive(Serialize, Deserialize)]
pub(super) struct WireSocket {
    id: SocketId,
    #[serde(default)]
    handshake: WireHandshake,
    rooms: Vec<Room>,
    #[serde(default)]
    data: Payload,
}

/// The fields that are not read follow from the others.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct WireHandshake {
    /// Node.js has a list for `set-cookie`, and applications put in what they like.
    headers: BTreeMap<String, Value>,
    #[serde(skip_deserializing)]
    time: String,
    address: Option<String>,
    #[serde(skip_deserializing)]
    xdomain: bool,
    secure: bool,
    issued: u64,
    url: Option<String>,
    #[serde(skip_deserializing)]
    query: BTreeMap<String, String>,
    auth: Payload,
}

impl From<&SocketInfo> for WireSocket {
    fn from(socket: &SocketInfo) -> Self {
        let (request, issued) = (
            socket.handshake.request(),
            socket.handshake.issued().since_epoch(),
        );
        let header = |name: &HeaderName| {
            let values = request.headers().get_all(name).iter();
            let values: Vec<_> = values
                .map(|it| String::from_utf8_lossy(it.as_bytes()))
                .collect();
            let separator = if name == "cookie" { "; " } else { ", " };
            (name.to_string(), Value::String(values.join(separator)))
        };
        let query = request
            .query_pairs()
            .map(|(name, value)| (name.into(), value.into()));
        let handshake = WireHandshake {
            headers: request.headers().keys().map(header).collect(),
            time: httpdate::fmt_http_date(SystemTime::UNIX_EPOCH + issued),
            address: request.address().map(|address| address.ip().to_string()),
            xdomain: socket.handshake.is_cross_domain(),
            secure: request.is_secure(),
            issued: issued.as_millis() as u64,
            url: Some(request.url().to_owned()),
            query: query.collect(),
            auth: socket.handshake.auth().clone(),
        };
        Self {
            id: socket.id.clone(),
            handshake,
            rooms: socket.rooms.clone(),
            data: socket.data.clone(),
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
        let url = handshake.url.filter(|url| url.starts_with('/'));
        head.uri = url.and_then(|url| url.parse().ok()).unwrap_or_default();
        for (name, value) in &handshake.headers {
            let values = value.as_array().unwrap_or(std::slice::from_ref(value));
            for value in values.iter().filter_map(Value::as_str) {
                if let (Ok(name), Ok(value)) = (
                    name.parse::<HeaderName>(),
                    HeaderValue::from_bytes(value.as_bytes()),
                ) {
                    let _ = head.headers.try_append(name, value);
                }
            }
        }
        // The port is not passed on.
        let address = handshake
            .address
            .and_then(|address| address.parse::<IpAddr>().ok());
        let peer = address.map_or_else(Peer::default, |ip| Peer::new(SocketAddr::new(ip, 0)));
        let request = RequestInfo::new(&head, peer.secure(handshake.secure));
        let issued = Time::new(Duration::from_millis(handshake.issued));
        Self::new(
            id,
            rooms,
            data,
            Handshake::new(request, handshake.auth, issued),
        )
    }
}
