//! How a socket is named and described.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::ops::{Deref, RangeInclusive};
use std::sync::{Arc, LazyLock};

use engineio::Time;
use engineio::server::RequestInfo;
use http::{HeaderMap, header};
use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize};
use socketio_adapter_memory::Room;
use socketio_parser::Payload;

/// Identifies a socket within one server, from its CONNECT packet on. It is never reused, so a
/// command for a socket that has gone does nothing. Clients see the [`SocketId`] instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SocketKey {
    pub(super) connection: u64,
    pub(super) serial: u64,
}

impl SocketKey {
    /// The range of all keys on this socket's connection. Keys sort by `connection` first.
    pub(super) fn of_same_connection(self) -> RangeInclusive<Self> {
        let with_serial = |serial| Self { serial, ..self };
        with_serial(0)..=with_serial(u64::MAX)
    }
}

/// The number by which a client wants one of its events acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AckId(pub(super) u64);

/// A socket's public id, which is also the name of a room that it starts in.
///
/// It is never the secret id of the Engine.IO session, not even for a 2.x client.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SocketId(Room);

impl SocketId {
    /// The id as it is on the wire.
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }
}

impl From<&str> for SocketId {
    fn from(id: &str) -> Self {
        Self(id.into())
    }
}

impl From<&SocketId> for Room {
    fn from(id: &SocketId) -> Self {
        id.0.clone()
    }
}

impl From<SocketId> for Room {
    fn from(id: SocketId) -> Self {
        id.0
    }
}

impl AsRef<str> for SocketId {
    fn as_ref(&self) -> &str {
        self.as_str()
    }
}

impl fmt::Display for SocketId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

impl fmt::Debug for SocketId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

impl Serialize for SocketId {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for SocketId {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(|id| Self(id.into()))
    }
}

/// What a socket connected with: the HTTP request that opened its connection, and the auth payload
/// of its CONNECT packet.
#[derive(Clone)]
pub struct Handshake {
    pub(super) request: Arc<RequestInfo>,
    pub(super) auth: CompactPayload,
    pub(super) issued: Time,
}

impl Handshake {
    /// The handshake of a socket on another node, as that node describes it.
    pub fn new(request: RequestInfo, auth: Payload, issued: Time) -> Self {
        let request = Arc::new(request);
        Self {
            request,
            auth: auth.into(),
            issued,
        }
    }

    /// What the client sent with its CONNECT: an object, empty if it sent nothing. For a 2.x
    /// client, the query of the namespace's name.
    pub fn auth(&self) -> &Payload {
        &self.auth
    }

    /// The HTTP request that opened the connection.
    pub fn request(&self) -> &RequestInfo {
        &self.request
    }

    /// That request's headers.
    pub fn headers(&self) -> &HeaderMap {
        self.request.headers()
    }

    /// One of that request's query parameters.
    pub fn query(&self, name: &str) -> Option<Cow<'_, str>> {
        self.request.query(name)
    }

    /// The client's address, if the driver knows it.
    pub fn address(&self) -> Option<SocketAddr> {
        self.request.address()
    }

    /// Whether that request had an `Origin`: upstream's `xdomain`.
    pub fn is_cross_domain(&self) -> bool {
        self.headers().contains_key(header::ORIGIN)
    }

    /// When the CONNECT arrived.
    pub fn issued(&self) -> Time {
        self.issued
    }
}

/// With upstream's field names. It includes the credentials in `auth`, `headers` and `query`.
impl Serialize for Handshake {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let headers = self.headers().keys().map(|name| {
            let values = self.headers().get_all(name).iter();
            let values: Vec<_> = values
                .map(|it| String::from_utf8_lossy(it.as_bytes()))
                .collect();
            (name.as_str(), values.join(", "))
        });
        let mut fields = serializer.serialize_struct("Handshake", 8)?;
        fields.serialize_field("headers", &BTreeMap::from_iter(headers))?;
        fields.serialize_field("address", &self.address().map(|it| it.ip().to_string()))?;
        fields.serialize_field("xdomain", &self.is_cross_domain())?;
        fields.serialize_field("secure", &self.request.is_secure())?;
        fields.serialize_field("issued", &(self.issued.since_epoch().as_millis() as u64))?;
        fields.serialize_field("url", self.request.url())?;
        fields.serialize_field("query", &BTreeMap::from_iter(self.request.query_pairs()))?;
        fields.serialize_field("auth", self.auth())?;
        fields.end()
    }
}

/// Leaves out the credentials.
impl fmt::Debug for Handshake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handshake")
            .field("request", &self.request)
            .finish_non_exhaustive()
    }
}

/// A snapshot of a socket.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SocketInfo {
    /// Its public id.
    pub id: SocketId,
    /// Its rooms, its own among them.
    pub rooms: Vec<Room>,
    /// What the application has stored on it; at first an empty object.
    pub data: Payload,
    /// How it came to connect.
    pub handshake: Arc<Handshake>,
}

impl SocketInfo {
    /// A socket on another node, as that node describes it.
    pub fn new(id: SocketId, rooms: Vec<Room>, data: Payload, handshake: Handshake) -> Self {
        let handshake = Arc::new(handshake);
        Self {
            id,
            rooms,
            data,
            handshake,
        }
    }
}

pub(super) fn empty_object() -> Payload {
    EMPTY_OBJECT.clone()
}

static EMPTY_OBJECT: LazyLock<Payload> =
    LazyLock::new(|| Payload::from_json("{}", Vec::new()).unwrap_or_default());

/// A socket's auth or data, which takes one word while it is `{}`.
#[derive(Clone, Debug, Default)]
pub(super) struct CompactPayload(Option<Box<Payload>>);

impl From<Payload> for CompactPayload {
    fn from(payload: Payload) -> Self {
        Self((payload != *EMPTY_OBJECT).then(|| Box::new(payload)))
    }
}

impl Deref for CompactPayload {
    type Target = Payload;

    fn deref(&self) -> &Payload {
        self.0.as_deref().unwrap_or(&EMPTY_OBJECT)
    }
}
