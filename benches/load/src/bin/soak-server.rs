//! The server under soak: plain application code on the multi-thread runtime. It answers each line
//! of its input with its counters, and ends with its input.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use load_benches::counters::{Counters, Held};
use load_benches::script::text;
use socketio_tokio::server::{Error, ErrorKind, Namespace};
use socketio_tokio::{DisconnectReason, EmitError, Payload, Server, Socket};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

const PLANNED: &str = "a planned panic";
static PANICS: AtomicU64 = AtomicU64::new(0);

#[derive(Parser)]
struct Flags {
    #[arg(long)]
    port: u16,
}

fn main() -> Result<()> {
    let flags = Flags::parse();
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if panic.payload_as_str() != Some(PLANNED) {
            // The runtime would contain it, and the soak would pass.
            report(panic);
            std::process::abort();
        }
    }));
    let runtime = Runtime::new()?;
    let _entered = runtime.enter();
    let io = build();
    let listener = runtime.block_on(TcpListener::bind(("127.0.0.1", flags.port)))?;
    let server = io.clone();
    runtime.spawn(async move { server.serve(listener).await });
    println!("listening");
    for line in std::io::stdin().lines() {
        line?;
        println!("{}", serde_json::to_string(&counters(&io, &runtime))?);
    }
    Ok(())
}

/// The deadlines are shorter than the defaults, so that each passes many times in a run.
fn build() -> Server {
    let io = Server::builder()
        .engine(|config| {
            config
                .ping_interval(Duration::from_secs(10))
                .ping_timeout(Duration::from_secs(10))
                .upgrade_timeout(Duration::from_secs(3))
                .body_timeout(Duration::from_secs(5))
                .close_timeout(Duration::from_secs(5))
        })
        .on_error(count_panic)
        .build();
    register(&io.namespace("/"));
    io.dynamic_namespaces(async |_| true, register);
    io
}

fn register(namespace: &Namespace) {
    namespace
        .on("echo", async |_: Socket, value: Payload| value)
        .on("join", async |socket: Socket, room: String| {
            socket.join(room)
        })
        .on("tick", tick)
        .on("panic", async |socket: Socket| {
            socket.set_extension(PanicOnLeaving);
            tokio::task::yield_now().await;
            panic_as_planned();
        })
        .on_disconnecting(async |socket: Socket, _: DisconnectReason| {
            if socket.extension::<PanicOnLeaving>().is_some() {
                panic_as_planned();
            }
        });
}

struct PanicOnLeaving;

fn panic_as_planned() {
    std::panic::panic_any(PLANNED);
}

async fn tick(socket: Socket, room: String, number: u64, bytes: usize) -> Result<(), EmitError> {
    socket
        .namespace()
        .to(room)
        .emit("tick", (number, text(bytes)))
}

fn count_panic(error: Error) {
    if matches!(error.kind(), ErrorKind::Panic(_)) {
        PANICS.fetch_add(1, Ordering::Relaxed);
    }
}

fn counters(io: &Server, runtime: &Runtime) -> Counters {
    let stats = io.stats();
    let closes = stats.engine.closes.iter();
    Counters {
        held: Held {
            connections: stats.engine.connections.values().sum(),
            queued_bytes: stats.engine.queued_bytes,
            tasks: runtime.metrics().num_alive_tasks(),
            namespaces: stats.namespaces,
            sockets: stats.sockets,
            rooms: stats.rooms,
        },
        closes: closes
            .map(|(reason, count)| ((*reason).to_owned(), *count))
            .collect(),
        panics: PANICS.load(Ordering::Relaxed),
    }
}
