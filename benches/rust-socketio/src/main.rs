//! rust_socketio's asynchronous client, as a subject of the benchmark.
//!
//! It draws ack ids at random from under a thousand, so no workload has two acks in flight.

#[path = "../../load/src/bin/client/orders.rs"]
mod orders;

use std::pin::Pin;
use std::time::Duration;

use anyhow::{Result, bail};
use rust_socketio::asynchronous::{Client, ClientBuilder};
use rust_socketio::{Payload, TransportType};
use serde_json::{Value, from_value, to_value};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use orders::{Contender, Note};

const ACK_TIMEOUT: Duration = Duration::from_secs(20);

struct Rival {
    client: Client,
    sender: UnboundedSender<Payload>,
    payloads: UnboundedReceiver<Payload>,
}

/// A callback that hands its payload to the caller, who awaits it.
fn forward(
    sender: &UnboundedSender<Payload>,
) -> impl Fn(Payload, Client) -> Pin<Box<dyn Future<Output = ()> + Send>> + use<> {
    let sender = sender.clone();
    move |payload, _| {
        let _ = sender.send(payload);
        Box::pin(async {})
    }
}

impl Rival {
    async fn next(&mut self) -> Result<Value> {
        match self.payloads.recv().await {
            Some(Payload::Text(mut values)) if values.len() == 1 => Ok(values.remove(0)),
            other => bail!("unexpected {other:?}"),
        }
    }
}

impl Contender for Rival {
    async fn echo(&mut self, note: &Note) -> Result<Note> {
        let (note, callback) = (to_value(note)?, forward(&self.sender));
        self.client
            .emit_with_ack("echo", note, ACK_TIMEOUT, callback)
            .await?;
        // An ack comes as one value: the list of its arguments.
        let (note,) = from_value(self.next().await?)?;
        Ok(note)
    }

    async fn send(&mut self, note: &Note) -> Result<()> {
        Ok(self.client.emit("message", to_value(note)?).await?)
    }

    async fn receive(&mut self) -> Result<Note> {
        Ok(from_value(self.next().await?)?)
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let (sender, payloads) = unbounded_channel();
    let client = ClientBuilder::new(orders::url()?)
        .transport_type(TransportType::Websocket)
        .on("auth", forward(&sender))
        .on("message-back", forward(&sender))
        .connect()
        .await?;
    let mut rival = Rival {
        client,
        sender,
        payloads,
    };
    // `connect` returns before the namespace has accepted, and `auth` shows that it has.
    rival.next().await?;
    orders::obey(rival).await
}
