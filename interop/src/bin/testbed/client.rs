//! The testbed as a client.

use socketio_tokio::client::Status;
use socketio_tokio::server::HandlerResult;
use socketio_tokio::{Client, MsgpackCodec, Transport};

use crate::flags::Flags;

pub(crate) async fn run(url: &str, flags: &Flags) -> HandlerResult {
    let transports = flags.transports.iter().map(|name| {
        let mut known = [Transport::POLLING, Transport::WEBSOCKET].into_iter();
        let found = known.find(|transport| transport.name() == name);
        found.ok_or_else(|| format!("{name:?} is not a transport"))
    });
    let transports: Vec<_> = transports.collect::<Result<_, _>>()?;
    let mut builder = Client::builder(url).engine(|engine| engine.transports(transports));
    if flags.msgpack {
        builder = builder.codec(MsgpackCodec);
    }
    let (socket, mut events) = builder.build()?;
    // Each attempt's outcome is among the events too.
    drop(socket.connect());

    while let Some(mut event) = events.next().await {
        match event.status() {
            Some(Status::Connected { .. }) => println!("connected"),
            Some(Status::Disconnected { reason, .. }) => {
                println!("disconnected: {}", reason.as_str())
            }
            _ => {}
        }
        let outcome = match event.name() {
            "message" => socket.emit_wait("message-back", event.args()).await,
            "message-with-ack" => event.ack(event.args().clone()),
            _ => Ok(()),
        };
        if let Err(error) = outcome {
            eprintln!("{}: {error}", event.name());
        }
    }
    socket.closed().await;
    Ok(())
}
