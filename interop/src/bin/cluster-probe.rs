//! What the testbed has no event for: the emitter, and a node that asks other nodes.

#[path = "../adapter_flags.rs"]
mod adapter_flags;

use std::time::Duration;

use clap::Parser;
use socketio_adapter_postgres::PostgresAdapter;
use socketio_adapter_redis::{Mode, RedisAdapter};
use socketio_tokio::server::cluster::Adapter;
use socketio_tokio::server::{HandlerResult, Namespace};
use socketio_tokio::{Bytes, Payload, Server};

const BINARY: Bytes = Bytes::from_static(&[0, 1, 255]);

#[derive(Parser)]
struct Flags {
    url: String,
    #[arg(value_parser = ["classic", "sharded", "streams", "postgres"])]
    mode: String,
    #[arg(value_parser = ["emitter", "once", "steady", "node", "fetch"])]
    role: String,
    /// The `news` that `once` emits.
    #[arg(long, default_value = "once")]
    text: String,
    #[arg(long, default_value = "/")]
    namespace: String,
    #[arg(long)]
    to: Vec<String>,
    #[arg(long)]
    volatile: bool,
    #[command(flatten)]
    options: adapter_flags::AdapterFlags,
}

/// The two adapters' builders and emitters have the same calls, and no trait in common.
macro_rules! play_role {
    ($flags:expr, $builder:expr) => {{
        let (flags, builder) = ($flags, $builder);
        match flags.role.as_str() {
            "emitter" => {
                let emitter = builder.emitter().await?;
                let room = emitter.to("probed");
                room.sockets_join("extra").await?;
                let rooms = emitter.to(["extra", "other"]);
                rooms.emit("news", ("joined", BINARY)).await?;
                room.sockets_leave("extra").await?;
                emitter.to("extra").emit("news", "left").await?;
                emitter.except("probed").emit("news", "excepted").await?;
                let custom = emitter.in_namespace("custom");
                custom.emit("news", "custom").await?;
                room.compress(false).emit("news", "last").await?;
                emitter.server_side_emit("note", &BINARY).await?;
                Ok(room.disconnect_sockets(true).await?)
            }
            "once" => {
                let mut emitter = builder.emitter().await?.in_namespace(&flags.namespace);
                if flags.volatile {
                    emitter = emitter.volatile();
                }
                let rooms = emitter.to(flags.to.clone());
                Ok(rooms.emit("news", &flags.text).await?)
            }
            // Sends each room in turn the text and a number, until it is killed.
            "steady" => {
                let emitter = builder.emitter().await?;
                for (number, room) in (1u64..).zip(flags.to.iter().cycle()) {
                    let args = (&flags.text, room, number);
                    match emitter.to(room).emit("news", args).await {
                        Ok(()) => println!("sent {room} {number}"),
                        Err(error) => println!("failed {room} {number} {error}"),
                    }
                    tokio::time::sleep(Duration::from_millis(5)).await;
                }
                Ok(())
            }
            "fetch" => fetch(builder.connect().await?, flags).await,
            _ => ask(builder.connect().await?, flags).await,
        }
    }};
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> HandlerResult {
    let flags = Flags::parse();
    let mode = match flags.mode.as_str() {
        "postgres" => {
            let postgres = PostgresAdapter::builder(&flags.url);
            return play_role!(&flags, flags.options.postgres(postgres)?);
        }
        "sharded" => Mode::Sharded,
        "streams" => Mode::Streams,
        _ => Mode::Classic,
    };
    let redis = RedisAdapter::builder(&flags.url, mode);
    play_role!(&flags, flags.options.redis(redis)?)
}

/// Prints how many sockets the other nodes have in the rooms, and why if those are not all. It waits
/// for longer than any test.
async fn fetch(adapter: impl Adapter, flags: &Flags) -> HandlerResult {
    let builder = Server::builder().cluster_timeout(Duration::from_secs(3600));
    let io = builder.adapter(adapter).build();
    match io
        .namespace(&flags.namespace)
        .to(flags.to.clone())
        .fetch_sockets()
        .await
    {
        Ok(sockets) => println!("all {}", sockets.len()),
        Err(incomplete) => {
            let cause = incomplete.to_string();
            println!("only {}: {cause}", incomplete.into_values().len());
        }
    }
    Ok(())
}

/// Prints what the other nodes answer, then answers them until it is killed.
async fn ask(adapter: impl Adapter, flags: &Flags) -> HandlerResult {
    let io = Server::builder()
        .adapter(adapter)
        .cluster_timeout(Duration::from_secs(30))
        .build();
    io.namespace("/")
        .on_server_side("mirror", async |_: Namespace, bytes: Bytes| bytes)
        .on_server_side("note", async |_: Namespace, note: Bytes| {
            println!("note {note:?}")
        });
    // There, nodes find each other by heartbeats, which a loaded machine can hold up.
    while flags.mode == "postgres"
        && (io.server_side_emit_with_ack::<u16>("census", ()).await?).is_empty()
    {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    io.server_side_emit("note", &BINARY)?;
    let mirrored: Vec<Bytes> = io.server_side_emit_with_ack("mirror", &BINARY).await?;
    println!("mirrored {mirrored:?}");
    for socket in io.to("probed").fetch_sockets().await? {
        let handshake = socket.handshake();
        let (auth, query) = (handshake.auth().json(), handshake.query("team"));
        let (header, address) = (handshake.headers().get("x-team"), handshake.address());
        let ip = address.map(|address| address.ip());
        println!("socket {} {auth} {query:?} {header:?} {ip:?}", socket.id());
        socket.join_wait("awaited").await?;
        let answer: Payload = socket.emit_with_ack("question", &BINARY).await?;
        println!("answer {} {:?}", socket.id(), answer.decode::<Bytes>()?);
    }
    io.to("awaited").emit("news", "awaited")?;
    println!("ready");
    std::future::pending().await
}
