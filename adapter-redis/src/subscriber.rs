//! Keeps each subscription in force on the server where it belongs. One that is refused, or whose
//! slot moves, affects no other.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::{Arc, Mutex};

use futures_util::future::join_all;
use redis::{PushInfo, PushKind};
use socketio_tokio::parser::Namespace;
use socketio_tokio::server::cluster::{Link, NodeId, Topic};
use tokio::sync::Notify;

use crate::address::Address;
use crate::answer::{MAX_REDIRECTS, Redirect};
use crate::channels::Subscription;
use crate::connection::Connection;
use crate::directory::Directory;
use crate::error::Error;
use crate::health::Health;
use crate::incoming;
use crate::pool::Pool;
use crate::topology::Route;

pub(crate) struct Subscriber {
    directory: Arc<Directory>,
    node: NodeId,
    pool: Pool,
    /// The subscriptions that the server needs, each with the number of topics that need it. Each
    /// is also in either `held` or `failed`.
    wanted: BTreeMap<Subscription, usize>,
    /// The subscriptions in force, by the id of their connection.
    held: BTreeMap<u64, Held>,
    failed: BTreeSet<Subscription>,
    /// The directory's version that `held` was last compared with.
    version: u64,
}

struct Held {
    connection: Connection,
    subscriptions: BTreeSet<Subscription>,
}

/// Why a subscription is made, which decides whether messages were missed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reason {
    New,
    Interrupted,
    Retry,
}

impl Subscriber {
    /// `changed` is notified when there is something to [`repair`](Self::repair).
    pub(crate) fn new(directory: Arc<Directory>, link: Link, changed: Arc<Notify>) -> Self {
        let (node, shared, ended) = (link.node().clone(), directory.clone(), changed.clone());
        let serials = Mutex::default();
        // This runs on the connection's own task, with no queue in between. If the node falls
        // behind, it stops reading from Redis, and messages do not pile up in its memory.
        let receive = move |push: PushInfo| {
            if push.kind == PushKind::SUnsubscribe {
                shared.refresh_soon();
                return ended.notify_one();
            }
            incoming::deliver(&shared.options, &link, &serials, push);
        };
        Self {
            pool: Pool::new(directory.clone(), changed, Some(Arc::new(receive))),
            version: directory.version(),
            directory,
            node,
            wanted: BTreeMap::new(),
            held: BTreeMap::new(),
            failed: BTreeSet::new(),
        }
    }

    /// Subscribes and unsubscribes. Each subscription is in force, or has failed, when this returns.
    pub(crate) async fn change(&mut self, added: &[Topic], removed: &[Topic], health: &mut Health) {
        let needs = |topic| self.directory.options.subscriptions(&self.node, topic);
        let (mut new, mut unwanted) = (BTreeSet::new(), Vec::new());
        for subscription in added.iter().flat_map(needs) {
            let count = self.wanted.entry(subscription.clone()).or_default();
            *count += 1;
            new.extend((*count == 1).then_some(subscription));
        }
        for subscription in removed.iter().flat_map(needs) {
            match self.wanted.entry(subscription) {
                Entry::Occupied(mut count) if *count.get() > 1 => *count.get_mut() -= 1,
                Entry::Occupied(last) => unwanted.push(last.remove_entry().0),
                Entry::Vacant(_) => {}
            }
        }
        // One that was added in this same call, or that had failed, is not in force at Redis.
        unwanted.retain(|it| !new.remove(it) && !self.failed.remove(it));
        self.unsubscribe(&unwanted).await;
        let new = new.into_iter().map(|it| (it, Reason::New));
        self.subscribe(new.collect(), health).await;
    }

    /// Subscribes again to what has failed, has been cut off, or now belongs on another server.
    pub(crate) async fn repair(&mut self, health: &mut Health) {
        self.pool.close_unknown();
        let mut interrupted = Vec::new();
        self.held.retain(|_, held| {
            let is_open = held.connection.check().is_ok();
            if !is_open {
                interrupted.extend(mem::take(&mut held.subscriptions));
            }
            let ended = held.connection.take_ended_channels().into_iter();
            interrupted
                .extend(ended.filter_map(|it| held.subscriptions.take(&Subscription::Shard(it))));
            is_open
        });
        let misplaced = self.misplaced().await;
        // Unsubscribe before subscribing elsewhere: two servers of one shard would both deliver
        // each message.
        self.unsubscribe(&misplaced).await;

        let interrupted = interrupted.into_iter().chain(misplaced);
        let failed = mem::take(&mut self.failed).into_iter();
        let due = interrupted.map(|it| (it, Reason::Interrupted));
        self.subscribe(
            due.chain(failed.map(|it| (it, Reason::Retry))).collect(),
            health,
        )
        .await;
    }

    pub(crate) fn has_failures(&self) -> bool {
        !self.failed.is_empty()
    }

    /// Fails if the node can hear nothing. In a Redis Cluster, a new subscription may still work
    /// when all the others have failed.
    pub(crate) async fn check(&mut self) -> Result<(), Error> {
        self.pool.reach(Route::Any).await?;
        let hears = |held: &Held| !held.subscriptions.is_empty() && held.connection.check().is_ok();
        let is_deaf = !self.wanted.is_empty() && !self.held.values().any(hears);
        match is_deaf && !self.directory.topology().is_cluster() {
            true => Err(Error::Connection("no subscription is in force".into())),
            false => Ok(()),
        }
    }

    /// The Redis server on which this node subscribes to a namespace's requests, and so is counted.
    /// `None` if it lacks that subscription or the one for replies, and so cannot make a request.
    pub(crate) fn counted_on(&self, namespace: &Namespace) -> Option<Address> {
        let options = &self.directory.options;
        let holder = |channel: String| {
            let subscription = options.subscription(channel);
            let held = self
                .held
                .values()
                .find(|it| it.subscriptions.contains(&subscription))?;
            Some(held.connection.address().clone())
        };
        holder(options.reply_channel(namespace, &self.node))?;
        holder(options.request_channel(namespace))
    }

    /// The subscriptions that a change of topology has left on the wrong server.
    async fn misplaced(&mut self) -> Vec<Subscription> {
        let version = self.directory.version();
        if mem::replace(&mut self.version, version) == version {
            return Vec::new();
        }
        let usual = self.pool.reach(Route::Any).await.ok();
        let topology = self.directory.topology();
        let place = |subscription: &Subscription| match subscription.route(&topology) {
            Route::Any => usual.as_ref().map(|it| it.address().clone()),
            route => self.directory.candidates(route, None).pop(),
        };
        let mut misplaced = Vec::new();
        for held in self.held.values() {
            let belongs_elsewhere =
                |it: &&Subscription| place(it).is_some_and(|to| to != *held.connection.address());
            misplaced.extend(held.subscriptions.iter().filter(belongs_elsewhere).cloned());
        }
        misplaced
    }

    /// If Redis refuses to end a subscription, its connection is closed. The next `repair` then
    /// renews the other subscriptions that were on it.
    async fn unsubscribe(&mut self, subscriptions: &[Subscription]) {
        let leave = async |held: &mut Held| {
            let (mut shard_channels, mut commands) = (Vec::new(), Vec::new());
            for subscription in subscriptions {
                match held.subscriptions.take(subscription) {
                    Some(Subscription::Shard(name)) => shard_channels.push(name),
                    Some(subscription) => commands.push(subscription.command(false)),
                    None => {}
                }
            }
            let connection = &held.connection;
            connection.check()?;
            if !shard_channels.is_empty() {
                connection.leave_shard_channels(&shard_channels).await?;
            }
            match connection.run(commands).await?.iter().all(Result::is_ok) {
                true => Ok(()),
                false => Err(connection.close(Error::Command("UNSUBSCRIBE was refused".into()))),
            }
        };
        let mut leaving = Vec::new();
        for held in self.held.values_mut() {
            leaving.push(leave(held));
        }
        join_all(leaving).await;
    }

    async fn subscribe(&mut self, mut due: Vec<(Subscription, Reason)>, health: &mut Health) {
        let (topology, mut failures) = (self.directory.topology(), Vec::new());
        for redirects in 0..=MAX_REDIRECTS {
            let mut groups = BTreeMap::new();
            for (subscription, reason) in mem::take(&mut due) {
                match self.pool.reach(subscription.route(&topology)).await {
                    Ok(connection) => {
                        let group = groups.entry(connection.id());
                        let (_, list) = group.or_insert((connection, Vec::new()));
                        list.push((subscription, reason));
                    }
                    Err(error) => failures.push((subscription, reason, error)),
                }
            }
            let runs = groups.values().map(|(connection, list)| {
                connection.run(list.iter().map(|(it, _)| it.command(true)).collect())
            });
            let outcomes = join_all(Vec::from_iter(runs)).await;
            for ((connection, list), outcome) in groups.into_values().zip(outcomes) {
                for (index, (subscription, reason)) in list.into_iter().enumerate() {
                    let refusal = match outcome.as_ref().map(|answers| &answers[index]) {
                        Ok(Ok(_)) => {
                            self.hold(&connection, subscription);
                            if reason != Reason::New {
                                health.note_gap();
                            }
                            continue;
                        }
                        Ok(Err(refusal)) => refusal,
                        Err(error) => {
                            failures.push((subscription, reason, error.clone()));
                            continue;
                        }
                    };
                    match Redirect::parse(refusal, connection.address()) {
                        Some(redirect) if redirects < MAX_REDIRECTS => {
                            self.directory.note_redirect(&redirect);
                            due.push((subscription, reason));
                        }
                        _ => {
                            let error = Error::refused(&subscription.command(true), refusal);
                            failures.push((subscription, reason, error));
                        }
                    }
                }
            }
        }
        self.note_failures(failures, health);
    }

    fn hold(&mut self, connection: &Connection, subscription: Subscription) {
        let held = self.held.entry(connection.id()).or_insert_with(|| Held {
            connection: connection.clone(),
            subscriptions: BTreeSet::new(),
        });
        held.subscriptions.insert(subscription);
    }

    /// Keeps failed subscriptions for a retry. Only the first cause is reported, since a master
    /// that dies fails thousands at once.
    fn note_failures(&mut self, failures: Vec<(Subscription, Reason, Error)>, health: &mut Health) {
        if let Some((_, _, cause)) = failures.first() {
            let consequence = match failures.len() {
                1 => "a channel is not heard".into(),
                count => format!("{count} channels are not heard"),
            };
            health.note_failure(consequence, cause.clone());
        }
        for (subscription, reason, _) in failures {
            // A refused new subscription must not cause `Missed`: any client could bring that
            // about, by asking for a namespace that the ACL forbids.
            if reason == Reason::Interrupted {
                health.note_gap();
            }
            self.failed.insert(subscription);
        }
    }
}
