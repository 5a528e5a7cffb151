//! The adapters' options as flags, for the testbed and the probe.

use std::fs::read;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use socketio_adapter_postgres::Builder as Postgres;
use socketio_adapter_redis::Builder;

#[derive(clap::Args)]
pub(crate) struct AdapterFlags {
    /// Another URL to try. It may be repeated.
    #[arg(long, value_name = "URL")]
    seed: Vec<String>,
    /// The URLs are sentinels', and this is their primary's name.
    #[arg(long, value_name = "NAME")]
    sentinel: Option<String>,
    #[arg(long)]
    sentinel_username: Option<String>,
    #[arg(long)]
    sentinel_password: Option<String>,
    #[arg(long)]
    prefix: Option<String>,
    #[arg(long)]
    username: Option<String>,
    #[arg(long)]
    password: Option<String>,
    /// A PEM file of certificates to trust. It may be repeated.
    #[arg(long, value_name = "FILE")]
    trust: Vec<PathBuf>,
    /// A PEM file with the client's certificate and key.
    #[arg(long, value_name = "FILE")]
    identity: Option<PathBuf>,
    /// `max` is the longest that there is.
    #[arg(long, visible_alias = "postgres-timeout", value_name = "MS", value_parser = duration)]
    redis_timeout: Option<Duration>,
    #[arg(long, value_name = "BYTES")]
    max_message: Option<usize>,
    #[arg(long)]
    private_channels: bool,
    #[arg(long)]
    stream_name: Option<String>,
    #[arg(long, value_name = "ENTRIES")]
    max_len: Option<usize>,
    #[arg(long, value_name = "BYTES")]
    max_replay_bytes: Option<usize>,
    #[arg(long)]
    session_prefix: Option<String>,
    #[arg(long)]
    table_name: Option<String>,
    #[arg(long, value_name = "BYTES")]
    payload_threshold: Option<usize>,
    #[arg(long, value_name = "MS", value_parser = duration)]
    cleanup_interval: Option<Duration>,
}

pub(crate) fn duration(millis: &str) -> Result<Duration, std::num::ParseIntError> {
    match millis {
        "max" => Ok(Duration::MAX),
        _ => millis.parse().map(Duration::from_millis),
    }
}

impl AdapterFlags {
    /// Sets only what was given, so that the rest keeps the builder's defaults.
    pub(crate) fn redis(&self, mut redis: Builder) -> io::Result<Builder> {
        redis = self.seed.iter().fold(redis, Builder::seed);
        redis = self.sentinel.iter().fold(redis, Builder::sentinel);
        redis = (self.sentinel_username.iter()).fold(redis, Builder::sentinel_username);
        redis = (self.sentinel_password.iter()).fold(redis, Builder::sentinel_password);
        redis = self.prefix.iter().fold(redis, Builder::prefix);
        redis = self.username.iter().fold(redis, Builder::username);
        redis = self.password.iter().fold(redis, Builder::password);
        redis = self.redis_timeout.into_iter().fold(redis, Builder::timeout);
        redis = self
            .max_message
            .into_iter()
            .fold(redis, Builder::max_message);
        redis = self.stream_name.iter().fold(redis, Builder::stream_name);
        redis = self.max_len.into_iter().fold(redis, Builder::max_len);
        redis = self
            .session_prefix
            .iter()
            .fold(redis, Builder::session_prefix);
        redis = (self.max_replay_bytes.into_iter()).fold(redis, Builder::max_replay_bytes);
        if self.private_channels {
            redis = redis.private_channels(true);
        }
        for file in &self.trust {
            redis = redis.ca_pem(read(file)?);
        }
        if let Some(file) = &self.identity {
            redis = redis.identity_pem(read(file)?, read(file)?);
        }
        Ok(redis)
    }

    pub(crate) fn postgres(&self, mut it: Postgres) -> io::Result<Postgres> {
        it = self.prefix.iter().fold(it, Postgres::prefix);
        it = self.username.iter().fold(it, Postgres::username);
        it = self.password.iter().fold(it, Postgres::password);
        it = self.table_name.iter().fold(it, Postgres::table_name);
        it = self.redis_timeout.into_iter().fold(it, Postgres::timeout);
        it = self.max_message.into_iter().fold(it, Postgres::max_message);
        it = (self.payload_threshold.into_iter()).fold(it, Postgres::payload_threshold);
        it = (self.cleanup_interval.into_iter()).fold(it, Postgres::cleanup_interval);
        for file in &self.trust {
            it = it.ca_pem(read(file)?);
        }
        if let Some(file) = &self.identity {
            it = it.identity_pem(read(file)?, read(file)?);
        }
        Ok(it)
    }
}
