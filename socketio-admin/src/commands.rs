//! What a dashboard may do where writes are allowed.

use socketio_tokio::Socket;
use socketio_tokio::server::{Broadcast, Event, HandlerResult, Namespace};

/// The dashboard's names for these commands, on one socket and on many.
pub(crate) const FEATURES: [&str; 7] = [
    "EMIT",
    "JOIN",
    "LEAVE",
    "DISCONNECT",
    "MJOIN",
    "MLEAVE",
    "MDISCONNECT",
];

/// A room or a socket's id. Without one, a command is for the whole namespace.
type Filter = Option<String>;

pub(crate) fn register(admin: &Namespace) {
    admin
        .on("emit", emit)
        .on(
            "join",
            async |admin: Socket, name: String, room: String, filter: Filter| {
                select(&admin, &name, filter).sockets_join(room);
            },
        )
        .on(
            "leave",
            async |admin: Socket, name: String, room: String, filter: Filter| {
                select(&admin, &name, filter).sockets_leave(room);
            },
        )
        .on(
            "_disconnect",
            async |admin: Socket, name: String, close: bool, filter: Filter| {
                select(&admin, &name, filter).disconnect_sockets(close);
            },
        );
}

async fn emit(admin: Socket, command: Event) -> HandlerResult {
    // The dashboard sends the namespace, the filter, the event's name, and then its arguments.
    let args = command.args();
    let (name, event): (String, String) = (args.get(0)?, args.get(2)?);
    Ok(select(&admin, &name, args.get(1)?).emit(&event, args.skip(3))?)
}

fn select(admin: &Socket, namespace: &str, filter: Filter) -> Broadcast {
    let everyone = admin.namespace().in_namespace(namespace);
    everyone.to(Vec::from_iter(filter.filter(|room| !room.is_empty())))
}
