//! Joins a server to Redis, and keeps the connections up.

use std::fmt;
use std::future::pending;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use redis::cmd;
use socketio_tokio::server::cluster::{Adapter, Bus, Command, Input, Link, Offset};
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::error::Error;
use crate::options::{Mode, Options};
use crate::pool::Pool;
use crate::replay;
use crate::stream::{self, Position, Ranges};
use crate::subscriber::{Subscriber, Subscriptions};
use crate::topology::{Topology, query};
use crate::writer::Writer;

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_RETRY: Duration = Duration::from_secs(2);

/// The adapter for one server.
///
/// ```no_run
/// use socketio_adapter_redis::{Mode, RedisAdapter};
///
/// # async fn run() -> Result<(), socketio_adapter_redis::Error> {
/// let redis = RedisAdapter::builder("redis://localhost:6379", Mode::Streams);
/// let io = socketio_tokio::Server::builder().adapter(redis.connect().await?).build();
/// # Ok(()) }
/// ```
pub struct RedisAdapter {
    options: Arc<Options>,
    topology: Topology,
    /// In the streams mode, the entry after which to read.
    start: Offset,
}

impl RedisAdapter {
    pub(crate) async fn connect(options: Options) -> Result<Self, Error> {
        let topology = Topology::discover(&options, None).await?;
        let mut connection = topology.dedicated(&options, options.stream()).await?;
        let mut start = Offset::default();
        match options.mode {
            Mode::Classic => {}
            // Fails before Redis 7.
            Mode::Sharded => query(&mut connection, cmd("PUBSUB").arg("SHARDNUMSUB")).await?,
            Mode::Streams => start = stream::add_marker(&options, &mut connection).await?,
        }
        Ok(Self {
            options: Arc::new(options),
            topology,
            start,
        })
    }
}

impl fmt::Debug for RedisAdapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut adapter = f.debug_struct("RedisAdapter");
        adapter
            .field("mode", &self.options.mode)
            .finish_non_exhaustive()
    }
}

impl Adapter for RedisAdapter {
    fn bus(&self) -> Bus {
        // Node.js servers send no heartbeats, so the nodes are counted by their subscriptions.
        let bus = Bus::default()
            .counts_peers()
            .max_message(self.options.max_message);
        match self.options.mode {
            Mode::Classic => bus,
            Mode::Sharded => bus.room_topics(),
            Mode::Streams => bus.shared_log(),
        }
    }

    fn run(self, link: Link) -> impl Future<Output = ()> + Send + 'static {
        if self.options.mode == Mode::Streams {
            link.deliver([Input::Position(self.start)]);
        }
        let writer = Writer {
            options: self.options,
            topology: self.topology,
            link,
            subscriptions: Subscriptions::default(),
            unconfirmed: Vec::new(),
            is_sent: false,
            written: self.start,
        };
        serve_and_reconnect(writer, Position::new(self.start))
    }
}

async fn serve_and_reconnect(mut writer: Writer, position: Position) {
    let (mut delay, mut is_first) = (FIRST_RETRY, true);
    loop {
        let began = Instant::now();
        let Err(error) = serve(&mut writer, &position, mem::take(&mut is_first)).await else {
            return;
        };
        tracing::warn!(%error, "Redis is down");
        writer.link.deliver([Input::Down]);
        if began.elapsed() > writer.options.timeout * 2 {
            delay = FIRST_RETRY;
        }
        tokio::time::sleep(delay).await;
        delay = LONGEST_RETRY.min(delay * 2);
        if writer.link.is_closed() {
            return;
        }
    }
}

/// Connects, and serves until something fails or the server is done.
async fn serve(writer: &mut Writer, position: &Position, is_first: bool) -> Result<(), Error> {
    let (options, link) = (writer.options.clone(), writer.link.clone());
    if !is_first {
        writer.topology = Topology::discover(&options, Some(&writer.topology)).await?;
    }
    let topology = &writer.topology;
    let pool = Pool::open(&options, topology, |_| true).await?;
    let readers = match options.mode {
        Mode::Streams => {
            let live = topology.dedicated(&options, options.stream()).await?;
            let again = topology.dedicated(&options, options.stream()).await?;
            let mut live_reader = Ranges::new(options.clone(), live);
            let replay_reader = Ranges::new(options.clone(), again);
            live_reader.resume(&link, position).await?;
            if !writer.unconfirmed.is_empty() {
                let arrived = live_reader.last_serial(link.node(), writer.written).await?;
                let has_arrived =
                    |it: &Command| matches!(it, Command::Publish(it) if it.serial <= arrived);
                writer.unconfirmed.retain(|command| !has_arrived(command));
            }
            Some((live_reader, replay_reader))
        }
        _ => None,
    };
    let subscriber = Subscriber::open(&options, topology, &link, &writer.subscriptions).await?;
    if !is_first && readers.is_none() {
        link.deliver([Input::Missed]);
    }
    link.deliver([Input::Up]);

    let (replays, requests) = mpsc::unbounded_channel();
    let read = async {
        let Some((live_reader, replay_reader)) = readers else {
            return pending().await;
        };
        let (link, max_bytes) = (link.clone(), options.max_replay_bytes());
        tokio::spawn(replay::serve(
            replay_reader,
            link.clone(),
            position.clone(),
            max_bytes,
            requests,
        ));
        stream::follow(live_reader, &link, position).await
    };
    let (listening, publishing) = (subscriber.pool.clone(), pool.clone());
    tokio::select! {
        error = listening.watch(&options) => Err(error),
        error = publishing.watch(&options) => Err(error),
        outcome = read => outcome,
        outcome = writer.write(pool, subscriber, replays) => outcome,
    }
}
