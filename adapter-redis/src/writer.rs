//! Publishes messages and stores sessions, and decides what becomes of the jobs that Redis does not
//! take.
//!
//! A job that Redis may take later is queued, and later jobs of its route are queued behind it to
//! keep their order. If the route is vital (the only server, or the stream's), the cluster is
//! reported as down and the driver takes no more commands. Otherwise the other routes go on, and
//! the queue is bounded by `MAX_WAIT` and `Limits::waiting`.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use redis::Value;
use socketio_tokio::parser::EncodeError;
use socketio_tokio::server::cluster::{Body, Command, DropCause, Input, Link, Message, Reply};

use crate::channels::Publication;
use crate::directory::Directory;
use crate::dispatch::{Outcome, dispatch};
use crate::error::Error;
use crate::health::Health;
use crate::job::{Job, Waiting, Work};
use crate::limits::Limits;
use crate::options::Mode;
use crate::pool::Pool;
use crate::topology::{Route, Topology};
use crate::wire::{log_skipped, session};

/// Longer than a Redis Cluster takes to replace a master, with its default node timeout of 15 s.
const MAX_WAIT: Duration = Duration::from_secs(30);
/// Redis hangs up on a command above `proto-max-bulk-len` or `client-query-buffer-limit`. An entry
/// that has ended this many connections is dropped, or it would keep the node down for good.
const MAX_CONNECTIONS_LOST: u8 = 3;
/// How many of a route's waiting jobs are sent at once.
const RETRY_BATCH: usize = 256;

pub(crate) struct Writer {
    pub(crate) pool: Pool,
    directory: Arc<Directory>,
    link: Link,
    limits: Limits,
    waiting: Waiting,
    /// The serial of the last entry that Redis has confirmed.
    confirmed: Option<u64>,
    /// The id of the connection that `PUBLISH` goes through.
    publisher: Option<u64>,
    /// Results and dropped messages, collected to be given to the server in one call.
    inputs: Vec<Input>,
}

impl Writer {
    pub(crate) fn new(directory: Arc<Directory>, link: Link, limits: Limits, pool: Pool) -> Self {
        Self {
            pool,
            directory,
            link,
            limits,
            waiting: Waiting::default(),
            confirmed: None,
            publisher: None,
            inputs: Vec::new(),
        }
    }

    /// Carries out those of the commands that publish, or that save or take a session.
    pub(crate) async fn write(&mut self, commands: Vec<Command>, health: &mut Health) {
        let (topology, mut jobs) = (self.directory.topology(), Vec::new());
        for command in commands {
            match self.job(&topology, command) {
                Ok(job) => jobs.extend(job),
                Err(error) => {
                    tracing::warn!(%error, "a cluster message cannot be encoded, and is dropped")
                }
            }
        }
        let hands_over =
            |job: &mut Job| matches!(&job.work, Work::Publish(it, _) if is_handover(it));
        let handovers = jobs.extract_if(.., hands_over).collect();
        for jobs in [jobs, handovers] {
            let mut ready = Vec::with_capacity(jobs.len());
            for job in jobs {
                match self.waiting.cause(job.route).cloned() {
                    Some(cause) => self.postpone(job, cause, health),
                    None => ready.push(job),
                }
            }
            for (job, cause) in self.send(ready, health).await {
                self.postpone(job, cause, health);
            }
        }
        self.deliver();
    }

    /// Sends what waits, and gives up what has waited too long.
    pub(crate) async fn retry(&mut self, health: &mut Health) {
        self.expire(health);
        // The first round sends one job of each route, to see whether the route works again. In a
        // whole batch, Redis might refuse an early job and take a later one, out of order.
        let (mut routes, mut count) = (self.waiting.routes(), 1);
        while !routes.is_empty() {
            let mut jobs = Vec::new();
            for &route in &routes {
                let mut room = 0..count;
                jobs.extend(self.waiting.take_while(route, |_| room.next().is_some()));
            }
            let mut blocked = BTreeSet::new();
            for (job, cause) in self.send(jobs, health).await.into_iter().rev() {
                blocked.insert(job.route);
                self.waiting.push_front(job, cause);
            }
            routes.retain(|it| !blocked.contains(it) && self.waiting.cause(*it).is_some());
            count = RETRY_BATCH;
        }
        self.deliver();
    }

    pub(crate) fn has_waiting_jobs(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Fails if the node cannot publish.
    pub(crate) async fn check(&mut self, health: &mut Health) -> Result<(), Error> {
        let id = self.pool.reach(Route::Any).await?.id();
        let has_changed = self.publisher.replace(id).is_some_and(|old| old != id);
        // In a Redis Cluster, the previous server may have confirmed messages that it never passed
        // on to the other servers.
        if has_changed && self.directory.options.mode == Mode::Classic {
            health.note_gap();
        }
        if self.waiting.is_empty() {
            return Ok(());
        }
        let cause = self
            .vital_routes()
            .into_iter()
            .find_map(|it| self.waiting.cause(it));
        cause.cloned().map_or(Ok(()), Err)
    }

    pub(crate) fn confirmed(&self) -> Option<u64> {
        self.confirmed
    }

    /// Whether entries were sent whose answers never came. They must be [settled](Self::settle)
    /// before the next retry.
    pub(crate) fn has_unsettled_entries(&self) -> bool {
        let mut jobs = self.waiting.jobs(self.directory.stream_route());
        jobs.any(|job| job.may_have_arrived && job.entry().is_some())
    }

    /// Decides about the entries that were sent but never confirmed. `arrived` is the last serial
    /// of this node's that is in the stream: entries up to it are done, and later ones are sent
    /// again. If the stream has lost entries, none is sent again, since some nodes may have read it
    /// before the loss.
    pub(crate) fn settle(&mut self, arrived: Option<u64>, has_lost_entries: bool) {
        self.confirmed = arrived;
        let route = self.directory.stream_route();
        let Some(cause) = self.waiting.cause(route).cloned() else {
            return;
        };
        for mut job in self.waiting.take_while(route, |_| true) {
            let is_over = job
                .entry()
                .is_some_and(|it| has_lost_entries || it.serial <= arrived);
            if !(std::mem::take(&mut job.may_have_arrived) && is_over) {
                self.waiting.push_back(job, cause.clone());
            }
        }
    }

    fn job(&mut self, topology: &Topology, command: Command) -> Result<Option<Job>, EncodeError> {
        let options = &self.directory.options;
        let key_of = |pid: &str| [options.session_prefix.as_str(), pid].concat();
        let (route, work) = match command {
            Command::Publish(mut message) => {
                // Receivers use the serial to drop repeated and late messages: see `serials`.
                // Channels of a single Redis need none, as it keeps their order. A handover must
                // have none, since `write` sends it after later messages on purpose.
                let is_numbered = topology.is_cluster() && !is_handover(&message);
                if !is_numbered && !options.is_streamed(&message) {
                    message.serial = None;
                }
                let Some(publication) = options.publication(&message)? else {
                    return Ok(None);
                };
                let (size, (limit, option)) = (publication.size(), self.limits.published);
                if matches!(publication, Publication::Channel(..)) && size > limit {
                    self.inputs.push(Input::Dropped {
                        message,
                        size,
                        limit,
                        cause: DropCause::Limit(option),
                    });
                    return Ok(None);
                }
                (
                    publication.route(options, topology),
                    Work::Publish(message, publication),
                )
            }
            Command::SaveSession {
                record, lifetime, ..
            } => {
                let (key, text) = (key_of(record.private_id()), session::encode(&record)?);
                (
                    topology.route(&key),
                    Work::SaveSession {
                        key,
                        text,
                        lifetime,
                    },
                )
            }
            Command::TakeSession {
                request,
                private_id,
                ..
            } => {
                let key = key_of(&private_id);
                (topology.route(&key), Work::TakeSession { key, request })
            }
            _ => return Ok(None),
        };
        Ok(Some(Job::new(work, route)))
    }

    /// Sends the jobs, and returns those that are to be tried again, in order and with the reason.
    async fn send(&mut self, jobs: Vec<Job>, health: &mut Health) -> Vec<(Job, Error)> {
        if jobs.is_empty() {
            return Vec::new();
        }
        let (outcomes, mut left) = (
            dispatch(&self.directory, &mut self.pool, &jobs).await,
            Vec::new(),
        );
        let mut has_blamed = false;
        for (mut job, outcome) in jobs.into_iter().zip(outcomes) {
            if outcome.ends_connection() && job.entry().is_some() && !has_blamed {
                (job.connections_lost, has_blamed) = (job.connections_lost + 1, true);
            }
            match outcome {
                Outcome::Done(value) => self.finish(job, value),
                Outcome::Postponed(cause) => left.push((job, cause)),
                // Nothing works without the stream, so its entries wait until it is allowed again.
                Outcome::Refused(cause) if job.entry().is_some() => left.push((job, cause)),
                Outcome::Refused(cause) | Outcome::Overtaken(cause) => {
                    self.give_up(job, cause, health)
                }
                // There is no way to learn whether a `PUBLISH` arrived, and no message may come
                // twice. So it is not repeated, and is reported as possibly missed.
                Outcome::Unknown(_)
                    if matches!(job.work, Work::Publish(_, Publication::Channel(..))) =>
                {
                    health.note_gap();
                }
                Outcome::Unknown(cause) => {
                    job.may_have_arrived = true;
                    left.push((job, cause));
                }
            }
        }
        left
    }

    fn finish(&mut self, job: Job, value: Value) {
        if let Some(message) = job.entry() {
            self.confirmed = message.serial;
        } else if let Work::TakeSession { request, .. } = job.work {
            let record = match value {
                Value::BulkString(text) => session::decode(&text).map_err(log_skipped).ok(),
                _ => None,
            };
            self.inputs
                .push(Input::Session(request, record.map(Box::new)));
        }
    }

    fn postpone(&mut self, job: Job, cause: Error, health: &mut Health) {
        let is_vital = self.vital_routes().contains(&job.route);
        let fits = self.waiting.bytes() + job.size() <= self.limits.waiting;
        if !job.can_wait() || !(is_vital || fits) {
            return self.give_up(job, cause, health);
        }
        if !is_vital || !matches!(cause, Error::Connection(_)) {
            health.note_failure("commands wait for Redis", cause.clone());
        }
        self.waiting.push_back(job, cause);
    }

    fn expire(&mut self, health: &mut Health) {
        let vital = self.vital_routes();
        for route in self.waiting.routes() {
            let Some(cause) = self.waiting.cause(route).cloned() else {
                continue;
            };
            let is_over = |job: &Job| {
                job.connections_lost >= MAX_CONNECTIONS_LOST
                    || (!vital.contains(&route) && job.created.elapsed() > MAX_WAIT)
            };
            for job in self.waiting.take_while(route, is_over) {
                self.give_up(job, cause.clone(), health);
            }
        }
    }

    fn give_up(&mut self, job: Job, cause: Error, health: &mut Health) {
        match job.work {
            Work::Publish(message, publication) => self.inputs.push(Input::Dropped {
                message,
                size: publication.size(),
                limit: 0,
                cause: DropCause::Bus(cause.to_string()),
            }),
            Work::SaveSession { .. } => health.note_failure("a session was not stored", cause),
            Work::TakeSession { request, .. } => {
                self.inputs.push(Input::Session(request, None));
                health.note_failure("a session was not looked up", cause);
            }
        }
    }

    /// The routes without which the node cannot work at all. Their jobs wait without a deadline.
    fn vital_routes(&self) -> [Route; 2] {
        match self.directory.options.mode {
            Mode::Streams => [Route::Any, self.directory.stream_route()],
            _ => [Route::Any; 2],
        }
    }

    fn deliver(&mut self) {
        if !self.inputs.is_empty() {
            self.link.deliver(self.inputs.drain(..));
        }
    }
}

/// Whether this is the reply that tells another node to take a session from the store. In a Redis
/// Cluster the reply and the session's `SET` may go to different servers, so `write` sends the
/// reply only after the `SET` was answered.
fn is_handover(message: &Message) -> bool {
    matches!(message.body, Body::Reply(.., Reply::Session(true)))
}
