//! A to-do service on axum: `cargo run --example todo --features typescript [PORT]`.
//!
//! Connect with `auth: { token: "alice-secret" }`. The events' TypeScript is at `/events.ts`.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicU32, Ordering};

use serde::{Deserialize, Serialize};
use socketio_tokio::typed::{AckFormat, Returns, ToClient, ToServer, TypeScript};
use socketio_tokio::{Binary, Refusal, Server, Socket};
use tokio::{net::TcpListener, sync::Mutex};
use ts_rs::TS;

const ACKS: AckFormat = AckFormat::DATA_OR_ERROR;
const LIST: ToServer<(), Returns<BTreeMap<u32, Todo>>> = ToServer::new("todo:list");
const CREATE: ToServer<(Todo,), Result<u32, ApiError>> = ToServer::new("todo:create");
const DELETE: ToServer<(u32,), Result<(), ApiError>> = ToServer::new("todo:delete");
const CREATED: ToClient<(u32, Todo)> = ToClient::new("todo:created");
const DELETED: ToClient<(u32,)> = ToClient::new("todo:deleted");

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
struct Todo {
    title: String,
    is_urgent: bool,
    photo: Option<Binary>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize, TS, thiserror::Error)]
#[serde(tag = "code", rename_all = "snake_case")]
enum ApiError {
    #[error("the title is empty")]
    EmptyTitle,
    #[error("there is no to-do {id}")]
    NotFound { id: u32 },
}

#[derive(Deserialize)]
struct Auth {
    token: String,
}

/// Each user's to-dos, which stand in for a database.
#[derive(Default)]
struct Store {
    last_id: AtomicU32,
    todos: Mutex<HashMap<String, BTreeMap<u32, Todo>>>,
}

async fn authenticate(socket: Socket) -> Result<(), Refusal> {
    let Auth { token } = socket.handshake().auth().decode()?;
    let user = match token.as_str() {
        "alice-secret" => "alice",
        "bob-secret" => "bob",
        _ => return Err("unknown token".into()),
    };
    socket.join(user); // So that the user's other devices hear of each change.
    socket.set_data(user).map_err(Refusal::from_error)
}

fn server() -> Server {
    let io = Server::builder()
        .ack_format(ACKS)
        .state(Store::default())
        .build();
    io.namespace("/")
        .middleware(authenticate)
        .handle(LIST, async |socket| {
            let user: String = socket.data().unwrap_or_default();
            let todos = socket.state::<Store>().todos.lock().await;
            todos.get(&user).cloned().unwrap_or_default()
        })
        .handle(CREATE, async |socket, todo| {
            if todo.title.trim().is_empty() {
                return Err(ApiError::EmptyTitle);
            }
            let user: String = socket.data().unwrap_or_default();
            let store = socket.state::<Store>();
            let mut todos = store.todos.lock().await;
            let id = store.last_id.fetch_add(1, Ordering::Relaxed) + 1;
            socket.to(&user).tell(CREATED, (id, &todo)).ok();
            todos.entry(user).or_default().insert(id, todo);
            Ok(id)
        })
        .handle(DELETE, async |socket, id| {
            let user: String = socket.data().unwrap_or_default();
            let mut todos = socket.state::<Store>().todos.lock().await;
            let deleted = todos.get_mut(&user).and_then(|own| own.remove(&id));
            deleted.ok_or(ApiError::NotFound { id })?;
            socket.to(&user).tell(DELETED, &id).ok();
            Ok(())
        });
    io
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let to_server = TypeScript::new(ACKS)
        .event(LIST)
        .event(CREATE)
        .event(DELETE);
    let typescript = to_server.event(CREATED).event(DELETED).render()?;
    let app = axum::Router::new()
        .route("/events.ts", axum::routing::get(typescript))
        .layer(server().layer());

    let port = std::env::args().nth(1).unwrap_or("3000".into());
    let listener = TcpListener::bind(("127.0.0.1", port.parse()?)).await?;
    println!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
