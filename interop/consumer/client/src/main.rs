//! A client of `chat` that loses its connection, and comes back with a fresh token.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use socketio_tokio::client::ConnectError;
use socketio_tokio::{Bytes, Client};

#[derive(Serialize)]
struct Auth {
    token: String,
}

#[derive(Deserialize)]
struct Line {
    from: String,
    text: String,
    image: Bytes,
}

#[derive(Default)]
struct Issuer(AtomicU32);

impl Issuer {
    async fn fresh(&self) -> Auth {
        let serial = self.0.fetch_add(1, Ordering::Relaxed);
        Auth {
            token: format!("ada:{serial}"),
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let url = std::env::args().nth(1).ok_or("usage: client URL")?;
    let issuer = Arc::new(Issuer::default());
    let (socket, mut events) = Client::builder(&url)
        .reconnection_delay(Duration::from_millis(10))
        .auth_with(async move || Ok(issuer.fresh().await))
        .connect()
        .await?;

    let mut lines = 0;
    while let Some(event) = events.next().await {
        match event.name() {
            "connect" => socket.emit("say", ("hello", Bytes::from("GIF89a")))?,
            "line" => {
                let Line { from, text, image } = event.args().first()?;
                println!("{from}: {text} {image:?}");
                lines += 1;
                if lines == 1 {
                    socket.client().drop_connection();
                } else {
                    socket.disconnect();
                }
            }
            name => println!("{name}"),
        }
    }
    socket.closed().await;

    match Client::builder(&url)
        .auth(&Auth {
            token: "ada:0".into(),
        })
        .connect()
        .await
    {
        Err(ConnectError::Refused(refusal)) => println!("refused: {}", refusal.message()),
        other => println!("not refused: {other:?}"),
    }
    Ok(())
}
