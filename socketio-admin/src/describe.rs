//! Describes a socket for the dashboard, and hides the credentials with which a viewer could
//! impersonate its client.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};

use serde::{Deserialize, Serialize};
use socketio_tokio::server::{Handshake, RemoteSocket, Room, SocketId};
use socketio_tokio::{Payload, Socket};

const HIDDEN: &str = "(hidden)";
/// Longer arguments and data are shown by their size alone.
const MAX_SHOWN_BYTES: usize = 16 << 10;
/// Shorter strings in an auth payload, such as a user's name, are not treated as secrets.
const MIN_SECRET_LEN: usize = 12;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct SocketDescription {
    id: SocketId,
    nsp: String,
    #[serde(flatten)]
    client: ClientDescription,
    data: Payload,
    handshake: HandshakeDescription,
    rooms: Vec<Room>,
}

/// A socket's connection. Node.js keeps the same two fields in its data, under `_admin`.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ClientDescription {
    client_id: String,
    transport: String,
}

/// What `fetch_sockets` does not tell of a socket, and only its own node knows.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SocketDetails {
    client: ClientDescription,
    /// Its data with the secrets hidden, if that holds its Engine.IO session id.
    data: Option<Payload>,
}

#[derive(Serialize)]
struct HandshakeDescription {
    address: Option<String>,
    headers: BTreeMap<String, String>,
    query: BTreeMap<String, String>,
    issued: u64,
    secure: bool,
    xdomain: bool,
}

pub(crate) struct Describer {
    hidden_headers: BTreeSet<String>,
    /// The dashboard needs an id for each connection, but the Engine.IO session id would let a
    /// viewer take the session over. So it gets a hash of that, under a random key.
    hasher: RandomState,
}

impl Describer {
    pub(crate) fn new(hidden_headers: BTreeSet<String>) -> Self {
        Self {
            hidden_headers,
            hasher: RandomState::new(),
        }
    }

    pub(crate) fn client(&self, socket: &Socket) -> ClientDescription {
        let hash = self.hasher.hash_one(socket.connection().id().as_str());
        ClientDescription {
            client_id: format!("{hash:016x}"),
            transport: socket.transport().name().into(),
        }
    }

    pub(crate) fn details(&self, socket: &Socket) -> SocketDetails {
        let has_id = |data: &Payload| data.json().contains(socket.connection().id().as_str());
        let data = socket.data().ok().filter(has_id);
        SocketDetails {
            client: self.client(socket),
            data: data.map(|data| Secrets::of_socket(socket).hide_in(&data)),
        }
    }

    pub(crate) fn local(&self, socket: &Socket) -> SocketDescription {
        let secrets = Secrets::of_socket(socket);
        SocketDescription {
            id: socket.id().clone(),
            nsp: socket.namespace().name().into(),
            client: self.client(socket),
            data: secrets.hide_in(&socket.data().unwrap_or_default()),
            handshake: self.handshake(socket.handshake(), &secrets),
            rooms: socket.rooms(),
        }
    }

    /// Describes a socket on another node. There are `details` if that node runs this crate. For a
    /// Node.js node, the connection's fields are taken from `_admin` in the socket's data.
    pub(crate) fn remote(
        &self,
        namespace: &str,
        socket: &RemoteSocket,
        details: Option<SocketDetails>,
    ) -> SocketDescription {
        let (client, data) = details.map(|it| (it.client, it.data)).unzip();
        let mut data = data
            .flatten()
            .or_else(|| socket.data().ok())
            .unwrap_or_default();
        let mut fields: BTreeMap<String, Payload> = data.decode().unwrap_or_default();
        let of_node_js = fields.remove("_admin").and_then(|admin| {
            data = Payload::new(&fields).unwrap_or_default();
            admin.decode().ok()
        });
        let secrets = Secrets::of_handshake(socket.handshake());
        SocketDescription {
            id: socket.id().clone(),
            nsp: namespace.into(),
            client: client.or(of_node_js).unwrap_or_else(|| ClientDescription {
                client_id: socket.id().to_string(),
                transport: "unknown".into(),
            }),
            data: secrets.hide_in(&data),
            handshake: self.handshake(socket.handshake(), &secrets),
            rooms: socket.rooms().to_vec(),
        }
    }

    fn handshake(&self, handshake: &Handshake, secrets: &Secrets) -> HandshakeDescription {
        let mut headers = BTreeMap::<String, String>::new();
        for (name, value) in handshake.headers() {
            let shown = headers.entry(name.to_string()).or_default();
            match self.hidden_headers.contains(name.as_str()) {
                true => *shown = HIDDEN.into(),
                false => {
                    *shown += if shown.is_empty() { "" } else { ", " };
                    *shown += &secrets.hide_ids(String::from_utf8_lossy(value.as_bytes()).into());
                }
            }
        }
        // `sid` is the secret id of an Engine.IO session.
        let query = handshake
            .request()
            .query_pairs()
            .filter(|(name, _)| name != "sid");
        HandshakeDescription {
            address: handshake.address().map(|it| it.ip().to_string()),
            headers,
            query: query
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
            issued: handshake.issued().since_epoch().as_millis() as u64,
            secure: handshake.request().is_secure(),
            xdomain: handshake.is_cross_domain(),
        }
    }
}

/// A socket's secrets, which an application may copy into its data or its events.
pub(crate) struct Secrets {
    /// Its Engine.IO session id and its private id for recovery. They are hidden even as part of a
    /// longer string.
    ids: Vec<String>,
    /// Its auth payload and the long strings in that, as JSON. They are hidden only where they
    /// appear as a whole JSON value.
    values: Vec<String>,
}

impl Secrets {
    pub(crate) fn of_socket(socket: &Socket) -> Self {
        let mut secrets = Self::of_handshake(socket.handshake());
        secrets.ids.push(socket.connection().id().as_str().into());
        secrets
    }

    fn of_handshake(handshake: &Handshake) -> Self {
        let auth = handshake.auth();
        let fields: BTreeMap<String, Payload> = auth.lossy().decode().unwrap_or_default();
        // The JSON of a string includes its two quotes.
        let is_long =
            |value: &&Payload| value.is_string() && value.json().len() >= MIN_SECRET_LEN + 2;
        let private_id = fields
            .get("pid")
            .filter(is_long)
            .and_then(|it| it.decode().ok());
        let whole = (!fields.is_empty()).then_some(auth);
        // A client chooses how many fields there are, and each costs a pass over the text.
        let strings = fields.values().filter(is_long).take(16);
        Self {
            ids: Vec::from_iter(private_id),
            values: (whole.into_iter().chain(strings).map(|it| it.json().into())).collect(),
        }
    }

    fn hide_ids(&self, text: String) -> String {
        (self.ids.iter()).fold(text, |text, id| text.replace(id, HIDDEN))
    }

    /// A copy of `value` with the secrets replaced, or only its size if it is large.
    pub(crate) fn hide_in(&self, value: &Payload) -> Payload {
        let placeholder = |text: &str| Payload::new(text).unwrap_or_default();
        if value.size() > MAX_SHOWN_BYTES {
            return placeholder(&format!("({} bytes)", value.size()));
        }
        let quoted = format!("\"{HIDDEN}\"");
        let json = (self.values.iter()).fold(value.json().to_owned(), |json, it| {
            json.replace(it, &quoted)
        });
        let shown = Payload::from_json(self.hide_ids(json), value.attachments().to_vec());
        // If a replacement has broken the JSON, show nothing of it.
        shown.unwrap_or_else(|_| placeholder(HIDDEN))
    }
}
