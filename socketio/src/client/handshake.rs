//! The payloads of CONNECT and CONNECT_ERROR, and what a socket keeps to recover its session.

use std::collections::BTreeMap;
use std::error::Error;

use serde::{Deserialize, Serialize};
use socketio_parser::{Body, Event, Namespace, Packet, Payload, Revision};

use crate::error::Refusal;

/// The payload of the server's CONNECT packet. `pid` is the private id, if the server has recovery
/// on.
#[derive(Deserialize)]
pub(super) struct ConnectAnswer {
    pub(super) sid: String,
    pub(super) pid: Option<String>,
}

/// What the next CONNECT sends to recover the session: the private id and the last offset seen.
#[derive(Debug, Serialize)]
pub(super) struct RecoveryPoint {
    pub(super) pid: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) offset: Option<String>,
}

impl RecoveryPoint {
    /// Takes an event's last argument as the offset, if it is a string. The server appends one to
    /// each event that it could replay, and nothing marks it as an offset.
    pub(super) fn note(&mut self, event: &Event) {
        let last = event.args().len().checked_sub(1);
        if let Some(Ok(offset)) = last.map(|last| event.args().get(last)) {
            self.offset = Some(offset);
        }
    }
}

/// Builds a socket's CONNECT packet. Fails if `auth` is not an object.
pub(super) fn request(
    namespace: &Namespace,
    auth: Option<Payload>,
    recovery: Option<&RecoveryPoint>,
    revision: Revision,
) -> Result<Packet, Box<dyn Error + Send + Sync>> {
    let auth = auth.filter(|auth| !auth.is_null());
    if auth.as_ref().is_some_and(|auth| !auth.is_object()) {
        return Err("auth must be an object".into());
    }
    let (namespace, auth) = match (revision, auth, recovery) {
        // Revision 4 has no CONNECT payload, so auth travels as a query after the namespace's name.
        (Revision::V4, Some(auth), _) if !namespace.is_root() => {
            let name = format!("{namespace}?{}", as_query(&auth)?);
            (Namespace::new(&name)?, None)
        }
        (Revision::V4, ..) => (namespace.clone(), None),
        (_, auth, None) => (namespace.clone(), auth),
        // `pid` and `offset` travel as two more fields of the auth object.
        (_, auth, Some(recovery)) => {
            let fields = auth.as_ref().map(Payload::decode).transpose()?;
            let mut fields: BTreeMap<String, Payload> = fields.unwrap_or_default();
            fields.append(&mut Payload::new(recovery)?.decode()?);
            (namespace.clone(), Some(Payload::new(&fields)?))
        }
    };
    Ok(Packet::new(namespace, Body::Connect(auth)))
}

fn as_query(auth: &Payload) -> Result<String, Box<dyn Error + Send + Sync>> {
    let mut query = form_urlencoded::Serializer::new(String::new());
    for (name, value) in auth.decode::<BTreeMap<String, Payload>>()? {
        let text = value.decode::<String>();
        query.append_pair(&name, text.as_deref().unwrap_or(value.json()));
    }
    Ok(query.finish())
}

/// Reads a CONNECT_ERROR payload. That is `{message, data}` or, from a 2.x server, just the message
/// or just the data. `is_from_url` says that the namespace is the path of the client's URL.
pub(super) fn refusal(payload: Payload, namespace: &Namespace, is_from_url: bool) -> Refusal {
    #[derive(Deserialize)]
    struct ConnectFields {
        message: String,
        data: Option<Payload>,
    }
    let payload = payload.lossy();
    let (message, data) = match (payload.decode(), payload.decode()) {
        (Ok(ConnectFields { message, data }), _) if payload.is_object() => (message, data),
        (_, Ok(message)) => (message, None),
        _ => (payload.json().to_owned(), Some(payload.clone())),
    };
    // What Node.js and python-socketio say of a namespace that does not exist. A common cause is a
    // URL whose path was meant as the server's `path`, so the hint says so.
    let is_unknown = matches!(&*message, "Invalid namespace" | "Unable to connect");
    let hint = (is_unknown && !namespace.is_root()).then(|| {
        let advice = match is_from_url {
            true => ", because the URL's path is the namespace; the server's own path is `path`",
            false => "",
        };
        format!("the client asked for {:?}{advice}", namespace.as_str()).into()
    });
    Refusal {
        message,
        data,
        hint,
    }
}
