//! Carries out a server's commands, and keeps the connections up.

use std::fmt;
use std::future::pending;
use std::mem;
use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use redis::{Cmd, FromRedisValue, Value, cmd};
use socketio_tokio::parser::EncodeError;
use socketio_tokio::server::cluster::{Adapter, Bus, Command, Input, Link, Offset, RequestId};
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::error::Error;
use crate::options::{Mode, Options};
use crate::pool::{Pool, Topology, query};
use crate::stream::{self, Replay};
use crate::subscriber::{Subscriber, Subscriptions};
use crate::wire::session;

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_RETRY: Duration = Duration::from_secs(2);
/// How many replays may wait. A client beyond that is told that it did not recover.
const REPLAYS: usize = 16_384;

/// The adapter for one server: see [`builder`](Self::builder).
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

    fn run(self: Box<Self>, link: Link) -> Pin<Box<dyn Future<Output = ()> + Send>> {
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
        Box::pin(supervise(writer, self.start))
    }
}

async fn supervise(mut writer: Writer, mut position: Offset) {
    let (mut delay, mut is_first) = (FIRST_RETRY, true);
    loop {
        let began = Instant::now();
        let Err(error) = serve(&mut writer, &mut position, mem::take(&mut is_first)).await else {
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
async fn serve(writer: &mut Writer, position: &mut Offset, is_first: bool) -> Result<(), Error> {
    let (options, link) = (writer.options.clone(), writer.link.clone());
    if !is_first {
        writer.topology = Topology::discover(&options, Some(&writer.topology)).await?;
    }
    let topology = &writer.topology;
    let pool = Pool::open(&options, topology, |_| true).await?;
    let readers = match options.mode {
        Mode::Streams => {
            let mut follower = topology.dedicated(&options, options.stream()).await?;
            let replayer = topology.dedicated(&options, options.stream()).await?;
            stream::resume(&options, &mut follower, &link, position).await?;
            if !writer.unconfirmed.is_empty() {
                let arrived =
                    stream::last_serial(&options, &mut follower, link.node(), writer.written)
                        .await?;
                let has_arrived =
                    |it: &Command| matches!(it, Command::Publish(it) if it.serial <= arrived);
                writer.unconfirmed.retain(|command| !has_arrived(command));
            }
            Some((follower, replayer))
        }
        _ => None,
    };
    let subscriber = Subscriber::open(&options, topology, &link, &writer.subscriptions).await?;
    if !is_first && readers.is_none() {
        link.deliver([Input::Missed]);
    }
    link.deliver([Input::Up]);

    let (replays, requests) = mpsc::channel(REPLAYS);
    let read = async {
        let Some((follower, replayer)) = readers else {
            return pending().await;
        };
        let follow = stream::follow(&options, follower, &link, position);
        tokio::try_join!(follow, stream::replay(&options, replayer, &link, requests)).map(drop)
    };
    let (listening, publishing) = (subscriber.pool.clone(), pool.clone());
    tokio::select! {
        error = listening.watch(&options) => Err(error),
        error = publishing.watch(&options) => Err(error),
        outcome = read => outcome,
        outcome = writer.write(pool, subscriber, replays) => outcome,
    }
}

/// What outlives a connection on the way from the server to Redis.
struct Writer {
    options: Arc<Options>,
    topology: Topology,
    link: Link,
    subscriptions: Subscriptions,
    /// The commands under way. After a fault, those of the streams mode are tried again, and
    /// so are those that were never sent.
    unconfirmed: Vec<Command>,
    /// Whether those may have reached Redis.
    is_sent: bool,
    /// The id of the last entry that is known to have been written.
    written: Offset,
}

/// Redis commands, and what to make of their answers.
#[derive(Default)]
struct Batch {
    commands: Vec<(usize, Cmd)>,
    /// Where the commands begin that may change places.
    apart_from: usize,
    counts: Vec<(RequestId, Range<usize>)>,
    sessions: Vec<(RequestId, usize)>,
    /// The commands of the session store, which the cluster can do without.
    optional: Vec<usize>,
    last_entry: Option<usize>,
    replays: Vec<Replay>,
}

impl Batch {
    /// Returns its index, which holds unless it `is_apart`.
    fn push(&mut self, master: usize, command: Cmd, is_apart: bool) -> usize {
        // Rooms' channels have no common order, so each master's can go in one write.
        let apart = &self.commands[self.apart_from..];
        let index = match is_apart {
            true => self.apart_from + apart.partition_point(|&(other, _)| other <= master),
            false => self.commands.len(),
        };
        self.commands.insert(index, (master, command));
        if !is_apart {
            self.apart_from = self.commands.len();
        }
        index
    }
}

impl Writer {
    async fn write(
        &mut self,
        mut pool: Pool,
        mut subscriber: Subscriber,
        replays: mpsc::Sender<Replay>,
    ) -> Result<(), Error> {
        self.unconfirmed.retain(|command| match command {
            Command::Publish(message) => !self.is_sent || self.options.is_streamed(message),
            command => matches!(command, Command::SaveSession { .. }),
        });
        loop {
            let mut batch = Batch::default();
            let mut changes = Vec::new();
            for command in &self.unconfirmed {
                if let Command::Subscribe(topic) | Command::Unsubscribe(topic) = command {
                    let more = matches!(command, Command::Subscribe(_));
                    let needed = self
                        .options
                        .subscriptions(self.link.node(), topic)
                        .into_iter();
                    let changed = needed.filter(|it| self.subscriptions.count(it, more));
                    changes.extend(changed.map(|subscription| (subscription, more)));
                } else if let Err(error) = self.add(&mut batch, pool.len(), command) {
                    tracing::warn!(%error, "a cluster message cannot be encoded, and is dropped");
                }
            }
            subscriber.change(&self.topology, changes).await?;
            self.is_sent = true;
            let answers = pool
                .run_some_optional(mem::take(&mut batch.commands), &batch.optional)
                .await?;
            self.unconfirmed.clear();
            self.is_sent = false;
            self.take_answers(batch, &answers, &replays);
            match self.link.commands().await {
                Some(commands) => self.unconfirmed = commands,
                None => return Ok(()),
            }
        }
    }

    fn add(&self, batch: &mut Batch, masters: usize, command: &Command) -> Result<(), EncodeError> {
        let (options, topology) = (&*self.options, &self.topology);
        let session_key = |pid: &str| [options.session_prefix.as_str(), pid].concat();
        match command {
            Command::Publish(message) => {
                if let Some(it) = options.publication(topology, message)? {
                    let index = batch.push(it.master, it.command, it.is_apart);
                    batch.last_entry = options
                        .is_streamed(message)
                        .then_some(index)
                        .or(batch.last_entry);
                }
            }
            Command::CountPeers {
                request, namespace, ..
            } => {
                let first = batch.commands.len();
                for (master, command) in options.census(topology, masters, namespace) {
                    batch.push(master, command, false);
                }
                batch.counts.push((*request, first..batch.commands.len()));
            }
            Command::SaveSession {
                record,
                lifetime: life,
                ..
            } => {
                let (key, millis) = (
                    session_key(record.private_id()),
                    life.as_millis().max(1) as u64,
                );
                let set = cmd("SET")
                    .arg((&key, session::encode(record)?, "PX", millis))
                    .take();
                let index = batch.push(topology.master_of(&key), set, false);
                batch.optional.push(index);
            }
            Command::TakeSession {
                request,
                private_id: pid,
                ..
            } => {
                let key = session_key(pid);
                let index = batch.push(
                    topology.master_of(&key),
                    cmd("GETDEL").arg(&key).take(),
                    false,
                );
                batch.sessions.push((*request, index));
                batch.optional.push(index);
            }
            Command::ReadLog {
                request,
                namespace,
                after,
                ..
            } => batch.replays.push((*request, namespace.clone(), *after)),
            _ => {}
        }
        Ok(())
    }

    fn take_answers(&mut self, batch: Batch, answers: &[Value], replays: &mpsc::Sender<Replay>) {
        let text = |index| Option::<String>::from_redis_value_ref(answers.get(index)?).ok()?;
        let subscribers = |index| <(Value, usize)>::from_redis_value_ref(answers.get(index)?).ok();
        let written = batch.last_entry.and_then(|index| text(index)?.parse().ok());
        self.written = written.unwrap_or(self.written);

        let counts = batch.counts.into_iter().map(|(request, indices)| {
            let nodes: usize = indices
                .filter_map(subscribers)
                .map(|(_, count)| count)
                .sum();
            Input::Peers(request, nodes.saturating_sub(1))
        });
        let sessions = batch.sessions.into_iter().map(|(request, index)| {
            let decode = |text: String| {
                session::decode(text.as_bytes())
                    .map_err(|error| error.log())
                    .ok()
            };
            Input::Session(request, text(index).and_then(decode).map(Box::new))
        });
        let refused = batch
            .replays
            .into_iter()
            .filter_map(|replay| replays.try_send(replay).err());
        let refused = refused.map(|replay| Input::Backlog(replay.into_inner().0, None));
        let inputs: Vec<_> = counts.chain(sessions).chain(refused).collect();
        if !inputs.is_empty() {
            self.link.deliver(inputs);
        }
    }
}
