//! Answers returning clients' requests for the events that they missed, from one shared copy of the
//! stream's end: a `LogCache`.
//!
//! The cache starts empty, at the entry that the server has just read. Each turn of the loop reads
//! the entries that are new, once for all the requests that have come, and answers those that the
//! cache covers. Then it reads one page of older entries for the requests that reach further back.
//! So no entry is read twice for two clients, and a client that was away for long does not delay
//! those that were not.

use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use socketio_tokio::parser::Namespace;
use socketio_tokio::server::cluster::{Input, Interest, Link, LogCache, Offset, RequestId};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};

use crate::directory::Directory;
use crate::error::Error;
use crate::follower::Progress;
use crate::lock;
use crate::stream::{Page, Stream, decode};

/// The cache is freed after this long without a request.
const IDLE: Duration = Duration::from_secs(5);
/// The cache is also freed at this age, once no request waits. Otherwise a trickle of requests
/// would keep all the entries that a mass reconnection had loaded.
const LIFETIME: Duration = Duration::from_secs(30);
/// How many clients are answered before other tasks get their turn.
const ANSWERS_IN_A_ROW: usize = 32;

/// A client's request for what came after an offset.
pub(crate) struct Replay {
    pub(crate) request: RequestId,
    pub(crate) namespace: Namespace,
    pub(crate) after: Offset,
    pub(crate) interest: Interest,
}

/// Answers requests until their sender is dropped. The queue has no limit, so that a mass
/// reconnection cannot overflow it. It stays short, since each turn of the loop empties it.
pub(crate) async fn serve(
    directory: Arc<Directory>,
    link: Link,
    progress: Arc<Mutex<Progress>>,
    max_bytes: usize,
    mut requests: mpsc::UnboundedReceiver<Replay>,
) {
    while let Some(first) = requests.recv().await {
        let start = lock(&progress).offset;
        let mut replays = Replays {
            // A connection that was kept for hours without a ping might be dead.
            stream: Stream::new(directory.clone()),
            link: &link,
            cache: LogCache::new(start, max_bytes),
            earlier: None,
            waiting: BTreeMap::from([(first.after, vec![first])]),
        };
        if let Err(error) = replays.answer_until_idle(&mut requests).await {
            tracing::warn!(%error, "the stream cannot be read, so clients do not recover");
            let waiting = mem::take(&mut replays.waiting);
            replays.answer(waiting, false).await;
        }
    }
}

struct Replays<'a> {
    stream: Stream,
    link: &'a Link,
    cache: LogCache,
    /// Older entries that are being read. They are prepended to `cache` when they reach its start.
    earlier: Option<LogCache>,
    /// The unanswered requests, by the offset after which each wants the entries.
    waiting: BTreeMap<Offset, Vec<Replay>>,
}

impl Replays<'_> {
    async fn answer_until_idle(
        &mut self,
        requests: &mut mpsc::UnboundedReceiver<Replay>,
    ) -> Result<(), Error> {
        let (began, mut has_new) = (Instant::now(), true);
        loop {
            while let Ok(replay) = requests.try_recv() {
                self.waiting.entry(replay.after).or_default().push(replay);
                has_new = true;
            }
            if mem::take(&mut has_new) {
                self.read_to_end().await?;
            }
            let covered = self.waiting.split_off(&self.cache.start());
            self.answer(covered, true).await;
            if !self.waiting.is_empty() {
                self.read_earlier().await?;
            } else if began.elapsed() < LIFETIME
                && let Ok(Some(replay)) = timeout(IDLE, requests.recv()).await
            {
                self.waiting.insert(replay.after, vec![replay]);
                has_new = true;
            } else {
                return Ok(());
            }
        }
    }

    async fn read_to_end(&mut self) -> Result<(), Error> {
        let mut entries_left = self.stream.longest_read();
        while entries_left > 0 {
            let mut page = self.stream.page(self.cache.end(), None).await?;
            entries_left = entries_left.saturating_sub(page.entries.len());
            let is_last = page.is_last;
            if !page.is_adjoining {
                // The stream was trimmed past the cache, so only what is left of it is whole.
                let Some(&(start, _)) = page.entries.first() else {
                    return Err(Error::Command("the stream has lost its entries".into()));
                };
                page.entries.remove(0);
                self.cache.restart(start);
                self.earlier = None;
            }
            push(&mut self.cache, page);
            if is_last {
                return Ok(());
            }
        }
        Err(Error::Command(
            "the stream grows faster than it is read".into(),
        ))
    }

    /// Reads one page of the entries before the cache, for the requests that it does not cover yet.
    async fn read_earlier(&mut self) -> Result<(), Error> {
        let end = self.cache.start();
        let Some(mut earlier) = self.earlier.take().filter(|it| it.end() < end) else {
            return self.begin_earlier().await;
        };
        // If the stream was trimmed past `earlier` meanwhile, it is dropped and the next turn
        // starts anew.
        let page = self.stream.page(earlier.end(), Some(end)).await?;
        if !page.is_adjoining {
            return Ok(());
        }
        let is_last = page.is_last;
        push(&mut earlier, page);
        match (earlier.end() == end, is_last) {
            (true, _) => self.cache.prepend(earlier),
            (false, false) => self.earlier = Some(earlier),
            (false, true) => return Err(Error::Command("the stream was replaced".into())),
        }
        Ok(())
    }

    /// Chooses where the next read of older entries starts, or refuses the requests that cannot be
    /// served. It starts at the median of the waiting offsets: n offsets then take log n reads, and
    /// clients that missed little do not wait for the entries of those that missed much.
    async fn begin_earlier(&mut self) -> Result<(), Error> {
        let Some(&start) = self.waiting.keys().nth(self.waiting.len() / 2) else {
            return Ok(());
        };
        let refused = match self.cache.earlier(start) {
            None => {
                tracing::warn!(
                    "clients have missed more of the stream than is read for replays, and do not \
                     recover (the adapter's `max_replay_bytes`)"
                );
                mem::take(&mut self.waiting)
            }
            Some(earlier) if self.stream.has(start).await? => {
                self.earlier = Some(earlier);
                return Ok(());
            }
            // The stream was trimmed past `start`, and so past every earlier offset too.
            Some(_) if self.stream.starts_after(start).await? => {
                let later = self.waiting.split_off(&start.next());
                let mut trimmed = mem::replace(&mut self.waiting, later);
                // The last offset of a millisecond has no next one.
                trimmed.extend(self.waiting.remove_entry(&start));
                trimmed
            }
            // `start` is within the stream but is no entry of it, so only its own requests fail.
            Some(_) => self.waiting.remove_entry(&start).into_iter().collect(),
        };
        self.answer(refused, false).await;
        Ok(())
    }

    async fn answer(&self, requests: BTreeMap<Offset, Vec<Replay>>, is_covered: bool) {
        for (index, replay) in requests.into_values().flatten().enumerate() {
            let backlog = match is_covered && self.cache.contains(replay.after) {
                true => (self.cache).backlog(&replay.namespace, replay.after, &replay.interest),
                false => None,
            };
            self.link.deliver([Input::Backlog(replay.request, backlog)]);
            if (index + 1) % ANSWERS_IN_A_ROW == 0 {
                tokio::task::yield_now().await;
            }
        }
    }
}

fn push(cache: &mut LogCache, page: Page) {
    for (offset, fields) in page.entries {
        let wanted = fields.concerns_absent_clients().then_some(fields);
        cache.push(offset, wanted.and_then(decode));
    }
}
