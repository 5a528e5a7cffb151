//! Carries out a server's commands, a batch at a time.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use redis::{Cmd, FromRedisValue, Value, cmd};
use socketio_tokio::parser::EncodeError;
use socketio_tokio::server::cluster::{Command, Input, Link, Offset, RequestId};
use tokio::sync::mpsc;

use crate::error::Error;
use crate::options::Options;
use crate::pool::Pool;
use crate::replay::Replay;
use crate::subscriber::{Subscriber, Subscriptions};
use crate::topology::Topology;
use crate::wire::session;

/// Sends the commands to Redis. It is kept across reconnections, to repeat what a fault cut short.
pub(crate) struct Writer {
    pub(crate) options: Arc<Options>,
    pub(crate) topology: Topology,
    pub(crate) link: Link,
    pub(crate) subscriptions: Subscriptions,
    /// The commands under way. After a fault, those of the streams mode are tried again, and
    /// so are those that were never sent.
    pub(crate) unconfirmed: Vec<Command>,
    /// Whether those may have reached Redis.
    pub(crate) is_sent: bool,
    /// The id of the last entry that is known to have been written.
    pub(crate) written: Offset,
}

/// Redis commands, and what to make of their answers.
#[derive(Default)]
struct Batch {
    commands: Vec<(usize, Cmd)>,
    /// Where the commands begin that may change places.
    unordered_from: usize,
    counts: Vec<(RequestId, Range<usize>)>,
    sessions: Vec<(RequestId, usize)>,
    /// The commands of the session store, which the cluster can do without.
    optional: Vec<usize>,
    last_entry: Option<usize>,
    replays: Vec<Replay>,
}

impl Batch {
    /// Returns its index, which holds unless it `is_unordered`.
    fn push(&mut self, master: usize, command: Cmd, is_unordered: bool) -> usize {
        // Rooms' channels have no common order, so each master's can go in one write.
        let unordered = &self.commands[self.unordered_from..];
        let index = match is_unordered {
            true => self.unordered_from + unordered.partition_point(|&(other, _)| other <= master),
            false => self.commands.len(),
        };
        self.commands.insert(index, (master, command));
        if !is_unordered {
            self.unordered_from = self.commands.len();
        }
        index
    }
}

impl Writer {
    pub(crate) async fn write(
        &mut self,
        mut pool: Pool,
        mut subscriber: Subscriber,
        replays: mpsc::UnboundedSender<Replay>,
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
                    let index = batch.push(it.master, it.command, it.is_unordered);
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
                for (master, command) in options.count_commands(topology, masters, namespace) {
                    batch.push(master, command, false);
                }
                batch.counts.push((*request, first..batch.commands.len()));
            }
            Command::SaveSession {
                record, lifetime, ..
            } => {
                let (key, millis) = (
                    session_key(record.private_id()),
                    lifetime.as_millis().max(1) as u64,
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
                interest,
                ..
            } => batch.replays.push(Replay {
                request: *request,
                namespace: namespace.clone(),
                after: *after,
                interest: interest.clone(),
            }),
            _ => {}
        }
        Ok(())
    }

    fn take_answers(
        &mut self,
        batch: Batch,
        answers: &[Value],
        replays: &mpsc::UnboundedSender<Replay>,
    ) {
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
        for replay in batch.replays {
            let _ = replays.send(replay);
        }
        let inputs: Vec<_> = counts.chain(sessions).collect();
        if !inputs.is_empty() {
            self.link.deliver(inputs);
        }
    }
}
