//! The list of all sockets in the cluster, with which a dashboard starts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use socketio_tokio::Payload;
use socketio_tokio::server::{Incomplete, Namespace, SocketId};

use crate::describe::ClientDescription;
use crate::feed::Feed;

/// The server-side event that asks a node for its [`Clients`].
const ASK: &str = "socketio-admin:clients";
/// Node.js nodes never answer that, so it is not awaited for long.
const ASK_TIMEOUT: Duration = Duration::from_millis(500);
/// The list is cut off here. It must fit a send queue, and a browser slows down long before.
const MAX_BYTES: usize = 4 << 20;
const MAX_SOCKETS: usize = 10_000;
/// How many namespaces are fetched at once.
const FETCHES: usize = 16;

/// What `fetch_sockets` does not tell: a node's namespaces, and its sockets' connections.
type Clients = Vec<(String, SocketId, ClientDescription)>;

pub(crate) fn answer_other_nodes(feed: &Arc<Feed>) {
    let answering = feed.clone();
    feed.admin().on_server_side(ASK, async move |_: Namespace| {
        let sockets = answering
            .io()
            .namespaces()
            .into_iter()
            .flat_map(|it| it.sockets());
        Clients::from_iter(sockets.take(MAX_SOCKETS).map(|socket| {
            let (namespace, client) = (
                socket.namespace().name(),
                answering.describer().client(&socket),
            );
            (namespace.into(), socket.id().clone(), client)
        }))
    });
}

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
