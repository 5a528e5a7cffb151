//! The events that every namespace of the testbed has.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use socketio_tokio::server::{Event, HandlerResult, Namespace, Room, SocketId, concurrent};
use socketio_tokio::{DisconnectReason, EmitError, Payload, Socket};

pub(crate) fn register(namespace: &Namespace) {
    namespace
        .on_connect(async |socket: Socket| socket.emit("auth", socket.handshake().auth()))
        .on("message", async |socket: Socket, mut event: Event| {
            socket.emit("message-back", event.args())?;
            event.ack(&Payload::NULL)
        })
        .on("message-with-ack", async |_: Socket, mut event: Event| {
            event.ack(event.args().clone())
        })
        .on("echo", async |_: Socket, note: Note| note)
        .on("records", async |_: Socket, records: Vec<Record>| records)
        .on("tick", async |socket: Socket, note: Note| {
            socket.namespace().to("bench").emit("tick", &note)
        })
        .on("join", async |socket: Socket, rooms: Rooms| {
            socket.join(rooms.list())
        })
        .on("leave", async |socket: Socket, rooms: Rooms| {
            socket.leave(rooms.list())
        })
        .on("set-data", async |socket: Socket, data: Payload| {
            socket.set_data(&data)
        })
        .on("whoami", whoami)
        .on("broadcast", broadcast)
        .on("ask", concurrent(ask))
        .on("ask-room", concurrent(ask_room))
        .on("sockets", sockets)
        .on(
            "room-join",
            async |socket: Socket, room: Rooms, other: Rooms| {
                socket
                    .namespace()
                    .to(room.list())
                    .sockets_join(other.list());
            },
        )
        .on(
            "room-leave",
            async |socket: Socket, room: Rooms, other: Rooms| {
                socket
                    .namespace()
                    .to(room.list())
                    .sockets_leave(other.list());
            },
        )
        .on(
            "room-kick",
            async |socket: Socket, room: Rooms, close: Option<bool>| {
                socket
                    .namespace()
                    .to(room.list())
                    .disconnect_sockets(close.unwrap_or(false));
            },
        )
        .on("census", concurrent(census))
        .on_disconnecting(gone);
}

#[derive(Serialize, Deserialize)]
struct Note {
    id: u64,
    user: String,
    text: String,
}

#[derive(Serialize, Deserialize)]
struct Record {
    active: bool,
    id: u64,
    name: String,
    x: f64,
    y: f64,
}

/// One room or several, as JavaScript's API takes them.
#[derive(Deserialize)]
#[serde(untagged)]
enum Rooms {
    One(String),
    Several(Vec<String>),
}

impl Rooms {
    fn list(self) -> Vec<String> {
        match self {
            Self::One(room) => vec![room],
            Self::Several(rooms) => rooms,
        }
    }
}

/// Sorted, and without the socket's own.
fn room_names(rooms: &[Room], id: &SocketId) -> Vec<String> {
    let mut names: Vec<_> = rooms
        .iter()
        .map(Room::to_string)
        .filter(|name| name != id.as_str())
        .collect();
    names.sort();
    names
}

#[derive(Serialize)]
struct Identity {
    id: SocketId,
    namespace: String,
    rooms: Vec<String>,
    data: Payload,
    recovered: bool,
    transport: &'static str,
    query: BTreeMap<String, String>,
    headers: BTreeMap<String, String>,
}

async fn whoami(socket: Socket) -> HandlerResult<Identity> {
    let request = socket.handshake().request();
    let header = |name| {
        let values = request.headers().get_all(name).iter();
        values
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
            .collect::<Vec<_>>()
            .join(", ")
    };
    Ok(Identity {
        id: socket.id().clone(),
        namespace: socket.namespace().name().to_owned(),
        rooms: room_names(&socket.rooms(), socket.id()),
        data: socket.data()?,
        recovered: socket.is_recovered(),
        transport: socket.transport().name(),
        query: request
            .query_pairs()
            .map(|(name, value)| (name.into(), value.into()))
            .collect(),
        headers: request
            .headers()
            .keys()
            .map(|name| (name.to_string(), header(name)))
            .collect(),
    })
}

#[derive(Deserialize)]
struct Audience {
    to: Option<Rooms>,
    except: Option<Rooms>,
    others: Option<bool>,
    local: Option<bool>,
}

async fn broadcast(socket: Socket, mut event: Event) -> HandlerResult {
    let Audience {
        to,
        except,
        others,
        local,
    } = event.args().first()?;
    let everyone = if others == Some(true) {
        socket.broadcast()
    } else {
        socket.namespace().broadcast()
    };
    let list = |rooms: Option<Rooms>| rooms.map(Rooms::list).unwrap_or_default();
    let audience = everyone.to(list(to)).except(list(except));
    let audience = if local == Some(true) {
        audience.local()
    } else {
        audience
    };
    audience.emit("news", event.args().skip(1))?;
    Ok(event.ack(&Payload::NULL)?)
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Answer {
    Value(Payload),
    Error(&'static str),
}

async fn ask(socket: Socket, mut event: Event) -> HandlerResult {
    let timeout = Duration::from_millis(event.args().first()?);
    let answer = socket
        .timeout(timeout)
        .emit_with_ack("question", event.args().skip(1))
        .await;
    Ok(event.ack(&answer.map_or(Answer::Error("timeout"), Answer::Value))?)
}

#[derive(Serialize)]
struct Answers {
    values: Vec<Payload>,
    complete: bool,
}

async fn ask_room(socket: Socket, room: Rooms, timeout: u64) -> Answers {
    let room = socket
        .namespace()
        .to(room.list())
        .timeout(Duration::from_millis(timeout));
    match room.emit_with_ack("question", ()).await {
        Ok(values) => Answers {
            values,
            complete: true,
        },
        Err(incomplete) => Answers {
            values: incomplete.into_values(),
            complete: false,
        },
    }
}

#[derive(Serialize)]
struct Summary {
    id: SocketId,
    rooms: Vec<String>,
    data: Payload,
}

async fn sockets(socket: Socket, room: Rooms) -> HandlerResult<Vec<Summary>> {
    let found = socket.namespace().to(room.list()).fetch_sockets().await;
    let found = found.unwrap_or_else(|incomplete| incomplete.into_values());
    let summaries = found.iter().map(|found| {
        let rooms = room_names(found.rooms(), found.id());
        Ok(Summary {
            id: found.id().clone(),
            rooms,
            data: found.data()?,
        })
    });
    summaries.collect()
}

async fn census(socket: Socket) -> Vec<u16> {
    let main = socket.namespace().in_namespace("/");
    let ports = main.server_side_emit_with_ack("census", ()).await;
    ports.unwrap_or_else(|incomplete| incomplete.into_values())
}

#[derive(Serialize)]
struct Gone<'a> {
    id: &'a SocketId,
    reason: &'a str,
    rooms: Vec<String>,
}

async fn gone(socket: Socket, reason: DisconnectReason) -> Result<(), EmitError> {
    let (id, reason) = (socket.id(), reason.as_str());
    let gone = Gone {
        id,
        reason,
        rooms: room_names(&socket.rooms(), id),
    };
    socket.namespace().to("watchers").emit("gone", &gone)
}
