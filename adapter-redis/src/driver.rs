//! The adapter's task: carries out the server's commands, and repairs what fails in between.

use std::collections::BTreeMap;
use std::future::pending;
use std::sync::Arc;

use socketio_tokio::parser::Namespace;
use socketio_tokio::server::cluster::{Command, Input, Link, Offset, RequestId};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use crate::count::Count;
use crate::directory::Directory;
use crate::error::Error;
use crate::follower::Follower;
use crate::health::Health;
use crate::limits::Limits;
use crate::pool::{Backoff, Pool};
use crate::replay::Replay;
use crate::subscriber::Subscriber;
use crate::writer::Writer;

pub(crate) struct Driver {
    directory: Arc<Directory>,
    link: Link,
    /// Notified when a connection opens or fails, Redis ends a subscription, or the topology
    /// changes.
    changed: Arc<Notify>,
    health: Health,
    subscriber: Subscriber,
    writer: Writer,
    /// Reads the stream. `None` in the other modes.
    follower: Option<Follower>,
    /// Why the stream is not being read.
    stream_error: Option<Error>,
    /// The running counts of nodes. Each answers the server itself, and returns its error if it
    /// failed.
    counts: JoinSet<Option<Error>>,
}

impl Driver {
    /// `start` is the entry after which to read, in the streams mode.
    pub(crate) fn new(
        directory: Arc<Directory>,
        link: Link,
        limits: Limits,
        start: Option<Offset>,
    ) -> Self {
        let changed = Arc::new(Notify::new());
        let pool = Pool::new(directory.clone(), changed.clone(), None);
        let follow = |start| Follower::new(directory.clone(), link.clone(), start, limits.replay);
        Self {
            health: Health::new(link.clone(), start.is_none()),
            subscriber: Subscriber::new(directory.clone(), link.clone(), changed.clone()),
            writer: Writer::new(directory.clone(), link.clone(), limits, pool),
            follower: start.map(follow),
            stream_error: None,
            counts: JoinSet::new(),
            directory,
            link,
            changed,
        }
    }

    /// Runs until the server is done.
    pub(crate) async fn run(mut self) {
        let mut refresher = JoinSet::new();
        refresher.spawn(self.directory.clone().keep_current(self.changed.clone()));
        let (mut backoff, mut retry_at) = (Backoff::new(), None);
        self.repair().await;
        loop {
            let outage = self.check().await.err();
            self.health.report(outage);
            let is_up = self.health.is_up();
            if !is_up && self.link.is_closed() {
                return;
            }
            if !is_up || self.subscriber.has_failures() || self.writer.has_waiting_jobs() {
                retry_at.get_or_insert_with(|| Instant::now() + backoff.next());
            } else {
                (backoff, retry_at) = (Backoff::new(), None);
            }
            tokio::select! {
                // In an outage, commands stay in the server's own bounded queue.
                commands = self.link.commands(), if is_up => match commands {
                    Some(commands) => self.carry_out(commands).await,
                    None => return,
                },
                () = self.changed.notified() => self.repair().await,
                () = or_never(self.follower.as_mut().map(Follower::stopped)) => self.repair().await,
                () = or_never(retry_at.map(sleep_until)) => {
                    retry_at = None;
                    self.repair().await;
                }
                Some(count) = self.counts.join_next() => if let Ok(Some(error)) = count {
                    self.health.note_failure("the nodes cannot be counted", error);
                },
            }
        }
    }

    /// Fails if the node cannot publish, hear its channels or read the stream. The cluster is then
    /// reported as down.
    async fn check(&mut self) -> Result<(), Error> {
        self.writer.check(&mut self.health).await?;
        self.subscriber.check().await?;
        self.stream_error.clone().map_or(Ok(()), Err)
    }

    /// Renews lost subscriptions, restarts the stream's reader and retries waiting jobs. The jobs
    /// come last, and only if the stream can be read, because the reader finds out which of them
    /// have arrived already.
    async fn repair(&mut self) {
        self.writer.pool.close_unknown();
        self.subscriber.repair(&mut self.health).await;
        if let Some(follower) = &mut self.follower {
            self.stream_error = follower.keep_reading(&mut self.writer).await.err();
        }
        match &self.stream_error {
            Some(error) => self
                .health
                .note_failure("the stream cannot be read", error.clone()),
            None => self.writer.retry(&mut self.health).await,
        }
    }

    async fn carry_out(&mut self, commands: Vec<Command>) {
        let (mut added, mut removed, mut writes) = (Vec::new(), Vec::new(), Vec::new());
        let (mut counts, mut replays) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for command in commands {
            match command {
                Command::Subscribe(topic) => added.push(topic),
                Command::Unsubscribe(topic) => removed.push(topic),
                Command::CountPeers {
                    request, namespace, ..
                } => counts.entry(namespace).or_default().push(request),
                Command::ReadLog {
                    request,
                    namespace,
                    after,
                    interest,
                    ..
                } => replays.push(Replay {
                    request,
                    namespace,
                    after,
                    interest,
                }),
                command => writes.push(command),
            }
        }
        // Subscriptions come before writes, so that the node hears the replies to its requests.
        if !added.is_empty() || !removed.is_empty() {
            self.subscriber
                .change(&added, &removed, &mut self.health)
                .await;
        }
        self.writer.write(writes, &mut self.health).await;
        for (namespace, requests) in counts {
            self.count(&namespace, requests);
        }
        if let Some(follower) = &self.follower {
            replays.into_iter().for_each(|it| follower.replay(it));
        }
    }

    fn count(&mut self, namespace: &Namespace, requests: Vec<RequestId>) {
        let Some(own) = self.subscriber.counted_on(namespace) else {
            return self
                .link
                .deliver(requests.into_iter().map(Input::Uncounted));
        };
        let count = Count::new(&self.directory, &mut self.writer.pool, namespace, &own);
        let link = self.link.clone();
        self.counts.spawn(async move {
            let peers = count.run().await;
            link.deliver(requests.into_iter().map(|request| match peers {
                Ok(peers) => Input::Peers(request, peers),
                Err(_) => Input::Uncounted(request),
            }));
            peers.err()
        });
    }
}

async fn or_never(event: Option<impl Future<Output = ()>>) {
    match event {
        Some(event) => event.await,
        None => pending().await,
    }
}
