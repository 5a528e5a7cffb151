use std::path::PathBuf;

use socketio_tokio::http::HeaderValue;

use crate::cluster::ClusterFlags;

/// A small application that conformance suites, real clients and benchmarks run against.
#[derive(clap::Parser)]
pub(crate) struct Flags {
    /// Listen on this port of 127.0.0.1, then print `listening`.
    #[arg(long, default_value_t = 3000)]
    pub(crate) port: u16,
    /// Runtime threads; 1 is the current-thread runtime. Default: all cores.
    #[arg(long)]
    pub(crate) threads: Option<std::num::NonZeroUsize>,
    #[arg(long, value_name = "MS", default_value_t = 25_000)]
    pub(crate) ping_interval: u64,
    #[arg(long, value_name = "MS", default_value_t = 20_000)]
    pub(crate) ping_timeout: u64,
    #[arg(long, value_name = "MS", default_value_t = 45_000)]
    pub(crate) connect_timeout: u64,
    #[arg(long, value_name = "BYTES", default_value_t = 1_000_000)]
    pub(crate) max_payload: usize,
    /// `*`, or one origin.
    #[arg(long, value_name = "ORIGIN")]
    pub(crate) cors: Option<HeaderValue>,
    /// Let that origin's pages send cookies.
    #[arg(long, requires = "cors")]
    pub(crate) cors_credentials: bool,
    /// Plain Engine.IO at /engine.io/, echoing every message.
    #[arg(long)]
    pub(crate) engine_only: bool,
    /// Serve under actix-web.
    #[cfg(feature = "actix")]
    #[arg(long)]
    pub(crate) actix: bool,
    /// Accept 2.x clients.
    #[arg(long)]
    pub(crate) allow_eio3: bool,
    /// Use the MessagePack codec.
    #[arg(long)]
    pub(crate) msgpack: bool,
    /// permessage-deflate, from 1024 bytes.
    #[arg(long)]
    pub(crate) deflate: bool,
    /// Serve the browser client from this folder.
    #[arg(long, value_name = "DIR")]
    pub(crate) serve_client: Option<PathBuf>,
    /// Instrument the server for the Admin UI, in development mode and with writes allowed.
    #[arg(long, value_name = "USER:PASSWORD")]
    pub(crate) admin: Option<String>,
    /// Instrument it with the defaults instead: in production mode, and read-only.
    #[arg(long, requires = "admin")]
    pub(crate) admin_defaults: bool,
    /// Serve the Admin UI's files from this folder, at /socket.io/admin/.
    #[arg(long, value_name = "DIR")]
    pub(crate) serve_admin: Option<PathBuf>,
    /// Report metrics, and serve them at /metrics on this port.
    #[arg(long, value_name = "PORT")]
    pub(crate) metrics: Option<u16>,
    /// Be a client of this server instead.
    #[arg(long, value_name = "URL")]
    pub(crate) connect: Option<String>,
    /// The client's transports, in order.
    #[arg(long, value_delimiter = ',', default_value = "polling,websocket")]
    pub(crate) transports: Vec<String>,
    #[command(flatten)]
    pub(crate) cluster: ClusterFlags,
}
