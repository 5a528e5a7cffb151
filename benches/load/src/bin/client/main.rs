//! Our client, as a subject of the benchmark.

mod orders;

use anyhow::{Context, Result};
use socketio_tokio::Transport;
use socketio_tokio::client::{Client, Events, Socket};

use orders::{Contender, Note};

struct Ours {
    socket: Socket,
    events: Events,
}

impl Contender for Ours {
    async fn echo(&mut self, note: &Note) -> Result<Note> {
        Ok(self.socket.emit_with_ack("echo", note).await?)
    }

    async fn send(&mut self, note: &Note) -> Result<()> {
        Ok(self.socket.emit("message", note)?)
    }

    async fn receive(&mut self) -> Result<Note> {
        loop {
            let event = self.events.next().await.context("disconnected")?;
            if event.name() == "message-back" {
                return Ok(event.args().first()?);
            }
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let builder =
        Client::builder(orders::url()?).engine(|engine| engine.transports([Transport::WEBSOCKET]));
    let (socket, events) = builder.connect().await?;
    orders::obey(Ours { socket, events }).await
}
