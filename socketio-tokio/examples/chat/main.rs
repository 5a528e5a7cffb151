//! A chat with rooms, names and presence: `cargo run --release --example chat [PORT]`.

use std::io::ErrorKind;
use std::process::ExitCode;

use axum::http::header::CONTENT_TYPE;
use axum::response::Html;
use axum::routing::get;
use serde::Serialize;
use socketio_tokio::server::HandlerResult;
use socketio_tokio::{DisconnectReason, Server, Socket};
use tokio::net::TcpListener;

/// What is known of a socket that has joined.
struct Person {
    name: String,
    room: String,
}

#[derive(Serialize)]
struct Line<'a> {
    name: &'a str,
    text: &'a str,
}

async fn join(socket: Socket, room: String, name: String) -> HandlerResult {
    leave(&socket)?;
    // The prefix keeps people out of each other's own rooms, which are named by their ids.
    let room = format!("chat:{room}");
    let notice = format!("{name} joined");
    socket.set_extension(Person {
        name,
        room: room.clone(),
    });
    socket.join(&room);
    announce(&socket, &room, &notice)
}

async fn say(socket: Socket, text: String) -> HandlerResult {
    let person = socket.extension::<Person>().ok_or("join a room first")?;
    let line = Line {
        name: &person.name,
        text: &text,
    };
    Ok(socket.namespace().to(&person.room).emit("line", &line)?)
}

fn leave(socket: &Socket) -> HandlerResult {
    let Some(person) = socket.remove_extension::<Person>() else {
        return Ok(());
    };
    socket.leave(&person.room);
    announce(socket, &person.room, &format!("{} left", person.name))
}

/// Tells a room what happened, and who is in it now.
fn announce(socket: &Socket, room: &str, notice: &str) -> HandlerResult {
    let room = socket.namespace().to(room);
    let people = room
        .sockets()
        .into_iter()
        .filter_map(|socket| socket.extension::<Person>());
    let mut names: Vec<String> = people.map(|person| person.name.clone()).collect();
    names.sort();
    room.emit("notice", notice)?;
    Ok(room.emit("people", &names)?)
}

#[tokio::main]
async fn main() -> ExitCode {
    let Err(problem) = serve().await else {
        return ExitCode::SUCCESS;
    };
    eprintln!("{problem}");
    ExitCode::FAILURE
}

async fn serve() -> HandlerResult {
    let io = Server::builder().build();
    io.namespace("/")
        .on("join", join)
        .on("say", say)
        .on_disconnect(async |socket: Socket, _: DisconnectReason| leave(&socket));

    let script = (
        [(CONTENT_TYPE, "text/javascript; charset=utf-8")],
        include_str!("page.js"),
    );
    let app = axum::Router::new()
        .route("/", get(Html(include_str!("index.html"))))
        .route("/page.js", get(script))
        .layer(io.layer());

    let port = std::env::args().nth(1).unwrap_or_else(|| "3000".to_owned());
    let port: u16 = port
        .parse()
        .map_err(|_| format!("{port:?} is not a port: give a number up to 65535"))?;
    let listener = TcpListener::bind(("127.0.0.1", port))
        .await
        .map_err(|error| match error.kind() {
            ErrorKind::AddrInUse => {
                format!("port {port} is taken: give another, as in `--example chat 3001`")
            }
            _ => format!("cannot listen on port {port}: {error}"),
        })?;
    println!("Chat at http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
