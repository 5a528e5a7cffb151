//! Turns notifications into messages, in the order that they came.

use std::collections::HashMap;

use socketio_tokio::Bytes;
use socketio_tokio::parser::Namespace;
use socketio_tokio::server::cluster::{Input, NodeId, encoding};
use tokio_postgres::Notification;

use crate::connection::Connection;
use crate::database::Database;
use crate::error::Error;

/// A notification that only names a row is shorter than this.
const MAX_POINTER_LEN: usize = 256;

/// Fetches the rows of all these notifications before it gives any message, so that a short message
/// does not overtake a long one. It fails only if the connection does.
pub(crate) async fn read(
    database: &Database,
    connection: &Connection,
    own_id: &NodeId,
    notifications: &[Notification],
) -> Result<Vec<Input>, Error> {
    let from_others: Vec<_> = (notifications.iter())
        .filter(|it| !is_from(own_id, it.payload()))
        .map(|it| (it, row_id(it.payload())))
        .collect();
    let ids: Vec<_> = from_others.iter().filter_map(|(_, id)| *id).collect();
    let (mut inputs, mut rows) = (Vec::new(), HashMap::new());
    if !ids.is_empty() {
        match database.table.select(connection, &ids).await {
            Err(refusal @ Error::Command(_)) => {
                inputs.push(Input::Failed(format!(
                    "the table cannot be read: {refusal}"
                )));
            }
            found => rows = found?,
        }
        if ids.iter().any(|id| !rows.contains_key(id)) {
            inputs.push(Input::Missed);
        }
    }
    for (notification, id) in from_others {
        let bytes = match id {
            Some(id) => rows.get(&id).cloned(),
            None => Some(Bytes::copy_from_slice(notification.payload().as_bytes())),
        };
        let (Some(bytes), Some(namespace)) = (bytes, namespace(database, notification)) else {
            continue;
        };
        match encoding::decode_in(&namespace, bytes) {
            Ok(message) => inputs.extend(message.map(Input::Message)),
            Err(cause) => tracing::warn!(%cause, "skipped an undecodable message from PostgreSQL"),
        }
    }
    Ok(inputs)
}

/// A node hears its own notifications. Each starts with its id, which spares decoding them.
fn is_from(node: &NodeId, payload: &str) -> bool {
    let after_key = payload.strip_prefix(r#"{"uid":""#);
    after_key.is_some_and(|rest| rest.starts_with(node.as_str()))
}

/// Node.js writes the id as a string, or as a number if the application has set `pg` up that way.
fn row_id(payload: &str) -> Option<i64> {
    if payload.len() >= MAX_POINTER_LEN || !payload.contains("attachmentId") {
        return None;
    }
    let pointer: serde_json::Value = serde_json::from_str(payload).ok()?;
    let id = pointer.get("attachmentId")?;
    id.as_i64().or_else(|| id.as_str()?.parse().ok())
}

fn namespace(database: &Database, notification: &Notification) -> Option<Namespace> {
    let after_prefix = (notification.channel()).strip_prefix(&database.options.prefix)?;
    Namespace::new(after_prefix.strip_prefix('#')?).ok()
}
