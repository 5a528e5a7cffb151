//! The testbed as a node of a cluster.

use std::time::Duration;

use socketio_adapter_postgres::PostgresAdapter;
use socketio_adapter_redis::{Mode, RedisAdapter};
use socketio_tokio::server::{Builder, HandlerResult, Recovery};

use crate::adapter_flags::{AdapterFlags, duration};

#[derive(clap::Args)]
pub(crate) struct ClusterFlags {
    /// Connection state recovery for this long.
    #[arg(long, value_name = "MS", value_parser = duration)]
    recovery: Option<Duration>,
    /// How long the other nodes, and the session store, get to answer.
    #[arg(long, value_name = "MS", value_parser = duration)]
    cluster_timeout: Option<Duration>,
    /// Join a cluster on this Redis.
    #[arg(long, value_name = "URL")]
    redis: Option<String>,
    #[arg(long, value_enum, default_value = "classic", requires = "redis")]
    redis_mode: RedisMode,
    /// Join a cluster through this PostgreSQL.
    #[arg(long, value_name = "URL", conflicts_with = "redis")]
    postgres: Option<String>,
    #[command(flatten)]
    options: AdapterFlags,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum RedisMode {
    Classic,
    Sharded,
    Streams,
}

impl ClusterFlags {
    pub(crate) async fn configure(&self, mut builder: Builder) -> HandlerResult<Builder> {
        if let Some(window) = self.recovery {
            builder = builder.recovery(Recovery::default().max_disconnection(window));
        }
        builder = (self.cluster_timeout.into_iter()).fold(builder, Builder::cluster_timeout);
        builder = builder.on_cluster(|event| eprintln!("{event}"));
        if let Some(url) = &self.postgres {
            let postgres = self.options.postgres(PostgresAdapter::builder(url))?;
            return Ok(builder.adapter(postgres.connect().await?));
        }
        let Some(url) = &self.redis else {
            return Ok(builder);
        };
        let mode = match self.redis_mode {
            RedisMode::Classic => Mode::Classic,
            RedisMode::Sharded => Mode::Sharded,
            RedisMode::Streams => Mode::Streams,
        };
        let redis = self.options.redis(RedisAdapter::builder(url, mode))?;
        Ok(builder.adapter(redis.connect().await?))
    }
}
