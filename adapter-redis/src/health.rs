//! Collects what goes wrong during one turn of the driver, and reports it to the server as `Down`,
//! `Up`, `Missed` and `Failed`.

use std::collections::BTreeSet;
use std::mem;
use std::time::{Duration, Instant};

use socketio_tokio::server::cluster::{Input, Link};

use crate::error::Error;

/// A failure that lasts is reported again after about this long.
const REPEAT: Duration = Duration::from_secs(10);

pub(crate) struct Health {
    link: Link,
    /// False in the streams mode. There channels carry only requests and replies, and the node that
    /// asked notices their loss by itself.
    reports_gaps: bool,
    is_up: bool,
    has_gap: bool,
    /// Each failure since the last report: what no longer works, and why.
    failures: Vec<(String, Error)>,
    /// The failures that were reported since this time, and are not repeated until `REPEAT` is
    /// over.
    reported: (BTreeSet<String>, Instant),
}

impl Health {
    pub(crate) fn new(link: Link, reports_gaps: bool) -> Self {
        Self {
            link,
            reports_gaps,
            is_up: true,
            has_gap: false,
            failures: Vec::new(),
            reported: (BTreeSet::new(), Instant::now()),
        }
    }

    pub(crate) fn is_up(&self) -> bool {
        self.is_up
    }

    /// Notes that messages on channels, to or from this node, may have been lost.
    pub(crate) fn note_gap(&mut self) {
        self.has_gap = self.reports_gaps;
    }

    pub(crate) fn note_failure(&mut self, consequence: impl Into<String>, cause: Error) {
        let failure = (consequence.into(), cause);
        if self.failures.last() != Some(&failure) {
            self.failures.push(failure);
        }
    }

    /// Reports what was noted. `outage` is why the node cannot work at all.
    pub(crate) fn report(&mut self, outage: Option<Error>) {
        let was_up = mem::replace(&mut self.is_up, outage.is_none());
        let mut inputs = Vec::new();
        if let (Some(error), true) = (outage, was_up) {
            tracing::warn!(%error, "Redis is down");
            inputs.push(Input::Down);
            self.note_gap();
        }
        for (consequence, cause) in mem::take(&mut self.failures) {
            let text = format!("{consequence}: {cause}");
            let is_the_outage = !self.is_up && matches!(cause, Error::Connection(_));
            if !is_the_outage && self.is_new(&text) {
                inputs.push(Input::Failed(text));
            }
        }
        // `Missed` waits until the node is up: clients that fetched their state during the outage
        // would miss more afterwards.
        if self.is_up && mem::take(&mut self.has_gap) {
            inputs.push(Input::Missed);
        }
        if self.is_up && !was_up {
            inputs.push(Input::Up);
        }
        if !inputs.is_empty() {
            self.link.deliver(inputs);
        }
    }

    fn is_new(&mut self, failure: &str) -> bool {
        if self.reported.1.elapsed() > REPEAT {
            self.reported = (BTreeSet::new(), Instant::now());
        }
        self.reported.0.insert(failure.into())
    }
}
