//! One command for Redis, kept until it is carried out or given up.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use redis::{Cmd, cmd};
use socketio_tokio::server::cluster::{Body, Message, RequestId};

use crate::channels::Publication;
use crate::error::Error;
use crate::options::Options;
use crate::topology::Route;

#[expect(clippy::large_enum_variant, reason = "nearly every job publishes")]
pub(crate) enum Work {
    Publish(Message, Publication),
    SaveSession {
        key: String,
        text: String,
        lifetime: Duration,
    },
    TakeSession {
        key: String,
        request: RequestId,
    },
}

pub(crate) struct Job {
    pub(crate) work: Work,
    pub(crate) route: Route,
    pub(crate) created: Instant,
    /// It was sent, and the connection failed before the answer came.
    pub(crate) may_have_arrived: bool,
    /// How often the connection ended while this was the first entry to be answered.
    pub(crate) connections_lost: u8,
}

impl Job {
    pub(crate) fn new(work: Work, route: Route) -> Self {
        Self {
            work,
            route,
            created: Instant::now(),
            may_have_arrived: false,
            connections_lost: 0,
        }
    }

    pub(crate) fn command(&self, options: &Options) -> Cmd {
        match &self.work {
            Work::Publish(_, publication) => publication.command(options),
            Work::SaveSession {
                key,
                text,
                lifetime,
            } => {
                // Time spent waiting counts against the lifetime. Redis refuses `PX 0`.
                let millis = lifetime.saturating_sub(self.created.elapsed()).as_millis();
                cmd("SET")
                    .arg((key, text, "PX", millis.max(1) as u64))
                    .take()
            }
            Work::TakeSession { key, .. } => cmd("GETDEL").arg(key).take(),
        }
    }

    /// The job's message, if the job adds it to the stream.
    pub(crate) fn entry(&self) -> Option<&Message> {
        match &self.work {
            Work::Publish(message, Publication::Entry(_)) => Some(message),
            _ => None,
        }
    }

    /// Jobs with the same sequence must reach Redis in order: those of one route that both go in
    /// the stream, or both on channels. `None` for a session's job, which needs no order.
    pub(crate) fn sequence(&self) -> Option<(Route, bool)> {
        matches!(self.work, Work::Publish(..)).then_some((self.route, self.entry().is_some()))
    }

    /// Whether the job may be queued while Redis cannot take it. A request on a channel and a
    /// session's look-up may not: someone is waiting for the result, and should get the failure at
    /// once.
    pub(crate) fn can_wait(&self) -> bool {
        match &self.work {
            Work::Publish(message, Publication::Channel(..)) => {
                !matches!(message.body, Body::Ask(..))
            }
            Work::Publish(..) | Work::SaveSession { .. } => true,
            Work::TakeSession { .. } => false,
        }
    }

    pub(crate) fn size(&self) -> usize {
        size_of::<Self>()
            + match &self.work {
                Work::Publish(_, publication) => publication.size(),
                Work::SaveSession { key, text, .. } => key.len() + text.len(),
                Work::TakeSession { key, .. } => key.len(),
            }
    }
}

/// The jobs that Redis could not take yet: a queue for each route, with the latest reason.
#[derive(Default)]
pub(crate) struct Waiting {
    queues: BTreeMap<Route, (VecDeque<Job>, Error)>,
    bytes: usize,
}

impl Waiting {
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.queues.is_empty()
    }

    pub(crate) fn routes(&self) -> Vec<Route> {
        self.queues.keys().copied().collect()
    }

    /// Why a route's jobs wait, if any do.
    pub(crate) fn cause(&self, route: Route) -> Option<&Error> {
        self.queues.get(&route).map(|(_, cause)| cause)
    }

    pub(crate) fn jobs(&self, route: Route) -> impl Iterator<Item = &Job> {
        self.queues
            .get(&route)
            .into_iter()
            .flat_map(|(jobs, _)| jobs)
    }

    pub(crate) fn push_back(&mut self, job: Job, cause: Error) {
        self.queue_for(&job, cause).push_back(job);
    }

    pub(crate) fn push_front(&mut self, job: Job, cause: Error) {
        self.queue_for(&job, cause).push_front(job);
    }

    /// Takes a route's first jobs, for as long as they pass the test.
    pub(crate) fn take_while(
        &mut self,
        route: Route,
        mut test: impl FnMut(&Job) -> bool,
    ) -> Vec<Job> {
        let Some((jobs, _)) = self.queues.get_mut(&route) else {
            return Vec::new();
        };
        let taken = Vec::from_iter(std::iter::from_fn(|| jobs.pop_front_if(|job| test(job))));
        if jobs.is_empty() {
            self.queues.remove(&route);
        }
        self.bytes -= taken.iter().map(Job::size).sum::<usize>();
        taken
    }

    fn queue_for(&mut self, job: &Job, cause: Error) -> &mut VecDeque<Job> {
        self.bytes += job.size();
        let queue = self.queues.entry(job.route);
        let (jobs, latest) = queue.or_insert_with(|| (VecDeque::new(), cause.clone()));
        *latest = cause;
        jobs
    }
}
