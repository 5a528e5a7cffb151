//! A socketioxide server for the tests in `interop/client`, with the events that `client-check`
//! uses. It is here because this package already builds socketioxide.

use anyhow::{Result, bail};
use clap::Parser;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use socketio_tokio::parser::Value;
use socketioxide::extract::{AckSender, Data, SocketRef, TryData};
use socketioxide::handler::ConnectHandler;
use socketioxide::{SocketIo, TransportType};
use tokio::net::TcpListener;

#[derive(Parser)]
struct Flags {
    #[arg(long)]
    port: u16,
    /// Default: socketioxide's own, 100 kB.
    #[arg(long)]
    max_payload: Option<u64>,
    #[arg(long)]
    websocket_only: bool,
}

// Each event gets a task, and one thread runs them in order.
#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let flags = Flags::parse();
    let mut builder = SocketIo::builder().max_buffer_size(4096);
    if let Some(bytes) = flags.max_payload {
        builder = builder.max_payload(bytes);
    }
    if flags.websocket_only {
        builder = builder.transports([TransportType::Websocket]);
    }
    let (service, io) = builder.build_svc();
    io.ns("/", connect);
    io.ns("/private", connect.with(authenticate));
    let listener = TcpListener::bind(("127.0.0.1", flags.port)).await?;
    println!("listening");
    loop {
        let (stream, _) = listener.accept().await?;
        stream.set_nodelay(true)?;
        let connection =
            http1::Builder::new().serve_connection(TokioIo::new(stream), service.clone());
        tokio::spawn(connection.with_upgrades());
    }
}

async fn authenticate(Data(auth): Data<Value>) -> Result<()> {
    if auth.get("token").and_then(Value::as_str) != Some("secret") {
        bail!("not authorized");
    }
    Ok(())
}

// A failed send needs no report here: the client misses the reply.
async fn connect(socket: SocketRef) {
    socket.on("message", message);
    socket.on("message-with-ack", message_with_ack);
    socket.on("ask", ask);
}

async fn message(socket: SocketRef, Data(pair): Data<(Value, Value)>) {
    let _ = socket.emit("message-back", &pair);
}

async fn message_with_ack(
    TryData(pair): TryData<(Value, Value)>,
    Data(first): Data<Value>,
    ack: AckSender,
) {
    let _ = match pair {
        Ok(pair) => ack.send(&pair),
        Err(_) => ack.send(&first),
    };
}

async fn ask(socket: SocketRef, Data((_, question)): Data<(u64, Value)>, ack: AckSender) {
    if let Ok(answer) = socket.emit_with_ack::<_, Value>("question", &question)
        && let Ok(value) = answer.await
    {
        let _ = ack.send(&Value::Object([("value".to_owned(), value)].into()));
    }
}
