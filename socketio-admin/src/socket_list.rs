//! The list of all sockets in the cluster, with which a dashboard starts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use socketio_tokio::Payload;
use socketio_tokio::server::{Incomplete, Namespace, SocketId};

use crate::describe::SocketDetails;
use crate::feed::Feed;

/// The server-side event that asks a node for its [`Clients`].
const ASK: &str = "socketio-admin:clients";
/// Short, because Node.js nodes never answer [`ASK`], and each list then waits this long.
const ASK_TIMEOUT: Duration = Duration::from_millis(500);
/// The list is cut off at this size or at `MAX_SOCKETS`. It is one event, which must fit in a send
/// queue.
const MAX_BYTES: usize = 4 << 20;
const MAX_SOCKETS: usize = 10_000;
/// How many namespaces are fetched at once.
const FETCHES: usize = 16;

/// The namespace, id and details of each of a node's sockets. `fetch_sockets` needs the
/// namespaces' names, and does not describe connections.
type Clients = Vec<(String, SocketId, SocketDetails)>;

pub(crate) fn answer_other_nodes(feed: &Arc<Feed>) {
    let answering = feed.clone();
    feed.admin().on_server_side(ASK, async move |_: Namespace| {
        let sockets = answering
            .io()
            .namespaces()
            .into_iter()
            .flat_map(|it| it.sockets());
        Clients::from_iter(sockets.take(MAX_SOCKETS).map(|socket| {
            let details = answering.describer().details(&socket);
            (
                socket.namespace().name().into(),
                socket.id().clone(),
                details,
            )
        }))
    });
}

/// Describes the sockets of all nodes, for the `all_sockets` event. A node that does not answer is
/// left out.
pub(crate) async fn of_cluster(feed: &Feed) -> Vec<Payload> {
    let answers = feed
        .admin()
        .timeout(ASK_TIMEOUT)
        .server_side_emit_with_ack::<Clients>(ASK, ());
    let mut names =
        BTreeSet::from_iter(feed.io().namespaces().iter().map(|it| it.name().to_owned()));
    let mut clients = BTreeMap::new();
    for (name, id, client) in answers
        .await
        .unwrap_or_else(Incomplete::into_values)
        .concat()
    {
        names.insert(name);
        clients.insert(id, client);
    }

    let fetches = stream::iter(names).map(|name| {
        let sockets = feed.io().in_namespace(&name);
        async move {
            (
                name,
                sockets
                    .fetch_sockets()
                    .await
                    .unwrap_or_else(Incomplete::into_values),
            )
        }
    });
    let mut fetches = fetches.buffered(FETCHES);
    let (mut list, mut bytes) = (Vec::new(), 0);
    while let Some((name, sockets)) = fetches.next().await {
        let here = feed.io().in_namespace(&name).sockets();
        let here = BTreeMap::from_iter(here.iter().map(|socket| (socket.id(), socket)));
        for socket in sockets {
            let description = match here.get(socket.id()) {
                Some(local) => feed.describer().local(local),
                None => feed
                    .describer()
                    .remote(&name, &socket, clients.remove(socket.id())),
            };
            let Ok(description) = Payload::new(&description) else {
                continue;
            };
            bytes += description.size();
            if bytes > MAX_BYTES || list.len() >= MAX_SOCKETS {
                return list;
            }
            list.push(description);
        }
    }
    list
}
