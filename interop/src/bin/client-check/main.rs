//! Runs our client against a server that has the testbed's `message`, `message-with-ack` and `ask`
//! events and its `/private` namespace. It prints `passed`, or fails with what went wrong.

mod scenarios;

use std::error::Error;
use std::fs::read;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use socketio_tokio::client::{Builder, Tls};
use socketio_tokio::{Client, MsgpackCodec, Revision, Transport};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

#[derive(Parser)]
struct Flags {
    scenario: Scenario,
    url: String,
    #[arg(long, value_delimiter = ',', default_value = "polling,websocket")]
    transports: Vec<Carrier>,
    #[arg(long, default_value = "/socket.io")]
    path: String,
    #[arg(long)]
    eio3: bool,
    #[arg(long)]
    msgpack: bool,
    #[arg(long)]
    base64: bool,
    #[arg(long)]
    server_max_payload: Option<usize>,
    /// The server runs each handler in a thread of its own, so its answers come in any order.
    #[arg(long)]
    any_order: bool,
    /// Trust this authority.
    #[arg(long)]
    ca: Option<PathBuf>,
    /// Whether to trust the system's roots.
    #[arg(long)]
    system_roots: Option<bool>,
    #[arg(long)]
    proxy_from_env: bool,
    /// A file with the client's certificate and key.
    #[arg(long)]
    identity: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Scenario {
    /// Only connect.
    Connect,
    /// Text, binary, acks both ways, order and a second namespace.
    Exchange,
    /// Emit `log` with 0 to 99, and disconnect at once.
    Parting,
    /// Emit `log` with 0 to 299, with retries.
    Retries,
    /// Drop the connection, and expect the `tick`s that were missed.
    Recovery,
    /// Read nothing for several heartbeats, then all of a `flood`.
    Slow,
    /// Print `ready`, wait for the end of standard input, and emit `log` with 1.
    Suspend,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Carrier {
    Polling,
    Websocket,
    Webtransport,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    if let Err(error) = run(Flags::parse()).await {
        eprintln!("{error}");
        return ExitCode::FAILURE;
    }
    println!("passed");
    ExitCode::SUCCESS
}

async fn run(flags: Flags) -> Outcome {
    let transports = flags.transports.iter().map(|carrier| match carrier {
        Carrier::Polling => Transport::POLLING,
        Carrier::Websocket => Transport::WEBSOCKET,
        Carrier::Webtransport => Transport::WEBTRANSPORT,
    });
    let transports: Vec<_> = transports.collect();
    let builder = builder(&flags)?.engine(|engine| engine.transports(transports.clone()));
    match flags.scenario {
        Scenario::Connect => Ok(builder.connect().await.map(drop)?),
        Scenario::Exchange => {
            scenarios::exchange(builder, transports.last().copied(), flags.any_order).await
        }
        Scenario::Parting => scenarios::parting(builder).await,
        Scenario::Retries => scenarios::retries(builder).await,
        Scenario::Recovery => scenarios::recovery(builder).await,
        Scenario::Slow => scenarios::slow(builder).await,
        Scenario::Suspend => suspend(builder).await,
    }
}

async fn suspend(builder: Builder) -> Outcome {
    // One attempt, so that trying a dead connection first is a failure.
    let (socket, _) = builder.reconnection_attempts(1).connect().await?;
    socket.upgraded().await;
    let () = socket.emit_with_ack("log", &0).await?;
    println!("ready");
    tokio::task::spawn_blocking(|| std::io::read_to_string(std::io::stdin())).await??;
    Ok(socket.emit_with_ack("log", &1).await?)
}

fn builder(flags: &Flags) -> Outcome<Builder> {
    let mut tls = Tls::default();
    if let Some(ca) = &flags.ca {
        tls = tls.ca_pem(read(ca)?)?;
    }
    if let Some(trust) = flags.system_roots {
        tls = tls.system_roots(trust);
    }
    if let Some(identity) = &flags.identity {
        tls = tls.identity_pem(read(identity)?, read(identity)?)?;
    }
    let revision = if flags.eio3 {
        Revision::V3
    } else {
        Revision::V4
    };
    let builder = Client::builder(&flags.url)
        .network(|network| match flags.proxy_from_env {
            true => network.tls(tls).proxy_from_env(),
            false => network.tls(tls),
        })
        .engine(|engine| {
            engine
                .path(&flags.path)
                .revision(revision)
                .force_base64(flags.base64)
        })
        .engine(|engine| match flags.server_max_payload {
            Some(bytes) => engine.server_max_payload(bytes),
            None => engine,
        });
    Ok(match flags.msgpack {
        true => builder.codec(MsgpackCodec),
        false => builder,
    })
}
