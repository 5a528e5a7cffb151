//! The testbed's events that the benchmark uses, on socketioxide, straight on hyper, and tuned:
//! no Nagle, a read buffer of 4 KiB and a queue of 1,024 packets.

use anyhow::Result;
use clap::Parser;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use load_benches::script::{Note, Record};
use serde_json::Value;
use socketioxide::extract::{AckSender, Data, SocketRef, TryData};
use socketioxide::{ParserConfig, SocketIo};
use tokio::net::TcpListener;
use tokio::runtime::Builder;

#[derive(Parser)]
struct Flags {
    #[arg(long)]
    port: u16,
    /// 1 is the current-thread runtime. Default: all cores.
    #[arg(long)]
    threads: Option<usize>,
    #[arg(long)]
    msgpack: bool,
}

fn main() -> Result<()> {
    let flags = Flags::parse();
    let runtime = match flags.threads {
        Some(1) => Builder::new_current_thread().enable_all().build(),
        Some(count) => Builder::new_multi_thread()
            .worker_threads(count)
            .enable_all()
            .build(),
        None => tokio::runtime::Runtime::new(),
    };
    runtime?.block_on(serve(flags))
}

async fn serve(flags: Flags) -> Result<()> {
    let builder = match flags.msgpack {
        true => SocketIo::builder().with_parser(ParserConfig::msgpack()),
        false => SocketIo::builder(),
    };
    let (service, io) = builder
        .ws_read_buffer_size(4096)
        .max_buffer_size(1024)
        .max_payload(1_000_000)
        .build_svc();
    io.ns("/", connect);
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

// A failed send needs no report here: the load generator misses the reply.
async fn connect(socket: SocketRef, TryData(auth): TryData<serde_json::Map<String, Value>>) {
    socket.on("echo", async |Data(note): Data<Note>, ack: AckSender| {
        let _ = ack.send(&note);
    });
    socket.on(
        "records",
        async |Data(records): Data<Vec<Record>>, ack: AckSender| {
            let _ = ack.send(&records);
        },
    );
    socket.on(
        "message-with-ack",
        async |Data(value): Data<Value>, ack: AckSender| {
            let _ = ack.send(&value);
        },
    );
    socket.on("tick", async |socket: SocketRef, Data(note): Data<Note>| {
        let _ = socket.within("bench").emit("tick", &note).await;
    });
    socket.on(
        "join",
        async |socket: SocketRef, Data(room): Data<String>, ack: AckSender| {
            socket.join(room);
            let _ = ack.send(&());
        },
    );
    let _ = socket.emit("auth", &auth.unwrap_or_default());
}
