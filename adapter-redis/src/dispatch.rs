//! Sends jobs to their servers, one pipeline for each, and follows a Redis Cluster's redirections.

use std::collections::BTreeMap;
use std::mem;

use futures_util::future::join_all;
use redis::{Value, cmd};

use crate::answer::{Answer, MAX_REDIRECTS, Redirect, is_temporary};
use crate::connection::Connection;
use crate::directory::Directory;
use crate::error::Error;
use crate::job::Job;
use crate::pool::Pool;
use crate::topology::Route;

pub(crate) enum Outcome {
    Done(Value),
    /// Not carried out, for a reason that may pass. It can be sent again.
    Postponed(Error),
    /// Refused for good, as for a missing permission.
    Refused(Error),
    /// Not carried out, while a later message of its [sequence](Job::sequence) was. Sending it
    /// again would put the two out of order.
    Overtaken(Error),
    /// The connection failed before the answer came, so it may or may not have been carried out.
    Unknown(Error),
}

impl Outcome {
    pub(crate) fn ends_connection(&self) -> bool {
        match self {
            // Redis hangs up after it has said this.
            Self::Refused(error) => error.to_string().contains("Protocol error"),
            outcome => matches!(outcome, Self::Unknown(_)),
        }
    }
}

/// The index of a job that is yet to be sent, and the redirection that it got, if any.
type Step = (usize, Option<Redirect>);

/// Gives each job's outcome, in the jobs' order.
pub(crate) async fn dispatch(directory: &Directory, pool: &mut Pool, jobs: &[Job]) -> Vec<Outcome> {
    let mut outcomes: Vec<_> = jobs.iter().map(|_| Outcome::Done(Value::Nil)).collect();
    let mut steps: Vec<Step> = (0..jobs.len()).map(|index| (index, None)).collect();
    // The index of the last message of each sequence that Redis has taken.
    let mut last_done = BTreeMap::new();
    let is_overtaken = |last_done: &BTreeMap<_, usize>, index: usize| {
        let last = jobs[index].sequence().and_then(|it| last_done.get(&it));
        last.is_some_and(|&last| last > index)
    };
    for _ in 0..=MAX_REDIRECTS {
        let pipelines = group(pool, jobs, mem::take(&mut steps), &mut outcomes).await;
        let runs = pipelines
            .iter()
            .map(|(connection, steps)| run(directory, connection, jobs, steps));
        let results = join_all(Vec::from_iter(runs)).await;
        for ((connection, sent), result) in pipelines.iter().zip(results) {
            let answers = result.map_err(|error| {
                for &(index, _) in sent {
                    outcomes[index] = Outcome::Unknown(error.clone());
                }
            });
            for (&(index, _), answer) in sent.iter().zip(answers.unwrap_or_default()) {
                let refusal = match answer {
                    Ok(value) => {
                        outcomes[index] = Outcome::Done(value);
                        if let Some(sequence) = jobs[index].sequence() {
                            let last = last_done.entry(sequence).or_default();
                            *last = index.max(*last);
                        }
                        continue;
                    }
                    Err(refusal) => refusal,
                };
                if let Some(redirect) = Redirect::parse(&refusal, connection.address()) {
                    directory.note_redirect(&redirect);
                    steps.push((index, Some(redirect)));
                } else if refusal.code() == "READONLY" {
                    directory.note_demotion(connection);
                }
                let error = Error::refused(&jobs[index].command(&directory.options), &refusal);
                outcomes[index] = match is_temporary(&refusal) {
                    true => Outcome::Postponed(error),
                    false => Outcome::Refused(error),
                };
            }
        }
        steps.retain(|&(index, _)| !is_overtaken(&last_done, index));
        steps.sort_by_key(|&(index, _)| index);
        if steps.is_empty() {
            break;
        }
    }
    for (index, outcome) in outcomes.iter_mut().enumerate() {
        if let Outcome::Postponed(error) | Outcome::Refused(error) = outcome
            && is_overtaken(&last_done, index)
        {
            *outcome = Outcome::Overtaken(error.clone());
        }
    }
    outcomes
}

/// Groups the steps by the connection that each must use, keeping their order. A step whose server
/// cannot be reached gets the outcome `Postponed`.
async fn group(
    pool: &mut Pool,
    jobs: &[Job],
    steps: Vec<Step>,
    outcomes: &mut [Outcome],
) -> Vec<(Connection, Vec<Step>)> {
    let mut pipelines: Vec<(Connection, Vec<Step>)> = Vec::new();
    // Each route is looked up once. If the topology changed in between, a route's jobs would go
    // through two servers and could lose their order.
    let mut routes: BTreeMap<Route, Result<Connection, Error>> = BTreeMap::new();
    for (index, redirect) in steps {
        let (route, redirected);
        let connection = match &redirect {
            Some(redirect) => {
                redirected = pool.server(&redirect.to).connection().await;
                &redirected
            }
            None => {
                route = jobs[index].route;
                if !routes.contains_key(&route) {
                    routes.extend([(route, pool.reach(route).await)]);
                }
                &routes[&route]
            }
        };
        match connection {
            Err(error) => outcomes[index] = Outcome::Postponed(error.clone()),
            Ok(connection) => match pipelines
                .iter_mut()
                .find(|(it, _)| it.id() == connection.id())
            {
                Some((_, steps)) => steps.push((index, redirect)),
                None => pipelines.push((connection.clone(), vec![(index, redirect)])),
            },
        }
    }
    pipelines
}

/// Sends the steps as one pipeline, and returns an answer for each, without those to `ASKING`.
async fn run(
    directory: &Directory,
    connection: &Connection,
    jobs: &[Job],
    steps: &[Step],
) -> Result<Vec<Answer>, Error> {
    let (mut commands, mut is_job) = (Vec::new(), Vec::new());
    for (index, redirect) in steps {
        if redirect.as_ref().is_some_and(|it| it.is_ask) {
            commands.push(cmd("ASKING"));
            is_job.push(false);
        }
        commands.push(jobs[*index].command(&directory.options));
        is_job.push(true);
    }
    let (mut answers, mut is_job) = (connection.run(commands).await?, is_job.into_iter());
    answers.retain(|_| is_job.next() == Some(true));
    Ok(answers)
}
