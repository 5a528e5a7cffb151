//! In development mode: telling the dashboards what happens on this node, as it happens.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::Serialize;
use socketio_tokio::server::{Activity, RoomEvent, SocketId};
use socketio_tokio::{Args, Payload, Socket};

use crate::describe::Secrets;
use crate::feed::Feed;
use crate::feed::ReportKind::{Event, ListChange};

/// An event with more arguments is shown by its first ones.
const MAX_SHOWN_ARGS: usize = 16;
/// How long a task waits to report a polling client's upgrade. Clients upgrade at once or never, so
/// it need not wait for the connection's whole life.
const UPGRADE_WAIT: Duration = Duration::from_secs(30);

/// The fields of a socket that have changed.
#[derive(Serialize)]
struct Update<'a> {
    id: &'a SocketId,
    nsp: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Payload>,
    transport: &'static str,
}

pub(crate) fn observe(feed: Arc<Feed>) {
    feed.io().clone().observe(move |activity| match activity {
        Activity::Connected(socket) => {
            let describe = || (feed.describer().local(socket), now());
            feed.report(ListChange, "socket_connected", describe);
            if !socket.transport().is_framed() {
                tokio::spawn(report_upgrade(feed.clone(), socket.clone()));
            }
        }
        Activity::Disconnected(socket, reason) => {
            let namespace = socket.namespace().name();
            let describe = || (namespace, socket.id(), reason.as_str(), now());
            feed.report(ListChange, "socket_disconnected", describe);
        }
        Activity::DataChanged(socket) => feed.report(ListChange, "socket_updated", || {
            let data = Secrets::of_socket(socket).hide_in(&socket.data().unwrap_or_default());
            (update(socket, Some(data)),)
        }),
        Activity::Room {
            namespace, change, ..
        } => match change {
            RoomEvent::Join(room, id) => {
                feed.report(ListChange, "room_joined", || (namespace, room, id, now()));
            }
            RoomEvent::Leave(room, id) => {
                feed.report(ListChange, "room_left", || (namespace, room, id, now()));
            }
            _ => {}
        },
        Activity::Received {
            socket,
            event,
            args,
            ..
        } => report_event(&feed, "event_received", socket, event, args),
        Activity::Sent {
            socket,
            event,
            args,
            ..
        } => report_event(&feed, "event_sent", socket, event, args),
        _ => {}
    });
}

fn report_event(feed: &Feed, report: &str, socket: &Socket, name: &str, args: &Args) {
    let namespace = socket.namespace().name();
    // A report is itself an event in the admin namespace, so reporting those would never end.
    if namespace == feed.admin().name() {
        return;
    }
    feed.report(Event, report, || {
        let secrets = Secrets::of_socket(socket);
        let name = Payload::new(name).unwrap_or_default();
        let args = (0..args.len().min(MAX_SHOWN_ARGS)).map(|at| args.get(at).unwrap_or_default());
        let shown = Vec::from_iter(
            [name]
                .into_iter()
                .chain(args)
                .map(|it| secrets.hide_in(&it)),
        );
        (namespace, socket.id(), shown, now())
    });
}

async fn report_upgrade(feed: Arc<Feed>, socket: Socket) {
    let upgraded = tokio::time::timeout(UPGRADE_WAIT, socket.connection().upgraded()).await;
    if matches!(upgraded, Ok(Some(_))) && socket.is_connected() {
        feed.report(ListChange, "socket_updated", || (update(&socket, None),));
    }
}

fn update(socket: &Socket, data: Option<Payload>) -> Update<'_> {
    Update {
        id: socket.id(),
        nsp: socket.namespace().name(),
        data,
        transport: socket.transport().name(),
    }
}

/// The time in the format of a JavaScript `Date` in JSON.
fn now() -> String {
    humantime::format_rfc3339_millis(SystemTime::now()).to_string()
}
