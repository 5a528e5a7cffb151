//! The testbed as a node of a cluster.

use std::time::Duration;

use socketio_adapter_redis::{Mode, RedisAdapter};
use socketio_tokio::server::{Builder, HandlerResult, Recovery};

#[derive(clap::Args)]
pub(crate) struct ClusterFlags {
    /// Connection state recovery for this long.
    #[arg(long, value_name = "MS")]
    recovery: Option<u64>,
    /// Join a cluster on this Redis.
    #[arg(long, value_name = "URL")]
    redis: Option<String>,
    #[arg(long, value_enum, default_value = "classic", requires = "redis")]
    redis_mode: RedisMode,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum RedisMode {
    Classic,
    Sharded,
    Streams,
}

impl ClusterFlags {
    pub(crate) async fn configure(&self, mut builder: Builder) -> HandlerResult<Builder> {
        if let Some(window) = self.recovery.map(Duration::from_millis) {
            builder = builder.recovery(Recovery::default().max_disconnection(window));
        }
        let Some(url) = &self.redis else {
            return Ok(builder);
        };
        let mode = match self.redis_mode {
            RedisMode::Classic => Mode::Classic,
            RedisMode::Sharded => Mode::Sharded,
            RedisMode::Streams => Mode::Streams,
        };
        let adapter = RedisAdapter::builder(url, mode).connect().await?;
        Ok(builder
            .adapter(adapter)
            .on_cluster(|event| eprintln!("{event}")))
    }
}
