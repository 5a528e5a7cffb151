//! A terminal client for the chat example: `cargo run --example chat-client NAME [ROOM] [URL]`.

use std::error::Error;
use std::process::ExitCode;

use serde::Deserialize;
use socketio_tokio::Client;
use socketio_tokio::client::{Event, Status};
use tokio::sync::mpsc;

#[derive(Deserialize)]
struct Line {
    name: String,
    text: String,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let Err(problem) = chat().await else {
        return ExitCode::SUCCESS;
    };
    eprintln!("{problem}");
    ExitCode::FAILURE
}

async fn chat() -> Result<(), Box<dyn Error>> {
    let mut args = std::env::args().skip(1);
    let name = args.next().ok_or("usage: chat-client NAME [ROOM] [URL]")?;
    let room = args.next().unwrap_or("lobby".into());
    let url = args.next().unwrap_or("http://127.0.0.1:3000".into());

    let (socket, mut events) = Client::builder(url).connect().await?;
    let mut typed = read_lines();
    let mut in_room = false;
    loop {
        tokio::select! {
            event = events.next() => {
                let event = event.ok_or("the server sent us away")?;
                match event.status() {
                    // A new connection is in no room yet.
                    Some(Status::Connected { .. }) => {
                        socket.emit("join", (&room, &name))?;
                        in_room = true;
                    }
                    Some(Status::Disconnected { reason, .. }) => {
                        println!("* disconnected: {reason}");
                        in_room = false;
                    }
                    _ => show(&event)?,
                }
            }
            // Lines wait for the join, which the buffer for offline emits would overtake.
            line = typed.recv(), if in_room => match line {
                Some(line) => if let Err(error) = socket.emit_wait("say", &line).await {
                    println!("* not sent: {error}");
                },
                None => break,
            },
        }
    }
    socket.disconnect();
    socket.closed().await;
    Ok(())
}

fn show(event: &Event) -> Result<(), Box<dyn Error>> {
    let args = event.args().lossy();
    let text = match event.name() {
        "line" => args
            .first()
            .map(|Line { name, text }| format!("{name}: {text}"))?,
        "notice" => format!("* {}", args.first::<String>()?),
        "people" => format!("* here: {}", args.first::<Vec<String>>()?.join(", ")),
        _ => return Ok(()),
    };
    // What others typed must not be able to command the terminal.
    println!("{}", text.replace(char::is_control, " "));
    Ok(())
}

/// Reading the terminal blocks, so it gets a thread.
fn read_lines() -> mpsc::Receiver<String> {
    let (sender, receiver) = mpsc::channel(16);
    std::thread::spawn(move || {
        let mut lines = std::io::stdin().lines().map_while(Result::ok);
        lines.try_for_each(|line| sender.blocking_send(line))
    });
    receiver
}
